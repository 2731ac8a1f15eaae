//! A tree over any points. Each cluster is halved at its median, across the axis of its widest spread, so
//! the tree is balanced however the points are graded.

use std::ops::Range;

use dense::join;

use super::{BoxKind, Boxes, Geometry, Split};

/// The most points in a leaf box.
const LEAF: usize = 64;
/// Levels of clusters below the leaf boxes. They serve as cells for sampling.
const FINER: usize = 4;
/// The points that are looked at to choose an axis.
const SAMPLE: usize = 32;

/// The smallest box, with sides along the axes, that holds some points.
#[derive(Clone, Copy)]
pub struct Bounds {
    pub low: [f64; 3],
    pub high: [f64; 3],
}

impl Bounds {
    pub fn of(point: [f64; 3]) -> Self {
        Self { low: point, high: point }
    }

    pub fn union(self, other: Self) -> Self {
        Self {
            low: [0, 1, 2].map(|axis| self.low[axis].min(other.low[axis])),
            high: [0, 1, 2].map(|axis| self.high[axis].max(other.high[axis])),
        }
    }

    pub fn sides(&self) -> [f64; 3] {
        [0, 1, 2].map(|axis| self.high[axis] - self.low[axis])
    }

    pub fn centre(&self) -> [f64; 3] {
        [0, 1, 2].map(|axis| self.low[axis].midpoint(self.high[axis]))
    }

    pub fn diameter(&self) -> f64 {
        dense::norm(&self.sides())
    }

    /// The distance to `other` on a torus with these periods.
    pub fn distance(&self, other: &Self, periods: [f64; 3]) -> f64 {
        let spans = self.union(*other).sides();
        dense::norm(&[0, 1, 2].map(|axis| {
            let direct = (other.low[axis] - self.high[axis]).max(self.low[axis] - other.high[axis]);
            direct.min(periods[axis] - spans[axis]).max(0.0)
        }))
    }
}

/// A node of the tree. The root has number 1, and the halves of `n` have `2n` and `2n + 1`.
#[derive(Clone)]
pub struct Cluster {
    pub number: usize,
    /// Its places in the sorted order.
    pub range: Range<usize>,
}

pub struct Clusters {
    /// The unknown at each place.
    pub order: Vec<usize>,
    /// The depth of the leaf boxes.
    pub depth: usize,
}

impl Clusters {
    pub fn new(geometry: &Geometry) -> Self {
        let n = geometry.unknowns();
        let mut clusters =
            Self { order: vec![], depth: n.div_ceil(LEAF).next_power_of_two().ilog2() as usize };
        let mut order = dense::room(n);
        order.extend(0..n);
        clusters.sort(geometry, &clusters.root_of(n), &mut order);
        clusters.order = order;
        clusters
    }

    fn sort(&self, geometry: &Geometry, cluster: &Cluster, unknowns: &mut [usize]) {
        let Some([first, second]) = self.halves(cluster) else { return };
        let axis = widest_axis(geometry, unknowns);
        let along = |&i: &usize| geometry.point(i)[axis];
        unknowns
            .select_nth_unstable_by(first.range.len(), |a, b| along(a).total_cmp(&along(b)).then(a.cmp(b)));
        let (ours, theirs) = unknowns.split_at_mut(first.range.len());
        join(
            cluster.range.len() << 8,
            || self.sort(geometry, &first, ours),
            || self.sort(geometry, &second, theirs),
        );
    }

    fn root_of(&self, n: usize) -> Cluster {
        Cluster { number: 1, range: 0..n }
    }

    pub fn root(&self) -> Cluster {
        self.root_of(self.order.len())
    }

    /// `None` for the finest clusters.
    pub fn halves(&self, Cluster { number, range }: &Cluster) -> Option<[Cluster; 2]> {
        let middle = range.start + range.len() / 2;
        (range.len() > 1 && (number.ilog2() as usize) < self.depth + FINER).then(|| {
            [
                Cluster { number: 2 * number, range: range.start..middle },
                Cluster { number: 2 * number + 1, range: middle..range.end },
            ]
        })
    }

    /// The boxes at each depth, from the leaves to the root.
    pub fn levels(&self) -> Vec<Vec<Cluster>> {
        let next = |level: &Vec<Cluster>| {
            Some(level.iter().filter_map(|cluster| self.halves(cluster)).flatten().collect())
        };
        let mut levels: Vec<_> =
            std::iter::successors(Some(vec![self.root()]), next).take(self.depth + 1).collect();
        levels.reverse();
        levels
    }

    /// The same boxes, each a kind of its own.
    pub fn boxes(&self) -> Boxes {
        let mut kinds: Vec<BoxKind> = dense::room(2 << self.depth);
        for (height, level) in self.levels().into_iter().enumerate() {
            let below = kinds.len().saturating_sub(2 * level.len());
            for (i, cluster) in level.iter().enumerate() {
                let halves = [below + 2 * i, below + 2 * i + 1];
                let split = (height > 0).then(|| Split { axis: 0, at: kinds[halves[0]].area(), halves });
                kinds.push(BoxKind { size: [cluster.range.len(), 1], open: [[true; 2]; 2], height, split });
            }
        }
        Boxes { size: [self.order.len(), 1], kinds }
    }

    /// For each cluster's number, the `union` of what `of` gives for its places.
    pub fn summaries<V: Copy>(&self, of: &impl Fn(usize) -> V, union: &impl Fn(V, V) -> V) -> Vec<V> {
        let mut all = dense::room(2 << (self.depth + FINER));
        all.resize(all.capacity(), of(0));
        self.summarize(&self.root(), &mut all, of, union);
        all
    }

    fn summarize<V: Copy>(
        &self,
        cluster: &Cluster,
        all: &mut [V],
        of: &impl Fn(usize) -> V,
        union: &impl Fn(V, V) -> V,
    ) -> V {
        all[cluster.number] = match self.halves(cluster) {
            Some([first, second]) => {
                union(self.summarize(&first, all, of, union), self.summarize(&second, all, of, union))
            }
            None => cluster.range.clone().map(of).fold(of(cluster.range.start), union),
        };
        all[cluster.number]
    }
}

/// The spread leaves out the outer eighths, or a few far points would have a dense cluster cut into slabs.
fn widest_axis(geometry: &Geometry, unknowns: &[usize]) -> usize {
    let spread = |axis: usize| {
        let mut sample = [0.0; SAMPLE];
        let count = unknowns.len().min(SAMPLE);
        for (i, value) in sample[..count].iter_mut().enumerate() {
            // The offset keeps a regular stride from following one line of a grid.
            let stride = unknowns.len() / count;
            *value = geometry.point(unknowns[i * unknowns.len() / count + (i * i * 7919) % stride])[axis];
        }
        sample[..count].sort_by(f64::total_cmp);
        [count / 8, 0].map(|outer| sample[count - 1 - outer] - sample[outer])
    };
    let spreads = (0..geometry.dim()).map(|axis| (spread(axis), axis));
    spreads.reduce(|best, next| if next.0 > best.0 { next } else { best }).map_or(0, |(_, axis)| axis)
}
