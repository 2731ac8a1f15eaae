//! The climb through the tree, which factors each class of boxes.

use std::collections::HashMap;
use std::ops::{Deref, Range};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Instant;

use dense::{LogDet, Scalar, join, parallel};
use factor::forms::{Eliminated, Kept, Remainder, Step, Thresholds};
use factor::recursion::{Frame, Hierarchy};
use operator::Coefficients;
use runtime::Job;
use runtime::error::{Error, Result, error};
use skeleton::Block;
use tree::BoxKind;

use super::classes::{Class, leaf_coefficients};
use super::waiting::Waiting;

/// What the plan lays down for one kind of box.
#[derive(Clone, Copy)]
pub struct Directions {
    pub thresholds: Thresholds,
    /// The memory that each box is expected to keep.
    pub kept_bytes: usize,
    /// The memory that a merge is expected to hold while it runs.
    pub merge_bytes: usize,
}

/// What the plan lays down for a climb.
pub struct Route<'a, T: Scalar> {
    pub frame: &'a Arc<Frame<T>>,
    pub classes: &'a [Class],
    /// By kind.
    pub directions: Vec<Directions>,
    /// Whether to count on a symmetric kernel.
    pub symmetric: bool,
    /// Whether a symmetric block is kept as one triangle.
    pub packed: bool,
    /// The progress of the call at the start and at the end.
    pub progress: Range<f64>,
}

/// One factorization under way, whose boxes keep nodes of the type `N`.
pub struct Climb<'a, T: Scalar, N> {
    pub(super) job: &'a Job<'a>,
    route: Route<'a, T>,
    pub(super) blocks: &'a mut [Block<T>],
    /// The blocks that were handed over.
    waiting: Option<Waiting<T>>,
    nodes: Vec<OnceLock<(N, LogDet)>>,
    /// What the boxes of each height took.
    seconds: Mutex<Vec<f64>>,
    /// The points in the boxes that are factored, and in all.
    done: AtomicUsize,
    work: usize,
}

impl<'a, T: Scalar, N> Deref for Climb<'a, T, N> {
    type Target = Route<'a, T>;

    fn deref(&self) -> &Self::Target {
        &self.route
    }
}

impl<'a, T: Scalar, N: Kept> Climb<'a, T, N> {
    pub fn new(job: &'a Job<'a>, route: Route<'a, T>, blocks: &'a mut [Block<T>]) -> Self {
        let (kinds, classes) = (&route.frame.boxes.kinds, route.classes);
        let heights = route.frame.boxes.heights();
        Self {
            job,
            route,
            blocks,
            waiting: None,
            nodes: dense::collect(classes.iter().map(|_| OnceLock::new())),
            seconds: Mutex::new(vec![0.0; heights]),
            done: AtomicUsize::new(0),
            work: classes.iter().map(|class| kinds[class.link.kind].area()).sum(),
        }
    }

    pub fn finish(self) -> Hierarchy<T, N> {
        let mut parts = (dense::room(self.nodes.len()), dense::room(self.nodes.len()));
        parts.extend(self.nodes.into_iter().filter_map(OnceLock::into_inner));
        Hierarchy {
            frame: self.route.frame.clone(),
            links: dense::collect(self.route.classes.iter().map(|class| class.link)),
            nodes: parts.0,
            dets: parts.1,
            seconds: self.seconds.into_inner().unwrap_or_else(PoisonError::into_inner),
            merge: None,
        }
    }

    /// Lets [`Self::run`] free the block of each kind as soon as all its classes are factored.
    pub fn hand_over_blocks(&mut self) {
        let kinds = dense::collect(self.open().map(|class| self.classes[class].link.kind));
        self.waiting = Some(Waiting::new(self.blocks, kinds.into_iter()));
    }

    /// The classes that have no node yet.
    fn open(&self) -> impl Iterator<Item = usize> {
        (0..self.classes.len()).filter(|&class| self.nodes[class].get().is_none())
    }

    /// Factors the classes that have no node yet. `known` gives the remainders of the others. Returns that of
    /// the root, if there is one.
    pub fn run<R: Remainder<T, Node = N>>(
        &self,
        known: &(dyn Fn(usize) -> Option<R> + Sync),
    ) -> Result<Option<R>> {
        let bytes = |class: usize| self.directions[self.classes[class].link.kind].kept_bytes;
        self.job.budget.expect(self.open().map(bytes).sum(), "the factor")?;
        let descent = Descent { climb: self, known, shared: Mutex::default() };
        // Shared classes go first, by height. Below each, the rest goes depth first and frees as it climbs.
        let mut tops: Vec<usize> = self.open().filter(|&class| self.classes[class].uses != 1).collect();
        dense::sort_indices(&mut tops, &|class| self.kind(class).height);
        for level in tops.chunk_by(|&a, &b| self.kind(a).height == self.kind(b).height) {
            parallel::try_map(level, |&class| -> Result<()> {
                let entry = (descent.factor(class)?, self.classes[class].uses);
                descent.shared.lock().unwrap_or_else(PoisonError::into_inner).insert(class, entry);
                Ok(())
            })?;
        }
        self.classes.len().checked_sub(1).map(|root| descent.remainder(root)).transpose()
    }

    pub fn step(&self, kind: usize) -> Step<'_, T> {
        let (outward, block) = (&self.frame.shapes[kind].interpolation, &self.blocks[kind]);
        Step {
            outward,
            block,
            thresholds: self.directions[kind].thresholds,
            symmetric: self.symmetric,
            packed: self.packed,
        }
    }

    /// `a`, `b` and `c` in a leaf.
    pub fn coefficients(&self, class: usize) -> Coefficients<T> {
        let Class { link, corner, .. } = self.classes[class];
        leaf_coefficients(&self.frame.boxes, &self.frame.coefficients, link.kind, corner)
    }

    pub fn node(&self, class: usize) -> &N {
        &self.nodes[class].get().expect("halves are factored first").0
    }

    /// Takes the node of a class, begun at `start`, and its factor of the determinant.
    pub fn keep(&self, class: usize, node: N, det: LogDet, start: Instant) -> Result<()> {
        self.job.budget.charge(size_of::<N>() + node.bytes(), "the factor")?;
        self.nodes[class].get_or_init(|| (node, det));
        self.spend(self.classes[class].link.kind, start);
        let done = self.done.fetch_add(self.kind(class).area(), Relaxed) as f64 / self.work as f64;
        self.job.report(self.progress.start + (self.progress.end - self.progress.start) * done);
        Ok(())
    }

    /// Frees the block of a kind that is done with.
    pub fn release(&mut self, kind: usize) {
        let bytes = self.blocks[kind].take().bytes();
        self.job.budget.release(bytes);
    }

    /// Counts the time since `start` for the level of `kind`.
    pub fn spend(&self, kind: usize, start: Instant) {
        let height = self.frame.boxes.kinds[kind].height;
        self.seconds.lock().unwrap_or_else(PoisonError::into_inner)[height] += start.elapsed().as_secs_f64();
    }

    pub fn singular(&self, class: usize) -> Error {
        let (corner, Frame { order, crown, .. }) = (self.classes[class].corner, &**self.frame);
        let first = order.as_ref().map_or(corner, |order| order[corner]);
        singular(self.kind(class).area(), crown.as_ref().map_or(first, |crown| crown.unknown(first)))
    }

    fn kind(&self, class: usize) -> &BoxKind {
        &self.frame.boxes.kinds[self.classes[class].link.kind]
    }
}

pub fn singular(area: usize, first: usize) -> Error {
    error!(
        Singular,
        "the matrix is singular on a box of {area} unknowns, among them unknown {first} (counting from 0)"
    )
}

/// Factors a class after those below it, depth first.
struct Descent<'a, T: Scalar, R: Remainder<T>> {
    climb: &'a Climb<'a, T, R::Node>,
    known: &'a (dyn Fn(usize) -> Option<R> + Sync),
    /// The remainders of classes that are used more than once, each with its remaining uses.
    shared: Mutex<HashMap<usize, (R, usize)>>,
}

impl<T: Scalar, R: Remainder<T>> Descent<'_, T, R> {
    fn remainder(&self, class: usize) -> Result<R> {
        let mut shared = self.shared.lock().unwrap_or_else(PoisonError::into_inner);
        let Some((remainder, uses)) = shared.remove(&class) else {
            drop(shared);
            return (self.known)(class).map_or_else(|| self.factor(class), Ok);
        };
        if uses > 1 {
            shared.insert(class, (remainder.clone(), uses - 1));
        }
        Ok(remainder)
    }

    fn factor(&self, class: usize) -> Result<R> {
        let (climb, link) = (self.climb, self.climb.classes[class].link);
        let (shape, block) = (
            &climb.frame.shapes[link.kind],
            climb.waiting.as_ref().and_then(|waiting| waiting.borrow(link.kind)),
        );
        let step = climb.step(link.kind);
        let step = Step { block: block.as_deref().unwrap_or(step.block), ..step };
        let (start, outcome) = if let Some(interface) = &shape.interface {
            let half = |half: usize| self.remainder(link.halves[half]);
            let (first, second) = join(climb.kind(class).area() << 13, || half(0), || half(1));
            let halves = [first?, second?];
            climb.job.budget.expect(climb.directions[link.kind].merge_bytes, "merging two boxes")?;
            (Instant::now(), R::merge(&step, interface, halves))
        } else {
            let coefficients = climb.coefficients(class);
            (Instant::now(), R::leaf(&step, &coefficients))
        };
        if let Some(bytes) = block.and_then(Arc::into_inner).map(|block| block.bytes()) {
            climb.job.budget.release(bytes);
        }
        let Eliminated { node, det, remainder } = outcome.ok_or_else(|| climb.singular(class))?;
        climb.keep(class, node, det, start).map(|()| remainder)
    }
}
