//! How the outside sees a box. Truncations in `S` and `W` are weighted by that.

use dense::{Matrix, PivotedQr, Scalar};

use super::shapes::Builder;
use super::sites::{Rect, Site};
use super::{ModeCount, Weakness};
use crate::Weights;

/// The rows that a sketch has beyond those that the modes need.
const SPARE_ROWS: usize = 24;
/// Modes are counted up to about this many. Beyond, their share of the skeleton stays as it is.
const COUNTED: usize = 40;

/// The least weight of a mode that matters: its square, times the largest `|b c / a|`, is above the threshold.
pub fn least_mode(threshold: f64, strength: f64) -> f64 {
    2.0 * (threshold / strength).sqrt()
}

impl<T: Scalar> Builder<'_, T> {
    /// The weights of a box that is weakly coupled: by a test, or because a half is, whose skeleton has the
    /// share `inherited` of modes.
    pub(super) fn weights(
        &self,
        sites: &[Site],
        inherited: Option<f64>,
        outside: &[Rect],
    ) -> Option<Weights<T>> {
        let share = inherited.or(self.policy.mode_share(sites.len())).filter(|_| !sites.is_empty())?;
        let sketch = |modes: usize| self.sampler.weights(sites, outside, 5 * modes / 2 + SPARE_ROWS);
        let guess = (share * sites.len() as f64).ceil() as usize;
        let first = sketch(guess);
        let least = least_mode(self.sampler.threshold, self.strength);
        let modes = match inherited {
            Some(_) if guess > COUNTED => guess,
            _ => PivotedQr::new(Matrix::copy_of(first.t()), least).pivots.len(),
        };
        // The modes grow with the perimeter, of which the largest boxes have half closed.
        let [ours, whole] = [self.kind.size, self.boxes.size].map(|[nx, ny]| nx + ny);
        let largest = modes * whole / (2 * ours);
        let weakness = self.policy.weakness(ModeCount {
            modes,
            points: sites.len(),
            largest,
            leaf: self.kind.split.is_none(),
        });
        let few = weakness == Weakness::OwnBasis;
        match inherited {
            Some(_) => {
                Some(Weights { sketch: if modes > guess { sketch(modes) } else { first }, modes, few })
            }
            None => (weakness != Weakness::None).then(|| Weights { sketch: sketch(modes), modes, few }),
        }
    }
}
