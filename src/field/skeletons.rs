//! For each level of boxes, the few points whose charges can stand for all of a box's when seen from afar.
//!
//! The kernel is translation-invariant, so one skeleton serves every box of a level. It is chosen among the
//! skeletons of the two halves, from the kernel's values in all directions and at all the distances that the
//! targets have. Nothing assumes a Green's function.

use dense::{Matrix, Random, Scalar};
use rand::RngExt;
use runtime::error::{Kind, Result};
use skeleton::Interpolation;

use super::accuracy::{Accuracy, Row};
use super::boxes::{Steps, Tile, Tiling, add, all_steps};
use super::direct::by_bands;
use super::part::{Part, Target};
use super::samples::Samples;
use super::{BLOCK, Point, select};

/// The points of a box, besides its skeleton, at which each use of the skeleton is tested.
const PROBES: usize = 8;
/// Each set of samples has as many as there are candidates, and this many more.
const EXTRA_SAMPLES: usize = 64;
/// The most candidates of a level. Their samples then take about a gigabyte while they are factored.
const MOST_CANDIDATES: usize = 3000;
/// How many times a skeleton is chosen again, with the fresh samples that it missed.
const CORRECTIONS: usize = 3;
/// The share of its candidates that a level is expected to drop.
const DROPPED: f64 = 0.3;
/// The rough times of a built-in entry, of a user's entry, and of the pivoted QR for each cubed candidate, in
/// multiplications of a matrix product.
const BUILT_IN_COST: f64 = 60.0;
const USER_COST: f64 = 600.0;
const QR_COST: f64 = 8.0;

pub struct Level<T: Scalar> {
    /// From the charges of a leaf's points, or of both halves' skeletons, to those of this skeleton.
    pub interpolation: Interpolation<T>,
    /// The skeleton and then the probes.
    pub points: Vec<Steps>,
    /// The charges on the skeleton that stand for a unit charge at each probe.
    pub probe_charges: Matrix<T>,
}

impl<T: Scalar> Level<T> {
    pub fn rank(&self) -> usize {
        self.interpolation.outputs()
    }

    /// The typical norm of the charges on the skeleton that stand for one unit charge.
    pub fn gain(&self) -> f64 {
        (self.probe_charges.norm() / (self.probe_charges.ncols() as f64).sqrt()).max(1.0)
    }

    fn skeleton(&self) -> &[Steps] {
        &self.points[..self.rank()]
    }
}

pub struct Skeletons<T: Scalar> {
    pub tiling: Tiling,
    /// From the leaves up, as far as they pay.
    pub levels: Vec<Level<T>>,
    pub accuracy: Accuracy,
}

impl<T: Scalar> Skeletons<T> {
    /// The skeletons that speed up a product with that many `columns`, to a relative `accuracy`. There may be none.
    pub fn new(part: &Part<T>, tiling: Tiling, accuracy: f64, columns: usize) -> Result<Self> {
        let mut this = Self { tiling, levels: vec![], accuracy: Accuracy::default() };
        match this.climb(part, accuracy, columns) {
            // The samples are no targets, so the kernel need not be finite there.
            Err(error) if error.kind != Kind::NotFinite => Err(error),
            _ => Ok(this),
        }
    }

    /// The points in the skeleton of `level`, or zero if it has none.
    pub fn rank(&self, level: usize) -> usize {
        self.levels.get(level).map_or(0, Level::rank)
    }

    fn climb(&mut self, part: &Part<T>, accuracy: f64, columns: usize) -> Result<()> {
        let (targets, mut random) = (part.targets.as_chunks().0, dense::random(0));
        let gaps = targets.iter().map(|&target| self.tiling.gap(target));
        let gaps = gaps.fold([f64::INFINITY, 0.0], |[least, most], gap| [least.min(gap), gap.max(most)]);
        for level in 0..self.tiling.shapes.len() {
            let candidates: Vec<Steps> = match self.levels.last() {
                None => all_steps(self.tiling.shapes[0]).collect(),
                Some(below) => {
                    let shifted = below.skeleton().iter().map(|&steps| add(steps, self.tiling.shift(level)));
                    below.skeleton().iter().copied().chain(shifted).collect()
                }
            };
            if !self.pays(part, candidates.len(), columns, &mut random) {
                break;
            }
            let samples = Samples { part, tiling: &self.tiling, level, gaps };
            if level == 0 {
                let nearest = samples.circle(candidates.len() + EXTRA_SAMPLES, &mut random);
                self.accuracy = Accuracy::new(part, accuracy, &nearest, self.tiling.grid.spacing)?;
            }
            let interpolation = self.interpolate(&samples, &candidates, &mut random)?;
            part.job.budget.charge(interpolation.bytes(), "the skeletons of the field")?;
            let points = select(&candidates, &interpolation.kept);
            self.levels.push(Level { interpolation, points, probe_charges: Matrix::zeros(0, 0) });
            self.add_probes(&mut random);
        }
        Ok(())
    }

    /// Whether the next level would save more time than it takes.
    fn pays(&self, part: &Part<T>, candidates: usize, columns: usize, random: &mut Random) -> bool {
        const DRAWS: usize = 256;
        let (level, targets) = (self.levels.len(), part.targets.as_chunks().0);
        let (counts, shape) = (self.tiling.counts(level), self.tiling.shapes[level]);
        let far = (0..DRAWS).filter(|_| {
            let corner = [0, 1].map(|axis| shape[axis] * random.random_range(0..counts[axis]));
            self.tiling.is_far(Tile { level, corner })(targets[random.random_range(0..targets.len())])
        });
        let far_targets = (far.count() * targets.len()) as f64 / DRAWS as f64;
        let (n, boxes, columns) = (candidates as f64, (counts[0] * counts[1]) as f64, columns as f64);
        let entry = if part.term.is_cheap { BUILT_IN_COST } else { USER_COST };
        let saved = boxes * DROPPED * n * (far_targets * (entry + columns) - (1.0 - DROPPED) * n * columns);
        candidates <= MOST_CANDIDATES
            && saved >= (candidates + EXTRA_SAMPLES) as f64 * n * (3.0 * entry + QR_COST * n)
    }

    /// Chooses a skeleton from samples on the circle and beyond, until it serves fresh samples too.
    fn interpolate(
        &self,
        samples: &Samples<T>,
        candidates: &[Steps],
        random: &mut Random,
    ) -> Result<Interpolation<T>> {
        let (part, count) = (samples.part, candidates.len() + EXTRA_SAMPLES);
        // The QR holds about four copies of the samples.
        let values = 8 * part.height() * count * candidates.len();
        part.job.budget.expect(values * size_of::<T>(), "the samples of the kernel")?;
        let circle = self.rows(part, &samples.circle(count, random), candidates)?;
        let mut scattered = || self.rows(part, &samples.scattered(count, random), candidates);
        let mut rows = Matrix::stack(&[circle.view(), scattered()?.view()]);
        let threshold = (count as f64).sqrt();
        for _ in 0..CORRECTIONS {
            let (interpolation, fresh) = (Interpolation::of_columns(rows.clone(), threshold), scattered()?);
            let Some(misses) = interpolation.misses(&fresh, threshold) else { return Ok(interpolation) };
            let sizes = Row::of(misses.view());
            let missed: Vec<usize> = (0..sizes.len()).filter(|&i| sizes[i].size > 1.0).collect();
            rows = Matrix::stack(&[rows.view(), fresh.select_rows(&missed).view()]);
        }
        Ok(Interpolation::of_columns(rows, threshold))
    }

    /// The kernel between samples and candidates, in units of the error that each row is allowed.
    fn rows(&self, part: &Part<T>, samples: &[Point], candidates: &[Steps]) -> Result<Matrix<T>> {
        let sources: Vec<Point> = candidates.iter().map(|&steps| self.tiling.offset(steps)).collect();
        let mut values = Matrix::zeros(part.height() * samples.len(), sources.len());
        by_bands(values.view_mut(), part.height(), BLOCK / sources.len().max(1), &|rows, band| {
            let samples = &samples[rows];
            let mut block = part.block(samples.as_flattened(), sources.as_flattened())?;
            // A row with zeros is not smooth, and no target like it will use the skeleton.
            let weight = |(row, target): (Row, Target)| {
                if row.has_zeros { 0.0 } else { self.accuracy.allowed(row.size, target.at, [0.0; 2]).recip() }
            };
            let weights: Vec<f64> =
                Row::of(block.view()).into_iter().zip(part.targets_at(samples)).map(weight).collect();
            block.scale_rows(&weights);
            block.copy_into(band);
            Ok(())
        })?;
        Ok(values)
    }

    /// Gives the highest level its probes: the corners, which a kink in the kernel crosses first, and random points.
    fn add_probes(&mut self, random: &mut Random) {
        let top = self.levels.len() - 1;
        let shape = self.tiling.shapes[top];
        let corners = all_steps([2, 2]).map(|ends| [0, 1].map(|axis| ends[axis] * (shape[axis] - 1)));
        let others = (0..8 * PROBES).map(|_| shape.map(|side| random.random_range(0..side)));
        let probes: Vec<Steps> = corners
            .chain(others)
            .filter(|steps| !self.levels[top].points.contains(steps))
            .take(PROBES)
            .collect();
        let charges: Vec<Matrix<T>> =
            probes.iter().map(|&probe| self.equivalent_charges(top, probe)).collect();
        let level = &mut self.levels[top];
        level.probe_charges = Matrix::from_fn(level.rank(), probes.len(), |i, j| charges[j][(i, 0)]);
        level.points.extend(probes);
    }

    /// The charges on the skeleton of `level` that stand for a unit charge at `steps`.
    fn equivalent_charges(&self, level: usize, steps: Steps) -> Matrix<T> {
        let interpolation = &self.levels[level].interpolation;
        let mut charges = Matrix::zeros(interpolation.inputs, 1);
        if level == 0 {
            charges[(steps[0] + self.tiling.shapes[0][0] * steps[1], 0)] = T::ONE;
        } else {
            let within = [0, 1].map(|axis| steps[axis] % self.tiling.shapes[level - 1][axis]);
            let half = self.equivalent_charges(level - 1, within);
            charges.paste(if within == steps { 0 } else { half.nrows() }, 0, half.view());
        }
        interpolation.restrict(charges.view())
    }
}
