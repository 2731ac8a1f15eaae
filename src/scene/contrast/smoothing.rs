//! The filtered potential of a medium on a grid, from its fine values tile by tile.

use std::collections::BTreeMap;

use dense::{Complex, MatRef, Matrix, parallel};
use runtime::Job;
use runtime::error::Result;

use super::Subject;
use super::filter::{Filter, Multiplier, REFINEMENT, TILE};
use super::fine::Fine;
use crate::banded::resample;
use crate::interfaces::cubic_weights;
use crate::lattice::{Lattice, Node, Point, around, cell_of};
use crate::medium::{Materials, Sampler};

/// The arrays of a tile's size that a thread holds at once.
const TILE_COPIES: usize = 5;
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
    materials: Materials,
    /// It covers the box, without the filter's margins.
    lattice: Lattice,
}

impl Smoothing {
    pub fn new(job: &Job, subject: &Subject, lattice: Lattice, materials: Materials) -> Result<Self> {
        let fine = Fine::new(subject, &subject.sampler(job, materials, lattice.refined(REFINEMENT)))?;
        Ok(Self { filter: Filter::new(subject.accuracy), fine, materials, lattice })
    }

    /// The potential on the lattice, padded by the filter's radius.
    pub fn potential(&self, job: &Job, subject: &Subject) -> Result<(Matrix<Complex>, Extremes)> {
        let sampler = self.sampler(job, subject)?;
        let kh = subject.k * self.lattice.spacing;
        let (margin, core) = (self.filter.margin(), self.filter.core());
        let layer = self.filter.between_media();
        let decimation = self.filter.decimation();
        let [nx, ny] = self.lattice.padded(self.filter.radius).size;
        let [columns, rows] = sampler.lattice.size.map(|nodes| nodes.div_ceil(core));
        job.budget.expect(2 * nx * ny * size_of::<Complex>(), "the filtered contrast")?;
        let tiles = (0..rows).flat_map(|j| (0..columns).map(move |i| [i, j]));
        let patches = parallel::try_map(tiles, |number| -> Result<_> {
            let mut tile = self.tile(&sampler, number.map(|number| number as isize))?;
            let is_uniform = is_uniform(&tile);
            if is_uniform && tile[(0, 0)] == Complex::ZERO {
                return Ok(None);
            }
            let mut extremes = Extremes::of(tile.view().submatrix(margin, margin, core, core), kh);
            if !is_uniform {
                extremes.tail =
                    TAIL_PER_ROUGHNESS * (kh / REFINEMENT as f64).powi(4) * roughness(&tile, margin);
                extremes.beyond_layer = add_layer(&mut tile, &layer, kh, margin);
            }
            let patch = resample([&decimation; 2], tile.view().submatrix(margin, margin, core, core));
            Ok(Some((number.map(|number| number * core / REFINEMENT), patch, extremes)))
        })?;
        let mut potential = Matrix::zeros(nx, ny);
        let mut all = Extremes { wavenumber: kh, ..Extremes::default() };
        for ([x, y], patch, extremes) in patches.into_iter().flatten() {
            let within = patch.view().submatrix(0, 0, patch.nrows().min(nx - x), patch.ncols().min(ny - y));
            potential.add_block(x, y, kh * kh, within);
            all = all.join(extremes);
        }
        Ok((potential, all))
    }

    /// The true field over the grid's field, at each of the `offsets`. It differs from one only near an interface.
    pub fn local_factors(&self, job: &Job, subject: &Subject, offsets: &[Point]) -> Result<Vec<Complex>> {
        let sampler = self.sampler(job, subject)?;
        let kh = subject.k * self.lattice.spacing;
        let (margin, core) = (self.filter.margin() as f64, self.filter.core() as f64);
        let mut by_tile: BTreeMap<Node, Vec<usize>> = BTreeMap::new();
        for (i, &offset) in offsets.iter().enumerate() {
            let place = sampler.lattice.place(offset);
            if (0..2).all(|axis| (-margin..sampler.lattice.size[axis] as f64 + margin).contains(&place[axis]))
            {
                by_tile.entry(cell_of(place.map(|x| x / core))).or_default().push(i);
            }
        }
        let mut factors = dense::collect(offsets.iter().map(|_| Complex::ONE));
        if by_tile.is_empty() {
            return Ok(factors);
        }
        let remainder = self.filter.to_points();
        let changes = parallel::try_map(&by_tile, |(&number, points)| -> Result<Vec<Complex>> {
            let tile = self.tile(&sampler, number)?;
            if is_uniform(&tile) {
                return Ok(vec![]);
            }
            let change = remainder.apply(&tile);
            Ok(dense::collect(points.iter().map(|&i| {
                let place = sampler.lattice.place(offsets[i]);
                interpolate(&change, [0, 1].map(|axis| place[axis] - number[axis] as f64 * core + margin))
            })))
        })?;
        for (points, changes) in by_tile.values().zip(changes) {
            points.iter().zip(changes).for_each(|(&i, change)| factors[i] += kh * kh * change);
        }
        Ok(factors)
    }

    fn sampler<'a>(&self, job: &'a Job<'a>, subject: &Subject<'a>) -> Result<Sampler<'a>> {
        let work = parallel::threads() * TILE_COPIES * TILE * TILE * size_of::<Complex>();
        job.budget.expect(work, "the tiles of the medium")?;
        Ok(subject.sampler(job, self.materials, self.lattice.refined(REFINEMENT)))
    }

    fn tile(&self, sampler: &Sampler, number: Node) -> Result<Matrix<Complex>> {
        dense::checkpoint();
        let corner =
            number.map(|number| number * self.filter.core() as isize - self.filter.margin() as isize);
        self.fine.square(sampler, corner, TILE)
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
            let denominator = 1.0 - change;
            sum += value.l1_norm() * change.norm_sqr();
            *value *= denominator.conj()
                * denominator.norm_sqr().max(LEAST_DENOMINATOR * LEAST_DENOMINATOR).recip();
        }
    }
    sum * (kh / REFINEMENT as f64).powi(2)
}

fn interpolate(tile: &Matrix<Complex>, place: Point) -> Complex {
    let [across, up] = place.map(|x| cubic_weights(x - x.floor()));
    let terms = around(cell_of(place), -1, 2).enumerate();
    terms.map(|(number, [x, y])| tile[(x as usize, y as usize)] * (across[number % 4] * up[number / 4])).sum()
}
