//! The points at which a skeleton has to match its box: all around it, and at all the distances that the targets have.
//!
//! They are given for a box whose corner lies at the origin.

use std::f64::consts::TAU;

use dense::{Random, Scalar};
use rand::RngExt;

use super::Point;
use super::boxes::{Tile, Tiling, length};
use super::part::Part;

/// The draws that each sample may take, since not all places are far from a box.
const DRAWS: usize = 8;

pub struct Samples<'a, T> {
    pub part: &'a Part<'a, T>,
    pub tiling: &'a Tiling,
    pub level: usize,
    /// The least and the greatest distance of a target from the grid.
    pub gaps: [f64; 2],
}

impl<T: Scalar> Samples<'_, T> {
    /// Evenly spread samples at the least distance. For a Green's function they stand for all others.
    pub fn circle(&self, count: usize, random: &mut Random) -> Vec<Point> {
        (0..count).filter_map(|i| self.sample((i as f64 + 0.3) / count as f64, 0.0, random)).collect()
    }

    /// Random samples. Most are near the box, where fields vary most.
    pub fn scattered(&self, count: usize, random: &mut Random) -> Vec<Point> {
        let draw = |_| self.sample(random.random(), random.random::<f64>().powi(2), random);
        (0..DRAWS * count).filter_map(draw).take(count).collect()
    }

    /// The point at `turns` around the box, unless that is not far from it after all. As `outward` runs from 0 to 1,
    /// its distance runs over those of the targets.
    fn sample(&self, turns: f64, outward: f64, random: &mut Random) -> Option<Point> {
        let Self { part, tiling, level, gaps } = *self;
        let inner = (tiling.reach(level) * (1.0 + 1e-9)).max(gaps[0]);
        let outer = inner.max(gaps[1] + length(tiling.offset(tiling.shapes[tiling.root().level])));
        let (centre, radius) = (tiling.centre(level), inner * (outer / inner).powf(outward));
        let [x, mut y] = [centre[0] + radius * (TAU * turns).cos(), centre[1] + radius * (TAU * turns).sin()];
        let (grid, mut sample) = (&tiling.grid, [x, y]);
        if part.term.is_image {
            // An image kernel may have no meaning beyond its mirror, so it is asked only about heights that occur.
            let height = part.targets[2 * random.random_range(0..part.target_count()) + 1];
            let room = grid.size[1].checked_sub(tiling.shapes[level][1])? as f64 * grid.spacing[1];
            let floor = (height - y).clamp(grid.origin[1], grid.origin[1] + room);
            (y, sample) = (height - floor, [x, height + floor]);
        }
        let is_far = tiling.is_far(Tile { level, corner: [0, 0] });
        let is_free = !part.term.is_image && !grid.is_periodic();
        (is_free || is_far([grid.origin[0] + x, grid.origin[1] + y])).then_some(sample)
    }
}
