//! Skeletons for any points and any matrix, from its entries alone.
//!
//! The levels are done one after another. A box is compressed against the points that are still active in
//! the other boxes of its level, so the work for a box does not grow with the number of unknowns.

mod balanced;
mod fitting;
mod outward;
mod proxy;
mod samples;
mod strata;
mod surroundings;
mod top;

use std::ops::{AddAssign, Range};

use dense::{Matrix, Scalar, parallel};

pub use balanced::BalancedKernel;

use operator::Proxy;
use runtime::error::Result;
use survey::Survey;
use tree::Cluster;

use super::{Block, Charges, Interface, Interpolation, Shape, Sink};
use surroundings::Surroundings;

/// Boxes that are built between two visits to the sink, which reports progress and counts memory.
const GROUP: usize = 256;
/// A level of this many boxes tries few samples, first on half as many, and goes on while they serve one in three.
const MANY_BOXES: usize = 16;
/// The boxes that stand for their level in a trial.
const TRIAL: usize = 3;

/// An active point. Its variables are scaled by `weight`, the size of the charge that it carries.
#[derive(Clone, Copy)]
struct Site {
    /// Its place in the sorted order.
    place: usize,
    weight: f64,
}

impl Site {
    /// Points that stand for themselves alone.
    fn plain(places: Range<usize>) -> impl Iterator<Item = Self> {
        places.map(|place| Self { place, weight: 1.0 })
    }
}

struct Skeleton<T: Scalar> {
    sites: Vec<Site>,
    charges: Charges<T>,
}

/// How far the sampling goes beyond what the distances call for.
#[derive(Default)]
pub struct Sampling {
    /// Zero, or how many samples each stretch as large as the box gets, however far away it lies.
    pub thoroughness: usize,
    /// The sorted places that every box samples.
    pub pinned: Vec<usize>,
}

/// What some boxes took, and what they achieved.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub boxes: usize,
    /// Their points before and after compression.
    pub inputs: usize,
    pub outputs: usize,
    /// Those for which few samples served, because the kernel is smooth there.
    pub smooth: usize,
    /// The entries that they sampled.
    pub entries: usize,
    /// The sum of rows times columns times rank over their interpolative decompositions.
    pub volume: f64,
}

impl Tally {
    pub fn share_kept(&self) -> f64 {
        self.outputs as f64 / self.inputs.max(1) as f64
    }

    fn of_fit<T: Scalar>(rows: usize, fit: &Interpolation<T>) -> Self {
        Self { volume: rows as f64 * fit.inputs as f64 * fit.outputs() as f64, ..Self::default() }
    }

    fn of_box<T: Scalar>(outward: &Interpolation<T>) -> Self {
        Self { boxes: 1, inputs: outward.inputs, outputs: outward.outputs(), ..Self::default() }
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.boxes += other.boxes;
        self.smooth += other.smooth;
        self.inputs += other.inputs;
        self.outputs += other.outputs;
        self.entries += other.entries;
        self.volume += other.volume;
    }
}

/// What follows a level.
#[derive(Clone, Copy, PartialEq)]
pub enum Next {
    Compress,
    /// One dense block takes what is left.
    Finish,
    /// The skeletons are given up.
    Abandon,
}

pub struct Builder<'a, T> {
    pub kernel: &'a BalancedKernel<'a, T>,
    pub proxy: Option<&'a Proxy<T>>,
    pub survey: &'a Survey,
    pub sampling: &'a Sampling,
    /// The error allowed in the balanced kernel.
    pub threshold: f64,
}

type Built<T> = (Skeleton<T>, Shape<T>, Block<T>, Tally);

impl<T: Scalar> Builder<'_, T> {
    /// Compresses a few of the boxes at `depth`, as leaves.
    #[inline(never)]
    pub fn try_leaves(&self, depth: usize) -> Result<Tally> {
        let clusters = &self.survey.clusters;
        let (level, surroundings) =
            (clusters.level(depth), self.surroundings(Site::plain(clusters.root().range)));
        // A few large boxes are costly and much alike.
        let count = TRIAL.min(level.len().div_ceil(16));
        let trials = parallel::try_map(0..count, |i| {
            let cluster = &level[(5 * i + 2) * level.len() / (5 * count)];
            self.outward(&surroundings, cluster, &self.inputs(cluster, None), false)
        });
        let mut total = Tally::default();
        for (outward, tally) in trials? {
            total += tally;
            total += Tally::of_box(&outward);
        }
        Ok(total)
    }

    /// Builds each box from the leaves at `depth` up, in the order of `Clusters::boxes`. `decide` is told of each
    /// level. The border's leaf holds `shift` times the identity, and products round in proportion to that.
    #[inline(never)]
    pub fn skeletonize(
        &self,
        depth: usize,
        shift: f64,
        decide: &mut dyn FnMut(Tally) -> Next,
        sink: Sink<T>,
    ) -> Result<()> {
        let mut below: Vec<Skeleton<T>> = vec![];
        for level in (0..=depth).rev().map(|depth| self.survey.clusters.level(depth)) {
            let halves = |i: usize| below.get(2 * i..2 * i + 2).map(|pair| [&pair[0], &pair[1]]);
            let sites = |(i, cluster): (usize, &Cluster)| self.inputs(cluster, halves(i));
            let surroundings = self.surroundings(level.iter().enumerate().flat_map(sites));
            let (mut skeletons, mut total) = (dense::room(level.len()), Tally::default());
            let mut presumed_smooth = level.len() >= MANY_BOXES
                && self.sampling.thoroughness == 0
                && self.sampling.pinned.is_empty()
                && !self.survey.has_edge;
            while skeletons.len() < level.len() {
                let count = if skeletons.is_empty() && presumed_smooth { MANY_BOXES / 2 } else { GROUP };
                let group = skeletons.len()..level.len().min(skeletons.len() + count);
                let built = parallel::try_map(group, |i| {
                    self.build(&surroundings, &level[i], halves(i), presumed_smooth)
                });
                for (skeleton, shape, block, tally) in built? {
                    skeletons.push(skeleton);
                    total += tally;
                    sink(shape, block)?;
                }
                presumed_smooth &= 3 * total.smooth >= total.boxes;
            }
            if std::mem::replace(&mut below, skeletons).is_empty() {
                self.border_leaf(shift, sink)?;
            }
            match decide(total) {
                Next::Compress => {}
                Next::Finish => break,
                Next::Abandon => return Ok(()),
            }
        }
        self.top(&below, shift, sink)
    }

    fn surroundings(&self, sites: impl Iterator<Item = Site>) -> Surroundings<'_> {
        Surroundings::new(&self.survey.clusters, &self.kernel.importance, &self.sampling.pinned, sites)
    }

    fn inputs(&self, cluster: &Cluster, halves: Option<[&Skeleton<T>; 2]>) -> Vec<Site> {
        match halves {
            Some([first, second]) => [&first.sites[..], &second.sites].concat(),
            None => Site::plain(cluster.range.clone()).collect(),
        }
    }

    fn build(
        &self,
        surroundings: &Surroundings,
        cluster: &Cluster,
        halves: Option<[&Skeleton<T>; 2]>,
        presumed_smooth: bool,
    ) -> Result<Built<T>> {
        let (sites, seed) = (self.inputs(cluster, halves), cluster.number as u64);
        let (mut interpolation, mut tally) = self.outward(surroundings, cluster, &sites, presumed_smooth)?;
        tally += Tally::of_box(&interpolation);
        let (charges, interface, kernel) = match halves {
            Some(halves) => {
                let (interface, kernel) = self.interface(halves.map(|half| &half.sites[..]), &mut tally)?;
                (Charges::side_by_side(halves.map(|half| &half.charges), seed), Some(interface), kernel)
            }
            None => (Charges::new(sites.len(), seed), None, self.kernel.diagonal_block(&sites)?),
        };
        let charges = charges.through(&mut interpolation);
        let site = |(&i, scale): (&usize, &f64)| Site { weight: sites[i].weight / scale, ..sites[i] };
        let sites = interpolation.kept.iter().zip(&interpolation.scale).map(site).collect();
        Ok((Skeleton { sites, charges }, Shape { interpolation, interface }, Block::dense(kernel), tally))
    }

    /// The points of each half that the other needs, and the sibling block on them.
    fn interface(
        &self,
        [first, second]: [&[Site]; 2],
        tally: &mut Tally,
    ) -> Result<(Interface<T>, Matrix<T>)> {
        let (upper, lower) = self.kernel.both_ways(first, second)?;
        let lower = lower.unwrap_or_else(|| Matrix::copy_of(upper.t()));
        let side = |direct: &Matrix<T>, reverse: &Matrix<T>| {
            let samples = Matrix::stack(&[direct.view(), reverse.t()][..self.kernel.ways()]);
            Interpolation::of_columns(samples, self.threshold)
        };
        let work = first.len() * second.len().pow(2);
        let (ours, theirs) = dense::join(work, || side(&lower, &upper), || side(&upper, &lower));
        tally.entries += self.kernel.ways() * first.len() * second.len();
        *tally += Tally::of_fit(self.kernel.ways() * second.len(), &ours);
        *tally += Tally::of_fit(self.kernel.ways() * first.len(), &theirs);
        let kernel = Matrix::antidiagonal(
            upper.select(&ours.kept, &theirs.kept).view(),
            lower.select(&theirs.kept, &ours.kept).view(),
        );
        Ok((Interface { sides: [ours, theirs], order: None }, kernel))
    }
}
