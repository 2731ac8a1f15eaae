//! A medium with all that decides how it goes onto a grid.

use dense::{Complex, Matrix};
use runtime::Job;

use crate::interfaces::Precision;
use crate::lattice::{Lattice, Point};
use crate::{Channel, Medium, Sampler, Survey, World};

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

/// What a grid must hold for the sources and receivers of a call.
#[derive(Clone, Copy, Default)]
pub struct Cover {
    /// Those of the rectangle around the ones that must lie on it. In vacuum none must.
    pub corners: Option<[Point; 2]>,
    /// The length by which the others were judged to be remote, if there are any.
    pub unit: Option<f64>,
}

#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub k: f64,
    pub world: World<'a>,
    pub survey: &'a Survey,
    /// The offsets of points within thin features that an earlier grid has met.
    pub clues: &'a [Point],
    pub accuracy: f64,
    pub cover: Cover,
    /// Whether the result goes to the user's own solver, which has no mesh.
    pub is_for_rule: bool,
}

impl<'a> Subject<'a> {
    /// With an accuracy below the error that a grid of that `spacing` leaves anyway. A resonance magnifies all errors
    /// alike, and a comparison of grids shows only those that fall with the spacing.
    pub fn for_spacing(self, spacing: f64) -> Self {
        let phase = spacing * self.k.max(LEAST_PHASE / self.world.region.longer_side());
        Self { accuracy: (GRID_ERROR * phase.powi(5)).max(FINEST).min(self.accuracy), ..self }
    }

    /// Those of the rectangle that a grid must hold.
    pub fn sides(&self) -> [f64; 2] {
        self.world.surroundings.sides(self.cover.corners)
    }

    /// The shorter side of a pixel, if the medium is an image.
    pub fn pixel(&self) -> Option<f64> {
        let Medium::Pixels(image) = self.world.medium else { return None };
        let [width, height] = self.world.region.sides();
        Some((width / image.size[0] as f64).min(height / image.size[1] as f64))
    }

    pub fn sampler(&self, job: &'a Job<'a>, channel: Channel, lattice: Lattice) -> Sampler<'a> {
        Sampler { job, world: self.world, channel, lattice }
    }

    pub(super) fn precision(&self, channel: Channel) -> Precision {
        let strongest = self.survey.strongest(self.world, channel);
        let strongest = if strongest > 0.0 { strongest.min(1.0) } else { 1.0 };
        Precision {
            relative: (LOCATING * self.accuracy).clamp(PRECISIONS[0], PRECISIONS[1]),
            faint: FAINT * strongest,
            noise: SINGLE_ROUNDING.min(FAINT * FAINT * strongest),
        }
    }

    /// In vacuum, a `window` shrinks to where some `channels` on a `lattice` are not zero, and `margin` cells more. A small
    /// body in a large box is then cheap. An image keeps its empty pixels, for they have derivatives too.
    pub(super) fn trim(
        &self,
        window: Lattice,
        lattice: &Lattice,
        channels: &[&Matrix<Complex>],
        margin: usize,
    ) -> Lattice {
        if !self.world.surroundings.is_vacuum() {
            return window;
        }
        let [nx, ny] = lattice.size;
        let mut bounds = [[nx, 0], [ny, 0]];
        for (y, row) in channels.iter().flat_map(|values| (0..ny).map(|y| (y, values.col(y)))) {
            let is_filled = |value: &Complex| *value != Complex::ZERO;
            if let (Some(first), Some(last)) =
                (row.iter().position(is_filled), row.iter().rposition(is_filled))
            {
                bounds = [
                    [bounds[0][0].min(first), bounds[0][1].max(last)],
                    [bounds[1][0].min(y), bounds[1][1].max(y)],
                ];
            }
        }
        let is_whole = self.pixel().is_some() || bounds[0][0] == nx;
        let filled = lattice.window(bounds.map(|[first, last]| first as isize..last as isize + 1));
        if is_whole { lattice.padded(margin) } else { filled.padded(margin + 1) }
    }
}
