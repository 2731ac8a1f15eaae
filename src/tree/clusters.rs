//! A tree over any points. Each cluster is halved at its median, across the axis of its widest spread, so
//! the tree is balanced however the points are graded.
//!
//! The *border* stays outside the tree. It holds unknowns that have no true position, such as multipliers.

use std::ops::Range;

use dense::join;

use super::{BoxKind, Boxes, Geometry, Split};

/// The most unknowns in the smallest leaf box, unless those are fewer points than the number below.
const LEAF: usize = 64;
const LEAF_POINTS: usize = 8;
/// Levels of clusters below those boxes. They serve as cells for sampling.
const FINER: usize = 4;
/// The points that are looked at to choose an axis.
const SAMPLE: usize = 32;

/// A node of the tree. The root has number 1, and the halves of `n` have `2n` and `2n + 1`.
#[derive(Clone)]
pub struct Cluster {
    pub number: usize,
    /// Its places in the sorted order.
    pub range: Range<usize>,
}

pub struct Clusters {
    /// The unknown at each place. The border comes last.
    pub order: Vec<usize>,
    /// The places of the border.
    pub border: Range<usize>,
    /// The factor that takes each coordinate to the units of the tree.
    pub axes: Vec<f64>,
    /// The depth of the smallest leaf boxes.
    pub depth: usize,
    /// The unknowns at a point. They stay together in every box, in their own order.
    components: usize,
}

impl Clusters {
    /// `border` is sorted, holds whole points, and leaves some to the tree.
    pub fn new(geometry: &Geometry, axes: &[f64], border: &[usize]) -> Self {
        let (n, inner) = (geometry.unknowns(), geometry.unknowns() - border.len());
        let components = geometry.components();
        let depth = inner.div_ceil(LEAF.max(LEAF_POINTS * components)).next_power_of_two().ilog2() as usize;
        let mut clusters = Self { order: vec![], border: inner..n, axes: axes.to_vec(), depth, components };
        let mut keyed = dense::room(inner);
        keyed.extend((0..n).filter(|i| border.binary_search(i).is_err()).map(|i| (0.0, i)));
        clusters.sort(geometry, &clusters.root(), &mut keyed);
        clusters.order = dense::collect(keyed.iter().map(|&(_, i)| i).chain(border.iter().copied()));
        clusters
    }

    /// Each unknown has room beside it for the coordinate that it is sorted by.
    fn sort(&self, geometry: &Geometry, cluster: &Cluster, keyed: &mut [(f64, usize)]) {
        let Some([first, second]) = self.halves(cluster) else {
            return keyed.sort_unstable_by_key(|&(_, unknown)| unknown);
        };
        let axis = self.widest_axis(geometry, keyed);
        keyed.iter_mut().for_each(|(key, i)| *key = geometry.coordinate(*i, axis));
        keyed.select_nth_unstable_by(first.range.len(), |a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let (ours, theirs) = keyed.split_at_mut(first.range.len());
        join(
            cluster.range.len() << 8,
            || self.sort(geometry, &first, ours),
            || self.sort(geometry, &second, theirs),
        );
    }

    /// The spread leaves out the outer eighths, or a few far points would have a dense cluster cut into slabs.
    fn widest_axis(&self, geometry: &Geometry, keyed: &[(f64, usize)]) -> usize {
        if geometry.dim() == 1 {
            return 0;
        }
        let (count, mut chosen) = (keyed.len().min(SAMPLE), [0; SAMPLE]);
        for (i, unknown) in chosen[..count].iter_mut().enumerate() {
            // The offset keeps a regular stride from following one line of a grid.
            *unknown = keyed[i * keyed.len() / count + (i * i * 7919) % (keyed.len() / count)].1;
        }
        let spread = |axis: usize| {
            let mut sample = [0.0; SAMPLE];
            sample[..count]
                .iter_mut()
                .zip(chosen)
                .for_each(|(value, i)| *value = geometry.coordinate(i, axis));
            sample[..count].sort_unstable_by(f64::total_cmp);
            [count / 8, 0].map(|outer| (sample[count - 1 - outer] - sample[outer]) * self.axes[axis])
        };
        let spreads = (0..geometry.dim()).map(|axis| (spread(axis), axis));
        spreads.reduce(|best, next| if next.0 > best.0 { next } else { best }).map_or(0, |(_, axis)| axis)
    }

    pub fn root(&self) -> Cluster {
        Cluster { number: 1, range: 0..self.border.start }
    }

    /// Every cluster's number is below this.
    pub fn numbers(&self) -> usize {
        2 << (self.depth + FINER)
    }

    /// `None` for the finest clusters.
    pub fn halves(&self, Cluster { number, range }: &Cluster) -> Option<[Cluster; 2]> {
        let unit = if range.len() > self.components { self.components } else { 1 };
        let middle = range.start + range.len() / unit / 2 * unit;
        (range.len() > 1 && (number.ilog2() as usize) < self.depth + FINER).then(|| {
            [
                Cluster { number: 2 * number, range: range.start..middle },
                Cluster { number: 2 * number + 1, range: middle..range.end },
            ]
        })
    }

    /// The clusters at one depth.
    pub fn level(&self, depth: usize) -> Vec<Cluster> {
        let next = |level: Vec<Cluster>, _| {
            dense::collect(level.iter().filter_map(|cluster| self.halves(cluster)).flatten())
        };
        (0..depth).fold(vec![self.root()], next)
    }

    /// The boxes from `depth` up, each a kind of its own. A border is the last leaf, and joins the tree in a
    /// new root.
    pub fn boxes(&self, depth: usize) -> Boxes {
        let kind = |points: usize, height: usize, split: Option<Split>| BoxKind {
            size: [points, 1],
            open: [[true; 2]; 2],
            height,
            split,
        };
        let merged = |kinds: &[BoxKind], halves: [usize; 2]| {
            let [first, second] = halves.map(|half| &kinds[half]);
            let split = Split { axis: 0, at: first.area(), halves };
            kind(first.area() + second.area(), first.height + 1, Some(split))
        };
        let mut kinds: Vec<BoxKind> = dense::room((2 << depth) + 1);
        kinds.extend(self.level(depth).iter().map(|leaf| kind(leaf.range.len(), 0, None)));
        let mut level = 0..kinds.len();
        kinds.extend((!self.border.is_empty()).then(|| kind(self.border.len(), 0, None)));
        while level.len() > 1 {
            let start = kinds.len();
            level.step_by(2).for_each(|first| kinds.push(merged(&kinds, [first, first + 1])));
            level = start..kinds.len();
        }
        if !self.border.is_empty() {
            kinds.push(merged(&kinds, [level.start, 1 << depth]));
        }
        Boxes { size: [self.order.len(), 1], kinds }
    }
}
