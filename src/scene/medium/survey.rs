//! Samples of a medium that belong to no grid. They find what is small or thin enough to slip between a lattice's nodes.
//!
//! Each cell of the survey has one sample, and no two of them share an x or a y. So a sheet along an axis is found as
//! surely as any other shape of its area. The samples of an image are its pixels.

use std::f64::consts::SQRT_2;
use std::ops::Range;

use dense::{Complex, Matrix, parallel};
use runtime::Job;
use runtime::error::Result;

use super::{BATCH, Medium};
use crate::lattice::{Point, Region};

/// The samples of a function, unless the user names a feature size that needs more.
const SAMPLES: f64 = (1 << 18) as f64;
/// A disk that is this many cells across holds a whole cell, and so a sample.
const CELLS_PER_FEATURE: f64 = 2.0 * SQRT_2;
/// The shifts of the samples from one row to the next and from one column to the next, in cells. They are irrational.
const SHIFTS: [f64; 2] = [0.618_033_988_749_895, SQRT_2 - 1.0];

pub struct Survey {
    sides: [f64; 2],
    /// The contrast at the samples of a function, with x down the columns.
    samples: Matrix<Complex>,
    /// The largest `|q|` that was seen.
    pub strongest: f64,
}

impl Survey {
    /// It finds every feature that is at least `feature_size` across, unless that is zero.
    pub fn new(job: &Job, region: &Region, medium: &Medium, feature_size: f64) -> Result<Self> {
        let sides = region.sides();
        let mut survey = Self { sides, samples: Matrix::zeros(0, 0), strongest: 0.0 };
        if let Medium::Function(_) = medium {
            let shares = [sides[0] / sides[1], sides[1] / sides[0]];
            let [nx, ny] = [0, 1].map(|axis| {
                let asked =
                    if feature_size > 0.0 { CELLS_PER_FEATURE * sides[axis] / feature_size } else { 0.0 };
                (SAMPLES * shares[axis]).sqrt().min(SAMPLES).max(asked).ceil() as usize
            });
            let bytes = nx.saturating_mul(ny).saturating_mul(size_of::<Complex>());
            job.budget.charge(bytes, "the search for small features")?;
            let mut samples = Matrix::zeros(nx, ny);
            let rows = BATCH.div_ceil(nx);
            parallel::try_map(samples.as_mut_slice().chunks_mut(rows * nx).enumerate(), |(band, values)| {
                let cells = (band * rows..ny).flat_map(|j| (0..nx).map(move |i| [i, j])).take(values.len());
                let mut offsets = dense::room(values.len());
                offsets.extend(cells.map(|cell| survey.offset(cell, [nx, ny], SHIFTS)));
                medium.contrast(job, region, &offsets).map(|found| values.copy_from_slice(&found))
            })?;
            survey.samples = samples;
        }
        let values = survey.values(medium).0.as_slice();
        survey.strongest = values.iter().map(Complex::l1_norm).fold(0.0, f64::max);
        Ok(survey)
    }

    pub fn bytes(&self) -> usize {
        self.samples.bytes()
    }

    /// Visits the offset and the contrast of each sample between two `heights`, and of some others nearby.
    pub fn each_between(&self, medium: &Medium, heights: Range<f64>, mut visit: impl FnMut(Point, Complex)) {
        let (values, shifts) = self.values(medium);
        let size = [values.nrows(), values.ncols()];
        let row = |height: f64| ((height / self.sides[1] + 0.5) * size[1] as f64) as usize;
        for j in row(heights.start)..size[1].min(row(heights.end) + 1) {
            for (i, &value) in values.col(j).iter().enumerate() {
                visit(self.offset([i, j], size, shifts), value);
            }
        }
    }

    /// The samples, and their shifts.
    fn values<'a>(&'a self, medium: &'a Medium) -> (&'a Matrix<Complex>, [f64; 2]) {
        match medium {
            Medium::Function(_) => (&self.samples, SHIFTS),
            Medium::Pixels(image) => (image, [0.0; 2]),
        }
    }

    #[inline]
    fn offset(&self, cell: [usize; 2], size: [usize; 2], shifts: [f64; 2]) -> Point {
        [0, 1].map(|axis| {
            let shift = 0.5 + shifts[axis] * cell[1 - axis] as f64;
            let within = shift - f64::from(shift as u32);
            (cell[axis] as f64 + within) * (self.sides[axis] / size[axis] as f64) - self.sides[axis] / 2.0
        })
    }
}
