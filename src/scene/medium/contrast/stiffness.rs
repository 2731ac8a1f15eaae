//! The [tensor](super::tensor) of `α` on a window, with the way to it from the medium and back.

use dense::{Complex, Matrix};
use runtime::Job;
use runtime::error::Result;

use super::filter::Multiplier;
use super::smoothing::Smoothing;
use super::tensor::{MARGIN, Means};
use super::{Potential, Subject};
use crate::lattice::{Lattice, Point, lagrange};
use crate::{Channel, Spread, outgoing_root};

/// The nodes along each axis from which `b` is interpolated at a point.
const WIDTH: usize = 12;
/// The arrays that are held at once while the tensor is made.
const COPIES: usize = 22;

type Field = Matrix<Complex>;

pub struct Stiffness {
    /// What the terms from X to YY differ by from the vacuum's.
    pub terms: [Field; 5],
    pub(super) spread: Spread,
    /// Those of `α − 1` and `1/α − 1`.
    smoothings: [Smoothing; 2],
    means: Means,
    window: Lattice,
}

impl Stiffness {
    /// The two smoothings of an image or of bare layers on a lattice, and their filtered values.
    pub(super) fn filter(
        job: &Job,
        subject: &Subject,
        lattice: Lattice,
    ) -> Result<([Smoothing; 2], [Field; 2])> {
        let [along, across] =
            [Channel::Alpha, Channel::Inverse].map(|channel| Smoothing::new(job, subject, lattice, channel));
        let smoothings = [along?, across?];
        let [along, across] = smoothings.each_ref().map(|smoothing| smoothing.values(job, subject, false));
        Ok((smoothings, [along?.0, across?.0]))
    }

    /// Also returns the integral of what `α` is in doubt by, because inclusions are too small for the grid.
    pub(super) fn new(
        job: &Job,
        smoothings: [Smoothing; 2],
        filtered: &[Field; 2],
        window: Lattice,
        spread: Spread,
    ) -> Result<(Self, f64)> {
        let padded = window.padded(MARGIN);
        job.budget.expect(COPIES * padded.nodes() * size_of::<Complex>(), "the tensor of alpha")?;
        let means = Means::new(
            filtered.each_ref().map(|values| smoothings[0].reach().reframe(values, &padded)),
            spread,
        );
        let (terms, doubts) = means.terms();
        let terms = terms.map(|values| padded.reframe(&values, &window));
        let doubt = padded.reframe(&doubts, &window).as_slice().iter().sum();
        Ok((Self { terms, spread, smoothings, means, window }, doubt))
    }

    pub fn bytes(&self) -> usize {
        let fields = self.terms.iter().chain([&self.means.along, &self.means.across]).map(Matrix::bytes);
        fields.chain(self.smoothings.iter().map(|smoothing| smoothing.fine.bytes())).sum()
    }

    /// The window's nodes, as the means number them.
    fn nodes(&self) -> impl Iterator<Item = (usize, usize)> {
        let [nx, ny] = self.window.size;
        (MARGIN..MARGIN + ny).flat_map(move |y| (MARGIN..MARGIN + nx).map(move |x| (x, y)))
    }

    pub(super) fn is_safe(&self, spread: Spread) -> bool {
        self.means.are_safe(spread, self.nodes())
    }

    /// The largest real and imaginary part of the wavenumber, and the potential that scatters as much as the whole medium.
    pub(super) fn extremes(&self, potential: &Potential) -> [f64; 3] {
        let square = potential.kh * potential.kh;
        self.nodes().zip(potential.values.as_slice()).fold(
            [potential.kh, 0.0, 0.0],
            |[wavenumber, decay, mass], (node, value)| {
                let [along, across] = [self.means.along[node], self.means.across[node]];
                let k = outgoing_root((square + value) * self.means.inverse(across)[0].inv());
                [
                    wavenumber.max(k.re),
                    decay.max(k.im),
                    mass + value.l1_norm() + square * along.l1_norm().min(across.l1_norm()),
                ]
            },
        )
    }

    /// The true field has a kink at an interface. It differs from the grid's by the flux `∇u / b`, times the gradient of
    /// `−H(1/α)`.
    pub(super) fn corrections(
        &self,
        job: &Job,
        subject: &Subject,
        offsets: &[Point],
    ) -> Result<Vec<[Complex; 3]>> {
        let kinks = self.smoothings[1].at_points(job, subject, &|| self.multiplier(), offsets)?;
        Ok(dense::collect(kinks.into_iter().zip(offsets).map(|([_, x, y], &offset)| {
            let inverse =
                if [x, y] == [Complex::ZERO; 2] { Complex::ZERO } else { self.inverse_at(offset)[0] };
            [Complex::ZERO, -x * inverse, -y * inverse]
        })))
    }

    /// Adds the derivatives in the pixels to `gradient`, from the `slopes` in the terms and in the corrections at `points`.
    pub fn pull_back(
        &self,
        job: &Job,
        subject: &Subject,
        slopes: &[Field],
        points: &[(Point, [Complex; 3])],
        gradient: &mut Field,
    ) -> Result<()> {
        let padded = self.window.padded(MARGIN);
        job.budget.expect(COPIES * padded.nodes() * size_of::<Complex>(), "the tensor of alpha")?;
        let [along, mut across] =
            self.means.pull_back(std::array::from_fn(|term| self.window.reframe(&slopes[term], &padded)));
        let offsets = dense::collect(points.iter().map(|&(offset, _)| offset));
        let kinks = self.smoothings[1].at_points(job, subject, &|| self.multiplier(), &offsets)?;
        let in_kinks = dense::collect(points.iter().zip(kinks).map(|(&(offset, [_, x, y]), kink)| {
            let [inverse, slope] = self.inverse_at(offset);
            self.each_weight(offset, |node, weight| {
                across[node] -= (x * kink[1] + y * kink[2]) * slope * weight
            });
            (offset, [Complex::ZERO, -x * inverse, -y * inverse])
        }));
        self.smoothings[1].pull_back_points(job, subject, &self.multiplier(), &in_kinks, gradient)?;
        for (smoothing, slopes) in self.smoothings.iter().zip([along, across]) {
            let slopes = padded.reframe(&self.means.softener.apply(slopes), &smoothing.reach());
            smoothing.pull_back(job, subject, false, &slopes, gradient)?;
        }
        Ok(())
    }

    fn multiplier(&self) -> Multiplier {
        self.smoothings[1].filter.to_points(Some(self.means.softener))
    }

    /// `1/b` at an offset, and its derivative in `b`.
    fn inverse_at(&self, offset: Point) -> [Complex; 2] {
        let mut across = Complex::ZERO;
        self.each_weight(offset, |node, weight| across += self.means.across[node] * weight);
        self.means.inverse(across)
    }

    /// Visits the nodes from which a mean is interpolated at an offset, with their weights.
    fn each_weight(&self, offset: Point, mut visit: impl FnMut((usize, usize), f64)) {
        let padded = self.window.padded(MARGIN);
        let [(left, across), (bottom, up)] =
            padded.place(offset).map(|x| lagrange(x.clamp(-1e9, 1e9), WIDTH));
        for (y, [in_y, _]) in (bottom..).zip(up) {
            let nodes = (left..).zip(&across).filter(|&(x, _)| padded.holds([x, y]));
            nodes.for_each(|(x, [in_x, _])| visit((x as usize, y as usize), in_x * in_y));
        }
    }
}
