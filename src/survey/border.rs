//! The unknowns that belong in the root: multipliers, and others whose rows or columns owe nothing to their points.
//! One that is taken by mistake costs little, and one that is overlooked is found by the check.

use std::ops::Range;

use dense::{Scalar, parallel};
use tree::Clusters;

use super::anchors::{ANCHORS, Anchors};
use super::quantile;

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
/// This many crossings of a line are cut down to the next largest.
const CLIPPED: usize = ANCHORS / 4;
/// A crossing below this share of a line's largest does not count towards its being dense.
const FAINT: f64 = 1e-4;
/// Lines, or clusters of them, in one task.
const STRETCH: usize = 256;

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
        // The lines are read in their own order, which is several times faster than that of the tree.
        let mut profiles: Vec<Profile> = dense::collect(diagonal.iter().map(|_| Profile::default()));
        parallel::map(profiles.chunks_mut(STRETCH).enumerate(), |(part, profiles)| {
            for (i, profile) in (part * STRETCH..).zip(profiles) {
                *profile = Profile::new(anchors.crossings(i, way), size);
            }
        });
        let gap = |place: usize, others: Range<usize>| {
            let others = clusters.order[others].iter().map(|&i| &profiles[i]);
            profiles[clusters.order[place]].gap(others)
        };
        let gaps = parallel::map(runs.chunks(STRETCH), |runs| {
            dense::collect(
                runs.iter().flat_map(|run| run.range.clone().map(|place| gap(place, run.range.clone()))),
            )
        });
        let gaps = dense::collect(gaps.into_iter().flatten());
        let bar = FOREIGN.max(OUTSTANDING * quantile(&mut dense::collect(gaps.iter().copied()), 0.9));
        let stands_out = |&place: &usize| {
            let window = place.saturating_sub(WINDOW)..diagonal.len().min(place + WINDOW);
            // An anchor stands out by its own diagonal entry.
            gaps[place] > bar
                && !anchors.unknowns.contains(&clusters.order[place])
                && gap(place, window) > bar
        };
        let foreign = (0..gaps.len()).filter(stands_out).take(most + 1);
        border.extend(if_few(foreign.map(|place| clusters.order[place]).collect()));
    }
    border.sort_unstable();
    border.dedup();
    border
}

/// What a line looks like from far away.
#[derive(Default)]
struct Profile {
    /// Its crossings with the anchors, at unit length.
    direction: [f32; ANCHORS],
    /// Whether most of them matter.
    is_dense: bool,
}

impl Profile {
    fn new(crossings: [f64; ANCHORS], size: f64) -> Self {
        // The largest are cut down, because they come from anchors that happen to be near.
        let mut largest = [0.0; CLIPPED + 1];
        crossings.into_iter().for_each(|crossing| insert(&mut largest, crossing));
        let clipped =
            crossings.map(|crossing| if crossing < largest[CLIPPED] { crossing } else { largest[CLIPPED] });
        let length = dense::norm(&clipped).max(f64::MIN_POSITIVE);
        let matter = clipped.iter().filter(|&&crossing| crossing > FAINT * length).count();
        let direction = clipped.map(|crossing| (crossing * (1.0 / length)) as f32);
        Self { direction, is_dense: 2 * matter > ANCHORS && length > f64::EPSILON.sqrt() * size }
    }

    /// The distance of a dense line to the third nearest of some. The first is itself, and the second may be its twin.
    /// It is zero if it is too small to matter.
    fn gap<'a>(&self, others: impl Iterator<Item = &'a Self>) -> f64 {
        const CLOSE: f64 = FOREIGN / OUTSTANDING;
        if !self.is_dense {
            return 0.0;
        }
        let mut cosines = [0.0; 3];
        for other in others {
            insert(&mut cosines, dense::dot(&self.direction, &other.direction).into());
            if 2.0 - 2.0 * cosines[2] <= CLOSE * CLOSE {
                return 0.0;
            }
        }
        (2.0 - 2.0 * cosines[2]).sqrt()
    }
}

/// Keeps the largest values so far, in descending order.
fn insert<const COUNT: usize>(largest: &mut [f64; COUNT], mut value: f64) {
    for kept in largest {
        // These compile to single instructions, which `max` and `min` do not.
        (*kept, value) =
            (if *kept > value { *kept } else { value }, if *kept < value { *kept } else { value });
    }
}
