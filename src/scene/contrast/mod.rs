//! From a medium to the potential `V = (kh)² q` at the points of a grid.
//!
//! Whatever the grid can carry is [filtered](filter). Conductors that it cannot carry become [walls](walls).

mod filter;
mod fine;
mod smoothing;
mod walls;

use std::ops::Range;

use dense::{Complex, Matrix};
use runtime::Job;
use runtime::error::{Result, ensure};

use super::interfaces::Precision;
use super::lattice::{Lattice, Point, Region};
use super::medium::{Materials, Medium, Sampler, Survey};
use smoothing::{Extremes, Smoothing};
use walls::Walls;

/// The order of the rule for a medium without walls.
const HIGH_ORDER: i32 = 10;
/// A material in which the field falls by more e-folds in a cell is a wall.
const FASTEST_DECAY: f64 = 1.4;
/// At this accuracy times `(kh)⁵`, the filter's ripple is about a fifth of the error at an interface of glass.
const GRID_ERROR: f64 = 0.04;
const FINEST: f64 = 1e-9;
/// A field varies over a small box as a wave does that gains this phase.
const LEAST_PHASE: f64 = 4.0;
/// Jumps are located to this share of the accuracy, in units of a fine cell, but within these bounds.
const LOCATING: f64 = 0.03;
const PRECISIONS: [f64; 2] = [1e-10, 1e-4];
/// A contrast below this share of the strongest, or of one, is faint.
const FAINT: f64 = 0.01;
/// A few roundings in single precision.
const SINGLE_ROUNDING: f64 = 1e-6;
/// The empty cells that stay around the potential. The plain sum gives the field from there on.
const EMPTY_CELLS: usize = 2;
/// The potential that a scatterer far smaller than a wavelength can use. More does not make it scatter more.
const SATURATION: f64 = 4.0;

/// A medium with all that decides how it goes onto a grid.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub k: f64,
    pub region: &'a Region,
    pub medium: &'a Medium,
    pub survey: &'a Survey,
    /// The offsets of points within thin features that an earlier grid has met.
    pub clues: &'a [Point],
    pub accuracy: f64,
}

impl<'a> Subject<'a> {
    /// With an accuracy below the error that a grid of that `spacing` leaves anyway. A resonance magnifies all errors
    /// alike, and a comparison of grids shows only those that fall with the spacing.
    pub fn for_spacing(self, spacing: f64) -> Self {
        let phase = spacing * self.k.max(LEAST_PHASE / self.region.longer_side());
        Self { accuracy: (GRID_ERROR * phase.powi(5)).max(FINEST).min(self.accuracy), ..self }
    }

    fn sampler(&self, job: &'a Job<'a>, materials: Materials, lattice: Lattice) -> Sampler<'a> {
        Sampler { job, region: self.region, medium: self.medium, materials, lattice }
    }

    fn precision(&self) -> Precision {
        let strongest = if self.survey.strongest > 0.0 { self.survey.strongest.min(1.0) } else { 1.0 };
        Precision {
            relative: (LOCATING * self.accuracy).clamp(PRECISIONS[0], PRECISIONS[1]),
            faint: FAINT * strongest,
            noise: SINGLE_ROUNDING.min(FAINT * FAINT * strongest),
        }
    }
}

pub struct Contrast {
    pub lattice: Lattice,
    /// With x down the columns.
    pub potential: Matrix<Complex>,
    /// The largest phase that a wave gains in a cell.
    pub wavenumber: f64,
    smoothing: Smoothing,
    extremes: Extremes,
    walls: Option<Walls>,
}

impl Contrast {
    /// On the grid of that `spacing` which has a point at the offset `anchor`.
    pub fn new(job: &Job, subject: &Subject, anchor: Point, spacing: f64) -> Result<Self> {
        let held = job.budget.used();
        let over_box = Lattice::over(subject.region, anchor, spacing);
        let smooth = |materials: Materials| -> Result<Self> {
            job.budget.rewind(held);
            let smoothing = Smoothing::new(job, subject, over_box, materials)?;
            let (potential, extremes) = smoothing.potential(job, subject)?;
            let lattice = over_box.padded(smoothing.filter.radius);
            Ok(Self { lattice, potential, wavenumber: extremes.wavenumber, smoothing, extremes, walls: None })
        };
        let mut this = smooth(Materials::All)?;
        // A conductor that is thin enough has a mean over each cell that the grid can carry.
        if this.extremes.decay > FASTEST_DECAY {
            let extinction = FASTEST_DECAY / (subject.k * spacing);
            drop(this);
            this = smooth(Materials::Dielectrics(extinction))?;
            let conductors = Materials::Conductors(extinction);
            this.walls = Some(Walls::build(job, subject, conductors, this.lattice, &mut this.potential)?);
        }
        this.trim();
        job.budget.rewind(held);
        job.budget.charge(this.bytes(), "the filtered contrast")?;
        Ok(this)
    }

    pub fn bytes(&self) -> usize {
        self.potential.bytes() + self.smoothing.fine.bytes()
    }

    pub fn has_walls(&self) -> bool {
        self.walls.is_some()
    }

    /// The order of the quadrature rule that the potential is made for.
    pub fn order(&self) -> i32 {
        if self.has_walls() { walls::ORDER } else { HIGH_ORDER }
    }

    /// The offsets of points within the thin features that were met.
    pub fn clues(&self) -> impl Iterator<Item = Point> {
        self.smoothing.fine.clues.iter().chain(self.walls.iter().flat_map(|walls| &walls.clues)).copied()
    }

    /// The relative error of a scattered field that a comparison of grids may not show. It comes from the walls, from
    /// features that are narrower than a fine cell, and from small ones that scatter strongly.
    pub fn doubt(&self, k: f64) -> f64 {
        let width = self.smoothing.fine.narrowest;
        // The tail falls quickly once a feature is resolved, and grows with the logarithm for a small inclusion.
        let unresolved = (-2.0 * width).exp() * (-width.ln() / 3.0).max(1.0);
        let across = self.lattice.spacing * self.lattice.size[0].max(self.lattice.size[1]) as f64;
        // A weak medium scatters in proportion to its mass, and a strong one to its width.
        let strongest = SATURATION.max(2.0 * k * across);
        let scattering = if self.has_walls() { strongest } else { self.extremes.mass.min(strongest) };
        (unresolved * self.extremes.tail + self.extremes.beyond_layer) / scattering.max(f64::MIN_POSITIVE)
            + self.walls.as_ref().map_or(0.0, |walls| walls.doubt)
    }

    /// The true field over the grid's field, at each of the `offsets`.
    pub fn local_factors(&self, job: &Job, subject: &Subject, offsets: &[Point]) -> Result<Vec<Complex>> {
        self.smoothing.local_factors(job, subject, offsets)
    }

    /// `q` on a grid of that `size` whose points are among ours, from the offset `first` on.
    pub fn on_grid(&self, subject: &Subject, first: Point, size: [usize; 2]) -> Result<Matrix<Complex>> {
        let shift = self.lattice.place(first).map(|x| x.round() as isize);
        let scale = (subject.k * self.lattice.spacing).powi(-2);
        let mut contrast = Matrix::zeros(size[0], size[1]);
        let mut largest: f64 = 0.0;
        let mut lost: f64 = 0.0;
        for y in 0..self.lattice.size[1] {
            for (x, value) in self.potential.col(y).iter().enumerate() {
                let [i, j] = [0, 1].map(|axis| ([x, y][axis] as isize).saturating_sub(shift[axis]));
                largest = largest.max(value.l1_norm());
                if (0..size[0] as isize).contains(&i) && (0..size[1] as isize).contains(&j) {
                    contrast[(i as usize, j as usize)] = value * scale;
                } else {
                    lost = lost.max(value.l1_norm());
                }
            }
        }
        ensure!(
            lost <= subject.accuracy * largest / 10.0,
            Argument,
            "the grid cuts off {:.1e} of the filtered contrast: it must pass the medium by {} cells on each side",
            lost / largest,
            self.smoothing.filter.radius
        );
        Ok(contrast)
    }

    /// Cuts off the empty rows and columns, so that a small body in a large box is cheap.
    fn trim(&mut self) {
        let [nx, ny] = self.lattice.size;
        let mut bounds = [[nx, 0], [ny, 0]];
        for y in 0..ny {
            let row = self.potential.col(y);
            let is_filled = |value: &Complex| *value != Complex::ZERO;
            if let (Some(first), Some(last)) =
                (row.iter().position(is_filled), row.iter().rposition(is_filled))
            {
                bounds = [[bounds[0][0].min(first), bounds[0][1].max(last)], [bounds[1][0].min(y), y]];
            }
        }
        // The filter's own tails are as good as empty.
        let empty = if self.has_walls() { EMPTY_CELLS } else { 0 };
        let [across, up]: [Range<usize>; 2] = [0, 1].map(|axis| {
            let [first, last] = bounds[axis];
            first.min(last).saturating_sub(empty)..self.lattice.size[axis].min(last + 1 + empty)
        });
        self.potential = Matrix::copy_of(self.potential.view().get(across.clone(), up.clone()));
        self.lattice =
            self.lattice.window([across, up].map(|range| range.start as isize..range.end as isize));
    }
}
