//! The unknowns that belong in the root: multipliers, and others whose rows or columns owe nothing to their points.
//! One that is taken by mistake costs little, and one that is overlooked is found by the check.

use std::ops::Range;

use dense::Scalar;
use rayon::prelude::*;

use super::anchors::{ANCHORS, Anchors};
use super::quantile;
use crate::tree::Clusters;

/// The most unknowns in a border.
const MOST: usize = 256;
/// Nor does it hold more than one in this many.
const RAREST: usize = 16;
/// A line is first compared with those in its cluster this many levels below the leaves, of 8 to 16 points.
const BELOW_LEAVES: usize = 2;
/// One that stands out there is compared with those within this many places.
const WINDOW: usize = 64;
/// It is foreign if it is this far from all of them, when each has unit length.
const FOREIGN: f64 = 0.05;
/// It must also be this many times further than nine in ten are.
const OUTSTANDING: f64 = 8.0;
/// A crossing below this share of a line's largest does not count towards its being dense.
const FAINT: f64 = 1e-4;

/// `size` is that of a typical row. The result is sorted.
pub fn find<T: Scalar>(clusters: &Clusters, anchors: &Anchors<T>, diagonal: &[f64], size: f64) -> Vec<usize> {
    let most = MOST.min(diagonal.len() / RAREST);
    if most == 0 {
        return vec![];
    }
    let if_few = |unknowns: Vec<usize>| if unknowns.len() <= most { unknowns } else { vec![] };
    // A zero on the diagonal can make its box singular.
    let mut border = if_few((0..diagonal.len()).filter(|&i| diagonal[i] == 0.0).take(most + 1).collect());
    let runs = clusters.level(clusters.depth + BELOW_LEAVES);
    for way in 0..anchors.ways() {
        let profiles = |places: Range<usize>| -> Vec<Profile> {
            clusters.order[places].iter().map(|&i| Profile::new(anchors.crossings(i, way), size)).collect()
        };
        let gaps: Vec<f64> = runs
            .par_iter()
            .flat_map_iter(|run| {
                let run = profiles(run.range.clone());
                (0..run.len()).map(move |i| run[i].gap(&run))
            })
            .collect();
        let bar = FOREIGN.max(OUTSTANDING * quantile(&mut dense::collect(gaps.iter().copied()), 0.9));
        let stands_out = |&place: &usize| {
            let window = place.saturating_sub(WINDOW)..diagonal.len().min(place + WINDOW);
            // An anchor stands out by its own diagonal entry.
            gaps[place] > bar
                && !anchors.unknowns.contains(&clusters.order[place])
                && profiles(place..place + 1)[0].gap(&profiles(window)) > bar
        };
        let foreign = (0..gaps.len()).filter(stands_out).take(most + 1);
        border.extend(if_few(foreign.map(|place| clusters.order[place]).collect()));
    }
    border.sort_unstable();
    border.dedup();
    border
}

/// What a line looks like from far away.
struct Profile {
    /// Its crossings with the anchors, at unit length.
    direction: [f64; ANCHORS],
    /// Whether most of them matter.
    is_dense: bool,
}

impl Profile {
    fn new(crossings: [f64; ANCHORS], size: f64) -> Self {
        // The largest are cut down, because they come from anchors that happen to be near.
        let cap = quantile(&mut { crossings }, 0.75);
        let clipped = crossings.map(|crossing| crossing.min(cap));
        let length = dense::norm(&clipped).max(f64::MIN_POSITIVE);
        let direction = clipped.map(|crossing| crossing / length);
        let matter = direction.iter().filter(|&&crossing| crossing > FAINT).count();
        Self { direction, is_dense: 2 * matter > ANCHORS && length > f64::EPSILON.sqrt() * size }
    }

    /// The distance of a dense line to the third nearest of some. The first is itself, and the second may be its twin.
    fn gap(&self, others: &[Self]) -> f64 {
        if !self.is_dense {
            return 0.0;
        }
        let mut nearest = [0.0f64; 3];
        for other in others {
            let mut cosine = dense::dot(&self.direction, &other.direction);
            nearest.iter_mut().for_each(|best| (*best, cosine) = (best.max(cosine), best.min(cosine)));
        }
        (2.0 - 2.0 * nearest[2]).max(0.0).sqrt()
    }
}
