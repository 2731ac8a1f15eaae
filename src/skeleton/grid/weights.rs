//! How the outside sees a box. Truncations in `S` and `W` are weighted by that.

use dense::{Matrix, PivotedQr, Scalar, mul};

use super::proxy::{Rect, Site};
use super::shapes::Builder;
use crate::skeleton::Interpolation;
use crate::tree::BoxKind;

/// A box with a longer skeleton is not tested for weak coupling: it would have shown in its halves.
const WEAK_UP_TO: usize = 700;
/// The rows that a sketch has beyond those that the modes need.
const SPARE_ROWS: usize = 24;

/// What is known of a weakly coupled box.
pub struct Weights<T> {
    /// A sketch of the kernel between the outside and the skeleton.
    pub sketch: Matrix<T>,
    /// About how many modes the box passes to its surroundings.
    pub modes: usize,
}

impl<T: Scalar> Weights<T> {
    /// Up to `count` fields from random densities outside, on the inputs of `interpolation`.
    pub fn probes(&self, interpolation: &Interpolation<T>, count: usize) -> Matrix<T> {
        let rows = self.sketch.nrows();
        let densities = Matrix::random(rows, rows.min(count), &mut dense::random(0));
        interpolation.extend(mul(self.sketch.t(), densities.view()).view())
    }
}

impl<T: Scalar> Builder<'_, T> {
    /// The weights of a box that is weakly coupled: because a half with `inherited` modes is, or by a test.
    pub(super) fn weights(
        &self,
        kind: &BoxKind,
        sites: &[Site],
        inherited: Option<usize>,
        outside: &[Rect],
    ) -> Option<Weights<T>> {
        let candidate = sites.len() <= WEAK_UP_TO && self.crossover.modes > 0;
        if sites.is_empty() || !(candidate || inherited.is_some()) {
            return None;
        }
        let sketch = |rows: usize| self.sampler.weights(sites, outside, self.period(kind), rows + SPARE_ROWS);
        let first = sketch(inherited.map_or(sites.len(), |modes| 5 * modes / 2));
        // A mode matters if the square of its weight, times the strength, is above the threshold.
        let least = 2.0 * (self.sampler.threshold / self.strength).sqrt();
        let modes = PivotedQr::new(Matrix::copy_of(first.t()), least).pivots.len();
        if inherited.is_some() {
            return Some(Weights { sketch: first, modes });
        }
        // The modes grow with the perimeter, of which the largest boxes have half closed.
        let [ours, whole] = [kind.size, self.boxes.size].map(|[nx, ny]| nx + ny);
        let weak = 3 * modes <= sites.len() && modes * whole <= 2 * ours * self.crossover.modes;
        weak.then(|| Weights { sketch: sketch(2 * modes), modes })
    }
}
