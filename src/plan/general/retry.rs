//! What the next attempt does about a compressed form that failed its check.

use factor::check::least;
use skeleton::general::Sampling;
use tree::Clusters;

use crate::attempt::{ACCEPTED, Attempt, Recursion};

/// The first truncation, as a share of the grid path's. The worst vector gathers the errors of many boxes.
const FIRST_SHARE: f64 = 0.3;
/// The scattering recursion leaves about this times the square of the condition number.
const SCATTERING_ERROR: f64 = 0.01 * f64::EPSILON;
/// A solve halves a residual only if the truncation times the condition number is below about this.
const CONTRACTING_PRODUCT: f64 = 0.03;
/// Leaves beyond this condition number are singular in themselves, which says nothing of the whole matrix.
const SINGULAR_CONDITION: f64 = 1e16;
/// From this one on, the worst leaf may be far worse than those that were tried.
const DOUBTFUL_CONDITION: f64 = 1e7;
/// Leaves that keep at most this share of their points hardly grow with a finer truncation.
const SMOOTH_SHARE: f64 = 0.15;
/// Finer truncations than this start to keep rounding errors.
const FINEST_USEFUL: f64 = 3e-15;
/// A gap of this many truncations comes from entries that the sampling missed.
const UNSAMPLED_TRUNCATIONS: f64 = 200.0;
/// Rounding alone may leave this gap.
const ROUNDING_GAP: f64 = 1e-13;
/// An unknown is pinned if its row or its column holds this share of the gap that is allowed.
const OFFENDING_SHARE: f64 = 0.25;
/// The most unknowns that are pinned after the first miss.
const FIRST_PINNED: usize = 512;
/// Each further miss multiplies that by this.
const PINNED_GROWTH: usize = 4;
/// A gap that the truncation explains has up to this many offenders pinned.
const FEW_OFFENDERS: usize = 64;
/// The densest sampling of the far field, short of all of it.
const MOST_THOROUGHNESS: usize = 64;

/// When every box may sample all others, if pinning cannot serve.
#[derive(Clone, Copy, PartialEq)]
pub enum FullSampling {
    AtOnce,
    AtLast,
    Never,
}

/// The settings of an attempt.
pub struct Retry {
    pub attempt: Attempt,
    pub sampling: Sampling,
    /// The checks so far that found entries which the sampling had missed.
    pub misses: u32,
    /// The unknowns beside the last ones that were pinned.
    pub suspects: Vec<usize>,
}

impl Retry {
    /// For a matrix of about this condition number. Any will do if it is only compressed.
    pub fn first(tolerance: f64, condition: f64) -> Self {
        let is_stable = SCATTERING_ERROR * condition * condition <= tolerance;
        let mut attempt =
            Attempt::first(tolerance, if is_stable { Recursion::Scattering } else { Recursion::Pivoted });
        attempt.truncation *= FIRST_SHARE;
        if condition < SINGULAR_CONDITION {
            attempt.truncation = attempt.truncation.min((CONTRACTING_PRODUCT / condition).max(FINEST_USEFUL));
        }
        Self { attempt, sampling: Sampling::default(), misses: 0, suspects: vec![] }
    }

    /// Takes more digits at once where they are nearly free and may well be needed. The leaves keep `share_kept`.
    pub fn take_free_digits(&mut self, condition: f64, share_kept: f64) {
        if (DOUBTFUL_CONDITION..SINGULAR_CONDITION).contains(&condition) && share_kept <= SMOOTH_SHARE {
            self.attempt.truncation = self.attempt.truncation.min(FINEST_USEFUL);
        }
    }

    /// The relative gap that this attempt may leave. An ill-conditioned matrix has tightened the truncation, and
    /// needs its far entries as well.
    pub fn allowed(&self) -> f64 {
        (ACCEPTED * self.attempt.tolerance)
            .min((UNSAMPLED_TRUNCATIONS * self.attempt.truncation).max(ROUNDING_GAP))
    }

    /// Prepares the next attempt from a relative gap, and the same of each unknown's lines.
    /// Returns false if nothing is left to try.
    pub fn mend(&mut self, gap: f64, lines: &[f64], clusters: &Clusters, full: FullSampling) -> bool {
        let bar = OFFENDING_SHARE * self.allowed();
        let pinned = &self.sampling.pinned;
        let places = clusters.order[..clusters.border.start].iter().zip(0..);
        let offending = places.filter(|&(&i, place)| lines[i] > bar && pinned.binary_search(&place).is_err());
        let most = FIRST_PINNED.saturating_mul(PINNED_GROWTH.saturating_pow(self.misses));
        let offenders = least(offending.map(|(&i, place)| (-lines[i], place)), most.saturating_add(1));
        let is_local = (1..=most).contains(&offenders.len());
        let thoroughness = self.sampling.thoroughness;

        let truncated = gap <= (UNSAMPLED_TRUNCATIONS * self.attempt.truncation).max(ROUNDING_GAP);
        if truncated || thoroughness == usize::MAX {
            if offenders.len() <= FEW_OFFENDERS {
                self.pin(offenders);
            }
            let had_room = !self.attempt.is_finest();
            self.attempt.tighten(gap);
            return had_room;
        }
        // One dense row that was missed shows in every column, so a first miss is answered by pinning alone.
        let is_spread =
            !is_local && (self.misses > 0 || offenders.is_empty() || full == FullSampling::AtOnce);
        if is_spread || most > clusters.order.len() * PINNED_GROWTH {
            self.sampling.thoroughness = match (full, thoroughness) {
                (FullSampling::AtOnce, _) | (FullSampling::AtLast, MOST_THOROUGHNESS) => usize::MAX,
                (FullSampling::Never, MOST_THOROUGHNESS) => return false,
                _ => (4 * thoroughness).max(1),
            };
        }
        self.pin_around(offenders, clusters);
        self.misses += 1;
        true
    }

    /// What misleads the sampling at one point, such as a pole of the map, does so beside it too. So the leaves of the
    /// worst offenders are pinned with them, and the next check reads their siblings.
    fn pin_around(&mut self, mut places: Vec<usize>, clusters: &Clusters) {
        const PINNED_LEAVES: usize = 6;
        let level = clusters.level(clusters.depth);
        let mut leaves = vec![];
        for leaf in places.iter().map(|&place| level.partition_point(|leaf| leaf.range.end <= place)) {
            if leaves.len() < PINNED_LEAVES && !leaves.contains(&leaf) {
                leaves.push(leaf);
            }
        }
        let siblings = leaves.iter().filter_map(|leaf| level.get(leaf ^ 1));
        self.suspects = siblings.flat_map(|leaf| &clusters.order[leaf.range.clone()]).copied().collect();
        places.extend(leaves.iter().flat_map(|&leaf| level[leaf].range.clone()));
        self.pin(places);
    }

    fn pin(&mut self, places: Vec<usize>) {
        let pinned = &mut self.sampling.pinned;
        pinned.extend(places);
        pinned.sort_unstable();
        pinned.dedup();
    }
}
