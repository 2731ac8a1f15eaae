//! Samples of a medium that belong to no grid. They find what is small or thin enough to slip between a lattice's nodes.
//!
//! Each cell of the survey has one sample, and no two of them share an x or a y. So a sheet along an axis is found as
//! surely as any other shape of its area. The samples of an image are its pixels.

use std::f64::consts::SQRT_2;
use std::ops::Range;

use dense::parallel;
use runtime::Job;
use runtime::error::Result;

use super::world::BATCH;
use super::{Channel, Material, Medium, World};
use crate::lattice::Point;

/// The samples of a function, unless the user names a feature size that needs more.
const SAMPLES: f64 = (1 << 18) as f64;
/// A disk that is this many cells across holds a whole cell, and so a sample.
const CELLS_PER_FEATURE: f64 = 2.0 * SQRT_2;
/// The shifts of the samples from one row to the next and from one column to the next, in cells. They are irrational.
const SHIFTS: [f64; 2] = [0.618_033_988_749_895, SQRT_2 - 1.0];

pub struct Survey {
    sides: [f64; 2],
    size: [usize; 2],
    /// The samples of a function in each row: the cell after each run of one material, and that material.
    rows: Vec<Vec<(usize, Material)>>,
}

impl Survey {
    /// It finds every feature that is at least `feature_size` across, unless that is zero.
    pub fn new(job: &Job, world: World, feature_size: f64) -> Result<Self> {
        let sides = world.region.sides();
        let shares = [sides[0] / sides[1], sides[1] / sides[0]];
        let size @ [nx, ny] = [0, 1].map(|axis| {
            let asked = if feature_size > 0.0 { CELLS_PER_FEATURE * sides[axis] / feature_size } else { 0.0 };
            (SAMPLES * shares[axis]).sqrt().min(SAMPLES).max(asked).ceil() as usize
        });
        let mut survey = Self { sides, size, rows: vec![] };
        if let Medium::Function(_) = world.medium {
            let what = "the search for small features";
            job.budget.expect(nx.saturating_mul(ny).saturating_mul(size_of::<Material>()), what)?;
            let band = BATCH.div_ceil(nx);
            let bands = parallel::try_map((0..ny).step_by(band), |first| -> Result<_> {
                let mut offsets = dense::room(band * nx);
                for j in first..ny.min(first + band) {
                    offsets.extend((0..nx).map(|i| survey.offset([i, j], size, SHIFTS)));
                }
                Ok(dense::collect(world.materials(job, &offsets)?.chunks(nx).map(runs)))
            })?;
            survey.rows = dense::collect(bands.into_iter().flatten());
            job.budget.charge(survey.bytes(), what)?;
        }
        Ok(survey)
    }

    pub fn bytes(&self) -> usize {
        self.rows.iter().map(|runs| size_of_val(&runs[..])).sum()
    }

    /// The largest modulus that a channel was seen to have.
    pub fn strongest(&self, world: World, channel: Channel) -> f64 {
        let pixels = if let Medium::Pixels(image) = world.medium { &image.pixels[..] } else { &[] };
        let samples = self.rows.iter().flatten().map(|(_, material)| material);
        let materials = samples.chain(pixels).chain(&world.surroundings.layers);
        materials.map(|&material| channel.of(material).l1_norm()).fold(0.0, f64::max)
    }

    /// Visits the offset and the material of each sample between two `heights`, and of some others nearby.
    pub fn each_between(&self, medium: &Medium, heights: Range<f64>, mut visit: impl FnMut(Point, Material)) {
        let rows = |count: usize| {
            let row = |height: f64| ((height / self.sides[1] + 0.5) * count as f64) as usize;
            row(heights.start)..count.min(row(heights.end) + 1)
        };
        match medium {
            Medium::Function(_) => rows(self.size[1]).for_each(|j| {
                let mut start = 0;
                for &(end, material) in &self.rows[j] {
                    (start..end).for_each(|i| visit(self.offset([i, j], self.size, SHIFTS), material));
                    start = end;
                }
            }),
            Medium::Pixels(image) => rows(image.size[1]).for_each(|j| {
                let row = &image.pixels[j * image.size[0]..][..image.size[0]];
                row.iter()
                    .enumerate()
                    .for_each(|(i, &pixel)| visit(self.offset([i, j], image.size, [0.0; 2]), pixel));
            }),
            Medium::Absent => {}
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

fn runs(row: &[Material]) -> Vec<(usize, Material)> {
    let ends = (1..=row.len()).filter(|&end| end == row.len() || row[end] != row[end - 1]);
    dense::collect(ends.map(|end| (end, row[end - 1])))
}
