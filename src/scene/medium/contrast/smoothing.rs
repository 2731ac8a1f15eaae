//! One channel of a medium, filtered onto a grid from its fine values tile by tile.

use std::collections::BTreeMap;

use dense::{Complex, MatRef, Matrix, parallel};
use runtime::Job;
use runtime::error::Result;

use super::Subject;
use super::filter::{Filter, Multiplier, REFINEMENT, TILE};
use super::fine::Fine;
use crate::banded::resample;
use crate::lattice::{Lattice, Node, Point, cell_of, lagrange};
use crate::{Channel, Sampler};

/// The arrays of a tile's size that a thread holds at once.
const TILE_COPIES: usize = 7;
/// `1 − H V` is kept this far from zero. It comes near only on a grid that is far too coarse.
const LEAST_DENOMINATOR: f64 = 0.5;
/// The self-interaction of a thin sheet beyond the fine lattice's frequencies is its squared strength over π². Its
/// squared second differences add up to about 4.5 times that strength.
const TAIL_PER_ROUGHNESS: f64 = 0.0225;

/// What the means of the potential over the grid's cells say of a medium. Lengths are in cells.
#[derive(Clone, Copy, Default)]
pub struct Extremes {
    /// The largest real part of the local wavenumber.
    pub wavenumber: f64,
    /// The largest imaginary part.
    pub decay: f64,
    /// The integral of the potential's modulus.
    pub mass: f64,
    /// The part of that which the fine lattice would leave in doubt if all features were far narrower than its cells.
    pub tail: f64,
    /// The integral of `|V| |H V|²`: the size of the first term that the layer at an interface does not get right.
    pub beyond_layer: f64,
}

impl Extremes {
    fn of(core: MatRef<Complex>, kh: f64) -> Self {
        let mut this = Self::default();
        let cells = core.nrows() / REFINEMENT;
        let mut last = Complex::from(f64::NAN);
        for j in 0..cells {
            let rows: [&[Complex]; REFINEMENT] =
                std::array::from_fn(|y| dense::column(core, REFINEMENT * j + y));
            for i in 0..cells {
                let sum: Complex = rows.iter().flat_map(|row| &row[REFINEMENT * i..][..REFINEMENT]).sum();
                let mean = sum / (REFINEMENT * REFINEMENT) as f64;
                this.mass += mean.l1_norm() * kh * kh;
                if std::mem::replace(&mut last, mean) != mean {
                    let index = (mean + 1.0).sqrt();
                    this.wavenumber = this.wavenumber.max(kh * index.re);
                    this.decay = this.decay.max(kh * index.im.abs());
                }
            }
        }
        this
    }

    /// The part of the mass that is in doubt, if the `narrowest` feature has so many cells of the fine lattice.
    pub fn doubt(&self, narrowest: f64) -> f64 {
        // The tail falls quickly once a feature is resolved, and grows with the logarithm for a small inclusion.
        let unresolved = (-2.0 * narrowest).exp() * (-narrowest.ln() / 3.0).max(1.0);
        unresolved * self.tail + self.beyond_layer
    }

    fn join(self, other: Self) -> Self {
        Self {
            wavenumber: self.wavenumber.max(other.wavenumber),
            decay: self.decay.max(other.decay),
            mass: self.mass + other.mass,
            tail: self.tail + other.tail,
            beyond_layer: self.beyond_layer + other.beyond_layer,
        }
    }
}

pub struct Smoothing {
    pub filter: Filter,
    pub fine: Fine,
    pub channel: Channel,
    /// The medium is taken for vacuum beyond it.
    pub lattice: Lattice,
}

impl Smoothing {
    /// One for each part of a `channel`.
    pub fn of_parts(job: &Job, subject: &Subject, lattice: Lattice, channel: Channel) -> Result<Vec<Self>> {
        let parts =
            Fine::new(subject, &subject.sampler(job, channel, lattice.refined(REFINEMENT)))?.into_iter();
        Ok(parts
            .map(|(channel, fine)| Self { filter: Filter::new(subject.accuracy), fine, channel, lattice })
            .collect())
    }

    /// For a `channel` that has no other parts.
    pub fn new(job: &Job, subject: &Subject, lattice: Lattice, channel: Channel) -> Result<Self> {
        Ok(Self::of_parts(job, subject, lattice, channel)?.remove(0))
    }

    /// The nodes that the filter reaches.
    pub fn reach(&self) -> Lattice {
        self.lattice.padded(self.filter.radius)
    }

    /// The filtered values on those. With `has_layer`, they are of `β − 1`, and get the layer at each interface.
    pub fn values(
        &self,
        job: &Job,
        subject: &Subject,
        has_layer: bool,
    ) -> Result<(Matrix<Complex>, Extremes)> {
        self.values_with(job, subject, &[], has_layer)
            .map(|(mut values, extremes)| (values.remove(0), extremes))
    }

    /// The same, followed by those of the `other` parts of its channel.
    pub fn values_with(
        &self,
        job: &Job,
        subject: &Subject,
        others: &[Self],
        has_layer: bool,
    ) -> Result<(Vec<Matrix<Complex>>, Extremes)> {
        let sampler = self.sampler(job, subject)?;
        let kh = subject.k * self.lattice.spacing;
        let (margin, core) = (self.filter.margin(), self.filter.core());
        let layer = has_layer.then(|| self.filter.between_media());
        let decimation = self.filter.decimation();
        let [nx, ny] = self.reach().size;
        let bytes = (1 + others.len()) * nx * ny * size_of::<Complex>();
        job.budget.charge(bytes, "the filtered medium")?;
        job.budget.expect(2 * bytes, "the filtered medium")?;
        let patches = parallel::try_map(self.tiles(), |number| -> Result<_> {
            dense::checkpoint();
            let corner = self.corner(number);
            let lost = self.fine.lost(&sampler, corner, TILE)?;
            let mut patches = vec![];
            for (part, Self { fine, channel, .. }) in [self].into_iter().chain(others).enumerate() {
                let mut tile = fine.square(&Sampler { channel: *channel, ..sampler }, corner, TILE, &lost);
                let is_uniform = is_uniform(&tile);
                if is_uniform && tile[(0, 0)] == Complex::ZERO {
                    continue;
                }
                let mut extremes = Extremes::default();
                if let Some(layer) = &layer {
                    extremes = Extremes::of(tile.view().submatrix(margin, margin, core, core), kh);
                    if !is_uniform {
                        extremes.tail =
                            TAIL_PER_ROUGHNESS * (kh / REFINEMENT as f64).powi(4) * roughness(&tile, margin);
                        extremes.beyond_layer = add_layer(&mut tile, layer, kh, margin);
                    }
                }
                let patch = resample([&decimation; 2], tile.view().submatrix(margin, margin, core, core));
                patches.push((
                    part,
                    number.map(|number| number as usize * core / REFINEMENT),
                    patch,
                    extremes,
                ));
            }
            Ok(patches)
        })?;
        let mut values = dense::collect((0..=others.len()).map(|_| Matrix::zeros(nx, ny)));
        let mut all = Extremes { wavenumber: kh, ..Extremes::default() };
        for (part, [x, y], patch, extremes) in patches.into_iter().flatten() {
            let within = patch.view().submatrix(0, 0, patch.nrows().min(nx - x), patch.ncols().min(ny - y));
            values[part].add_block(x, y, 1.0, within);
            all = all.join(extremes);
        }
        Ok((values, all))
    }

    /// Turns derivatives in those values into derivatives in the pixels, and adds them to `gradient`.
    pub fn pull_back(
        &self,
        job: &Job,
        subject: &Subject,
        has_layer: bool,
        slopes: &Matrix<Complex>,
        gradient: &mut Matrix<Complex>,
    ) -> Result<()> {
        let sampler = self.sampler(job, subject)?;
        let kh = subject.k * self.lattice.spacing;
        let (margin, core) = (self.filter.margin(), self.filter.core());
        let layer = has_layer.then(|| self.filter.between_media());
        let (_, spreading) = self.filter.decimation().transposed();
        let square = |number: Node| {
            let nodes = number.map(|number| number * (core / REFINEMENT) as isize);
            let patch = self.reach().window(
                nodes.map(|first| first..first + (core / REFINEMENT + 2 * self.filter.radius) as isize),
            );
            let mut fine = Matrix::zeros(TILE, TILE);
            fine.paste(
                margin,
                margin,
                resample([&spreading; 2], self.reach().reframe(slopes, &patch).view()).view(),
            );
            if let Some(layer) = &layer {
                pull_back_layer(&mut fine, self.tile(&sampler, number)?, layer, kh);
            }
            Ok((self.corner(number), fine))
        };
        self.fine.pull_back(&sampler, self.tiles(), square, gradient)
    }

    /// What a `multiplier` makes of the fine values at each of the `offsets`, with the derivatives along x and y for a cell
    /// of the grid. They are zero far from all interfaces.
    pub fn at_points(
        &self,
        job: &Job,
        subject: &Subject,
        multiplier: &dyn Fn() -> Multiplier,
        offsets: &[Point],
    ) -> Result<Vec<[Complex; 3]>> {
        let sampler = self.sampler(job, subject)?;
        let by_tile = self.by_tile(offsets);
        let mut values: Vec<[Complex; 3]> = dense::zeros(offsets.len());
        if by_tile.is_empty() {
            return Ok(values);
        }
        let multiplier = multiplier();
        let found = parallel::try_map(&by_tile, |(&number, points)| -> Result<Vec<[Complex; 3]>> {
            let tile = self.tile(&sampler, number)?;
            if is_uniform(&tile) {
                return Ok(vec![]);
            }
            let tile = multiplier.apply(&tile);
            Ok(dense::collect(points.iter().map(|&(_, place)| {
                let mut sums = [Complex::ZERO; 3];
                each_weight(place, |node, weights| (0..3).for_each(|i| sums[i] += tile[node] * weights[i]));
                sums
            })))
        })?;
        for (points, found) in by_tile.values().zip(found) {
            points.iter().zip(found).for_each(|(&(i, _), found)| values[i] = found);
        }
        Ok(values)
    }

    /// Turns derivatives in those numbers into derivatives in the pixels, and adds them to `gradient`.
    pub fn pull_back_points(
        &self,
        job: &Job,
        subject: &Subject,
        multiplier: &Multiplier,
        points: &[(Point, [Complex; 3])],
        gradient: &mut Matrix<Complex>,
    ) -> Result<()> {
        let square = |(number, members): (Node, Vec<(usize, Point)>)| {
            let mut tile = Matrix::<Complex>::zeros(TILE, TILE);
            for (i, place) in members {
                each_weight(place, |node, weights| {
                    (0..3).for_each(|part| tile[node] += points[i].1[part] * weights[part])
                });
            }
            Ok((self.corner(number), multiplier.apply(&tile)))
        };
        let by_tile = self.by_tile(&dense::collect(points.iter().map(|&(offset, _)| offset)));
        self.fine.pull_back(&self.sampler(job, subject)?, dense::collect(by_tile), square, gradient)
    }

    /// The numbers of the `offsets` that each tile holds, and their places in it.
    fn by_tile(&self, offsets: &[Point]) -> BTreeMap<Node, Vec<(usize, Point)>> {
        let fine = self.lattice.refined(REFINEMENT);
        let (margin, core) = (self.filter.margin() as f64, self.filter.core() as f64);
        let mut by_tile: BTreeMap<Node, Vec<_>> = BTreeMap::new();
        for (i, place) in offsets.iter().map(|&offset| fine.place(offset)).enumerate() {
            if (0..2).all(|axis| (-margin..fine.size[axis] as f64 + margin).contains(&place[axis])) {
                let number = cell_of(place.map(|x| x / core));
                by_tile
                    .entry(number)
                    .or_default()
                    .push((i, [0, 1].map(|axis| place[axis] - self.corner(number)[axis] as f64)));
            }
        }
        by_tile
    }

    fn tiles(&self) -> Vec<Node> {
        let [columns, rows] =
            self.lattice.refined(REFINEMENT).size.map(|nodes| nodes.div_ceil(self.filter.core()) as isize);
        dense::collect((0..rows).flat_map(|j| (0..columns).map(move |i| [i, j])))
    }

    fn corner(&self, number: Node) -> Node {
        number.map(|number| number * self.filter.core() as isize - self.filter.margin() as isize)
    }

    fn sampler<'a>(&self, job: &'a Job<'a>, subject: &Subject<'a>) -> Result<Sampler<'a>> {
        let work = parallel::threads() * TILE_COPIES * TILE * TILE * size_of::<Complex>();
        job.budget.expect(work, "the tiles of the medium")?;
        Ok(subject.sampler(job, self.channel, self.lattice.refined(REFINEMENT)))
    }

    fn tile(&self, sampler: &Sampler, number: Node) -> Result<Matrix<Complex>> {
        dense::checkpoint();
        let corner = self.corner(number);
        Ok(self.fine.square(sampler, corner, TILE, &self.fine.lost(sampler, corner, TILE)?))
    }
}

fn is_uniform(tile: &Matrix<Complex>) -> bool {
    tile.as_slice().iter().all(|&value| value == tile[(0, 0)])
}

/// The sum of the squared second differences between the margins.
fn roughness(tile: &Matrix<Complex>, margin: usize) -> f64 {
    let values = tile.as_slice();
    let bend = |at: usize, step: usize| (values[at - step] + values[at + step] - 2.0 * values[at]).norm_sqr();
    let row = |y: usize| {
        (TILE * y + margin..TILE * (y + 1) - margin).map(|at| bend(at, 1) + bend(at, TILE)).sum::<f64>()
    };
    (margin..TILE - margin).map(row).sum()
}

/// Replaces the contrast `q` by `q / (1 − H V)` between the margins. Returns the integral of `|V| |H V|²` there.
fn add_layer(tile: &mut Matrix<Complex>, layer: &Multiplier, kh: f64, margin: usize) -> f64 {
    let changes = layer.apply(tile);
    let core = margin..TILE - margin;
    let mut sum = 0.0;
    for y in core.clone() {
        for (value, change) in tile.col_mut(y)[core.clone()].iter_mut().zip(&changes.col(y)[core.clone()]) {
            let change = kh * kh * change;
            sum += value.l1_norm() * change.norm_sqr();
            *value *= layer_factor(change);
        }
    }
    sum * (kh / REFINEMENT as f64).powi(2)
}

/// `1 / (1 − H V)`.
#[inline]
fn layer_factor(change: Complex) -> Complex {
    let denominator = 1.0 - change;
    denominator.conj() * denominator.norm_sqr().max(LEAST_DENOMINATOR * LEAST_DENOMINATOR).recip()
}

/// Turns derivatives in a tile with the layer into derivatives in the bare `tile`.
fn pull_back_layer(slopes: &mut Matrix<Complex>, mut tile: Matrix<Complex>, layer: &Multiplier, kh: f64) {
    let changes = layer.apply(&tile);
    for ((slope, value), change) in
        slopes.as_mut_slice().iter_mut().zip(tile.as_mut_slice()).zip(changes.as_slice())
    {
        let factor = layer_factor(kh * kh * change);
        *slope *= factor;
        *value *= *slope * factor;
    }
    slopes.add_scaled(kh * kh, &layer.apply(&tile));
}

/// Visits the nodes of cubic interpolation at a place in a tile, with their weights in the value and its two derivatives.
fn each_weight(place: Point, mut visit: impl FnMut((usize, usize), [f64; 3])) {
    let [(left, across), (bottom, up)] = place.map(|x| lagrange(x, 4));
    for (y, [in_y, along_y]) in (bottom as usize..).zip(up) {
        for (x, [in_x, along_x]) in (left as usize..).zip(&across) {
            visit(
                (x, y),
                [in_x * in_y, along_x * in_y * REFINEMENT as f64, in_x * along_y * REFINEMENT as f64],
            );
        }
    }
}
