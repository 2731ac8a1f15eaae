//! What a grid misses of the field between two injected points that are a few cells apart. Lengths are in cells.
//!
//! A Green's function is the integral over time of `exp(k²t)` times the kernel of the heat equation. That kernel is a product
//! of one for x and one for y, on the grid as in the plane. The two agree once the heat has spread over a few cells, so their
//! difference is a short integral, which the trapezoidal rule takes in the logarithm of the time.

use std::f64::consts::{PI, TAU};

use dense::{Complex, Matrix};
use grid::system::compact_scale;
use medium::contrast::Subject;
use medium::lattice::{Point, lagrange};

use super::level::Level;
use super::terminals::Terminal;

/// The latest time, the step in its logarithm, and the number of steps.
const LATEST: f64 = 4.0;
const STEP: f64 = 0.5;
const TIMES: usize = 64;
/// The least distance that those times resolve. Points that coincide are taken to be so far apart.
pub const NEAREST: f64 = 1e-5;
/// The frequencies in the sum for the grid's kernel.
const FREQUENCIES: usize = 128;

pub struct Near<'a> {
    level: &'a Level,
    subject: &'a Subject<'a>,
    /// The grid's kernel along a line, with a column for each distance and a row for each time.
    heat: Matrix<f64>,
}

/// A source and a receiver that are near each other.
#[derive(Clone, Copy)]
pub struct Pair {
    /// On the grid.
    places: [Point; 2],
    /// The nearest in the medium's window.
    pub nodes: [[usize; 2]; 2],
    /// The means of `α` and `(kh)² β` at those.
    pub local: [Complex; 2],
}

impl<'a> Near<'a> {
    pub fn new(level: &'a Level, subject: &'a Subject<'a>) -> Self {
        let (grid, is_compact, width) = (&level.system.grid, level.system.is_compact(), level.probe_width);
        let phase = |step: usize| PI * (step as f64 + 0.5) / FREQUENCIES as f64;
        // The symbols of the second difference, and of the mass that goes with it.
        let symbols = dense::collect((0..FREQUENCIES).map(|step| {
            let second = 2.0 - 2.0 * phase(step).cos();
            let mass = 1.0 - second / 12.0;
            if is_compact {
                [second / mass, mass * compact_scale(grid.kh).sqrt()]
            } else {
                [grid.difference.power(phase(step)), 1.0]
            }
        }));
        let decays = Matrix::from_fn(TIMES, FREQUENCIES, |i, step| {
            (-time(i) * symbols[step][0]).exp() / symbols[step][1]
        });
        let waves = Matrix::from_fn(FREQUENCIES, 2 * width + 8, |step, distance| {
            (phase(step) * distance as f64).cos() / FREQUENCIES as f64
        });
        Self { level, subject, heat: dense::mul(decays.view(), waves.view()) }
    }

    /// `None` unless the grid misses something between a source and a receiver.
    #[inline]
    pub fn pair(&self, terminals: [&Terminal; 2]) -> Option<Pair> {
        let [source, receiver] =
            terminals.map(|terminal| terminal.wave.point().filter(|_| terminal.is_injected));
        let offsets = [source?, receiver?];
        let places = offsets.map(|offset| self.level.system.grid.lattice.place(offset));
        self.images(places, 1).next().and_then(|_| self.images(places, 0).next())?;
        let contrast = &self.level.contrast;
        let nodes = offsets.map(|offset| {
            let place = contrast.lattice.place(self.level.in_window(self.subject, offset));
            // A mesh has its materials in the cells.
            place.map(|x| if contrast.is_fitted() { x.floor() } else { x.round() } as usize)
        });
        let [first, second] = nodes.map(|node| contrast.local(node));
        Some(Pair { places, nodes, local: [0, 1].map(|part| (first[part] + second[part]) / 2.0) })
    }

    /// Those of the source along an axis that are near the receiver.
    fn images(&self, [from, to]: [Point; 2], axis: usize) -> impl Iterator<Item = (f64, Complex)> {
        self.level.system.grid.axes[axis].images(
            from[axis],
            to[axis],
            (self.level.probe_width / 2 + 4) as f64,
        )
    }

    /// The true field less the grid's.
    pub fn missing(&self, &Pair { places: places @ [from, to], local: [alpha, mass], .. }: &Pair) -> Complex {
        let distance = (to[0] - from[0]).hypot(to[1] - from[1]);
        let [across, up] = [0, 1].map(|axis| {
            let least = if axis == 0 && distance < NEAREST { NEAREST } else { 0.0 };
            let mut sums = [[Complex::ZERO; 2]; TIMES];
            for (image, factor) in self.images(places, axis) {
                let apart = if distance < NEAREST && image == from[axis] { least } else { image - to[axis] };
                for (i, (sum, on_grid)) in sums.iter_mut().zip(self.between(image, to[axis])).enumerate() {
                    sum[0] += factor * (-apart * apart / (4.0 * time(i))).exp() / (4.0 * PI * time(i)).sqrt();
                    sum[1] += factor * on_grid;
                }
            }
            sums
        });
        let square = mass / alpha;
        let term = |i: usize| {
            (square * time(i)).exp() * time(i) * (across[i][0] * up[i][0] - across[i][1] * up[i][1])
        };
        let closer = if distance > 0.0 { (NEAREST / distance).ln().max(0.0) / TAU } else { 0.0 };
        ((0..TIMES).map(term).sum::<Complex>() * STEP + closer) / alpha
    }

    /// The grid's kernel between two places on a line, at each time.
    fn between(&self, first: f64, second: f64) -> Vec<f64> {
        let [(start, from), (other_start, to)] =
            [first, second].map(|place| lagrange(place, self.level.probe_width));
        let mut weights = vec![0.0; self.heat.ncols()];
        for (i, [weight, _]) in (start..).zip(from) {
            (other_start..).zip(&to).for_each(|(j, [other, _])| weights[i.abs_diff(j)] += weight * other);
        }
        let mut sums = vec![0.0; TIMES];
        for (distance, weight) in weights.into_iter().enumerate() {
            sums.iter_mut().zip(self.heat.col(distance)).for_each(|(sum, heat)| *sum += weight * heat);
        }
        sums
    }
}

#[inline]
fn time(step: usize) -> f64 {
    LATEST * (-STEP * step as f64).exp()
}
