//! How the outside sees a box. Truncations in `S` and `W` are weighted by that.

use dense::{Matrix, PivotedQr, Scalar};

use super::proxy::{Rect, Site};
use super::shapes::Builder;
use crate::skeleton::Weights;
use crate::tree::BoxKind;

/// A box with a longer skeleton is not tested for weak coupling: it would have shown in its halves.
const WEAK_UP_TO: usize = 700;
/// The rows that a sketch has beyond those that the modes need.
const SPARE_ROWS: usize = 24;
/// Modes are counted up to about this many. Beyond, their share of the skeleton stays as it is.
const COUNTED: usize = 40;
/// The largest share of modes in the skeleton of a leaf, where the modal form starts.
const SHARE: f64 = 0.5;
/// The modes of the largest box, times the square of their share, compare the cost of the modal form with that of
/// the forms without low rank. It pays up to this value.
const COST: f64 = 34.0;

impl<T: Scalar> Builder<'_, T> {
    /// The weights of a box that is weakly coupled: by a test, or because a half is, whose skeleton has the
    /// share `inherited` of modes.
    pub(super) fn weights(
        &self,
        kind: &BoxKind,
        sites: &[Site],
        inherited: Option<f64>,
        outside: &[Rect],
    ) -> Option<Weights<T>> {
        let candidate = sites.len() <= WEAK_UP_TO && self.crossover.modes > 0;
        if sites.is_empty() || !(candidate || inherited.is_some()) {
            return None;
        }
        let sketch = |modes: usize| {
            self.sampler.weights(sites, outside, self.period(kind), 5 * modes / 2 + SPARE_ROWS)
        };
        let guess = (inherited.unwrap_or(SHARE) * sites.len() as f64).ceil() as usize;
        let first = sketch(guess);
        // A mode matters if the square of its weight, times the strength, is above the threshold.
        let least = 2.0 * (self.sampler.threshold / self.strength).sqrt();
        let modes = match inherited {
            Some(_) if guess > COUNTED => guess,
            _ => PivotedQr::new(Matrix::copy_of(first.t()), least).pivots.len(),
        };
        // The modes grow with the perimeter, of which the largest boxes have half closed.
        let [ours, whole] = [kind.size, self.boxes.size].map(|[nx, ny]| nx + ny);
        let (most, share) = (modes * whole / (2 * ours), modes as f64 / sites.len() as f64);
        let possible = most <= self.crossover.modes;
        let shared =
            possible && kind.split.is_none() && share <= SHARE && most as f64 * share * share <= COST;
        let few = possible && kind.split.is_some() && 3 * modes <= sites.len();
        match inherited {
            Some(_) => Some(Weights { sketch: first, modes, few }),
            None => (few || shared).then(|| Weights { sketch: sketch(modes), modes, few }),
        }
    }
}
