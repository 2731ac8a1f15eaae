//! Points that are too far away for the grid to reach, among layers, beside walls or with a period.
//!
//! Such a point is *remote*. Like a direction, it has a wave: the field that it raises in the bare surroundings.
//!
//! | file | job |
//! |---|---|
//! | `mod` | Which points are remote |
//! | `stack` | The exact fields of the layers, for one wavenumber along x |
//! | `contour`, `filon` | The integral over that wavenumber, at a cost that hardly depends on the distance |
//! | `waves` | The waves on a grid |
//! | `pairs` | What passes between two ports without the medium |

mod contour;
mod filon;
mod pairs;
mod stack;
mod waves;

use std::f64::consts::TAU;

use medium::contrast::{Cover, Subject};
use medium::lattice::Point;
use medium::surroundings::{End, Surroundings};
use runtime::Budget;

pub use pairs::Pairs;
pub use waves::Waves;

use crate::ladder::USUAL_BYTES;
use crate::ports::{Site, Wave};
use crate::spacing;
use stack::Stack;

/// The distances from the box and the interfaces, in the zone's units: that of the points which take the waves from the
/// grid, that of the waves, and that beyond which a point is remote.
const TAKING: f64 = 10.0;
const WAVES: f64 = 26.0;
const REMOTE: f64 = 34.0;
/// If the scene chooses its grids, a unit is this share of the first spacing, and the last is expected to be this share.
const UNIT: f64 = 0.5;
const LAST_SPACING: f64 = 0.25;
/// As many nodes of a grid take as long as the integrals do: to begin with, for each point, and for each pair of points.
const NODES_AT_FIRST: f64 = 5e4;
const NODES_PER_POINT: f64 = 100.0;
const NODES_PER_PAIR: f64 = 15.0;
/// The most phase that a wave may gain on its way. A point beyond that comes from mixed units, and its grid is refused.
const FARTHEST: f64 = 1e8;
/// An order whose wavenumber along y is below this share of the whole is at a Wood anomaly. The bare wave of a point may
/// then be far stronger than the field.
const GRAZING: f64 = 0.01;
/// The tolerance of an integrand over that of a solve, and its bounds. Waves that graze an interface nearly cancel.
const INTEGRAND: f64 = 2e-4;
const TOLERANCES: [f64; 2] = [1e-13, 1e-6];

/// The rectangles around the box and the interfaces that tell the points of a call apart. The waves of remote points are
/// cut off at some distance, so the points beyond the innermost rectangle get them from [`Pairs`].
#[derive(Clone, Copy)]
pub struct Zone<'a> {
    surroundings: &'a Surroundings,
    unit: f64,
}

impl<'a> Zone<'a> {
    /// `None` unless the call has remote points.
    pub fn of(subject: &Subject<'a>) -> Option<Self> {
        subject.cover.unit.map(|unit| Self { surroundings: subject.world.surroundings, unit })
    }

    /// The ends along each axis of the rectangle at that `distance`. A period or a wall has none.
    fn around(&self, distance: f64) -> [[f64; 2]; 2] {
        [0, 1].map(|axis| {
            [0, 1].map(|side| {
                let is_open = self.surroundings.ends(axis)[side] == End::Absorbing;
                let margin = if is_open { distance * self.unit } else { f64::INFINITY };
                self.surroundings.extent(axis)[side] + [-margin, margin][side]
            })
        })
    }

    fn holds(&self, distance: f64, offset: Point) -> bool {
        self.around(distance).into_iter().zip(offset).all(|([low, high], x)| low < x && x < high)
    }

    pub fn takes_waves(&self, offset: Point) -> bool {
        self.holds(TAKING, offset)
    }

    pub fn is_remote(&self, offset: Point) -> bool {
        !self.holds(REMOTE, offset)
    }

    /// The rectangle on which the waves are known.
    pub fn of_waves(&self) -> [[f64; 2]; 2] {
        self.around(WAVES)
    }

    /// The one whose points are not remote.
    fn of_grid(&self) -> [[f64; 2]; 2] {
        self.around(REMOTE)
    }

    /// How far a height is from all points that take the waves.
    fn beyond_reach(&self, y: f64) -> f64 {
        let [low, high] = self.around(TAKING)[1];
        (low - y).max(y - high)
    }
}

/// What the grids must hold for some sources and receivers. They hold all points if that is the quicker way, or the only one.
pub fn cover(site: Site, ports: [&[Wave]; 2], spacing: Option<f64>, budget: &Budget) -> Cover {
    let Site { k, region, surroundings } = site;
    let points = || ports.into_iter().flatten().filter_map(Wave::point);
    let all = Cover { corners: surroundings.cover(&mut points()), unit: None };
    let outer = (0..2).map(|side| surroundings.outer(side).index()).filter(|index| index.im < index.re);
    let first = spacing::first(k * outer.map(|index| index.re).fold(1.0, f64::max), region);
    let zone = Zone { surroundings, unit: spacing.unwrap_or(UNIT * first) };
    let count = points().filter(|&offset| zone.is_remote(offset)).count();
    let is_lost = points().any(|[x, y]| k * x.hypot(y) > FARTHEST);
    if is_lost
        || surroundings.is_vacuum()
        || surroundings.is_continued()
        || count == 0
        || !has_waves(k, surroundings)
    {
        return all;
    }
    let near = Cover {
        corners: surroundings.cover(&mut points().filter(|&offset| !zone.is_remote(offset))),
        unit: Some(zone.unit),
    };
    let [with_all, with_near] = [all, near].map(|cover| {
        surroundings
            .sides(cover.corners)
            .map(|side| side / spacing.unwrap_or(LAST_SPACING * first) + REMOTE)
            .iter()
            .product::<f64>()
    });
    let [sources, receivers] = ports.map(|waves| {
        waves.iter().filter_map(Wave::point).filter(|&offset| !zone.takes_waves(offset)).count() as f64
    });
    let integrals = NODES_AT_FIRST + NODES_PER_POINT * count as f64 + NODES_PER_PAIR * sources * receivers;
    // The last grid may well have several times the nodes that are expected.
    let fits =
        budget.could_hold((with_all * USUAL_BYTES * if spacing.is_some() { 1.0 } else { 5.0 }) as usize);
    if with_all <= with_near + integrals && fits { all } else { near }
}

/// Whether the bare surroundings give a point a wave that the integrals can find.
fn has_waves(k: f64, surroundings: &Surroundings) -> bool {
    let stack = Stack::new(k, surroundings, k.recip());
    let step = TAU / (k * surroundings.period());
    let grazes = |side: usize, kx: f64| {
        let own = stack.across(side, 0.0.into());
        let nearest = |sign: f64| kx + step * ((sign * own.re - kx) / step).round();
        [1.0, -1.0]
            .into_iter()
            .any(|sign| stack.across(side, nearest(sign).into()).norm() < GRAZING * own.norm())
    };
    let is_at_anomaly =
        surroundings.phase.is_some_and(|phase| (0..2).any(|side| grazes(side, phase * step / TAU)));
    stack.is_ordinary() && !is_at_anomaly
}

/// That of an integrand, for solves of that `tolerance`. Over the `farthest` distance, loss leaves a field that is far
/// smaller than the integrand.
fn tolerance_of(tolerance: f64, stack: &Stack, farthest: f64) -> f64 {
    (INTEGRAND * tolerance * (-stack.least_loss() * farthest).exp()).clamp(TOLERANCES[0], TOLERANCES[1])
}
