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
/// The largest share of modes in a skeleton for the modal form, and for the weak form.
const SHARES: [f64; 2] = [0.5, 0.34];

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
        let guess = (inherited.unwrap_or(SHARES[0]) * sites.len() as f64).ceil() as usize;
        let first = sketch(guess);
        // A mode matters if the square of its weight, times the strength, is above the threshold.
        let least = 2.0 * (self.sampler.threshold / self.strength).sqrt();
        let modes = match inherited {
            Some(_) if guess > COUNTED => guess,
            _ => PivotedQr::new(Matrix::copy_of(first.t()), least).pivots.len(),
        };
        let [weak, few] = SHARES.map(|share| modes as f64 <= share * sites.len() as f64);
        if inherited.is_some() {
            return Some(Weights { sketch: first, modes, few });
        }
        // The modes grow with the perimeter, of which the largest boxes have half closed.
        let [ours, whole] = [kind.size, self.boxes.size].map(|[nx, ny]| nx + ny);
        let pays = if kind.split.is_none() { weak } else { few };
        (pays && modes * whole <= 2 * ours * self.crossover.modes).then(|| Weights {
            sketch: sketch(modes),
            modes,
            few,
        })
    }
}
