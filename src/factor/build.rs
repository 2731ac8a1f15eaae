//! The climb through the tree, which factors each class of boxes.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::Instant;

use dense::{Matrix, Scalar, join};
use rayon::prelude::*;

use super::classes::{Class, leaf_coefficients};
use super::estimate;
use super::hierarchy::Frame;
use super::node::Node;
use super::path::{Recursion, Skeletons};
use crate::error::{Error, Result, error};
use crate::runtime::Job;
use crate::skeleton::{Block, Interface, Interpolation};
use crate::tree::BoxKind;

/// The progress of the call when the climb is over.
const CLIMBED: f64 = 0.9;

/// One box's share of the plan.
pub struct Step<'a, T: Scalar> {
    pub outward: &'a Interpolation<T>,
    pub block: &'a Block<T>,
    /// The error allowed in `Z`, which acts as the kernel does.
    pub threshold: f64,
    pub symmetric: bool,
}

impl<T: Scalar> Step<'_, T> {
    /// A leaf's block of `A`.
    pub fn leaf_matrix(&self, [a, b, c]: &[Vec<T>; 3]) -> Matrix<T> {
        let (n, kernel) = (a.len(), self.block.kernel.to_dense());
        let mut matrix = Matrix::from_fn(n, n, |i, j| b[i] * kernel[(i, j)] * c[j]);
        (0..n).for_each(|i| matrix[(i, i)] += a[i]);
        matrix
    }
}

/// What a factored box hands to its parent. Its makers give the box's node too, or `None` if it is singular.
pub trait Remainder<T: Scalar>: Clone + Send {
    fn leaf(step: &Step<T>, coefficients: &[Vec<T>; 3]) -> Option<(Node<T>, Self)>;
    fn merge(step: &Step<T>, interface: &Interface<T>, halves: [Self; 2]) -> Option<(Node<T>, Self)>;
}

/// One factorization under way.
pub struct Plan<'a, T: Scalar> {
    pub job: &'a Job<'a>,
    pub frame: &'a Frame<T>,
    pub classes: &'a [Class],
    pub blocks: &'a mut [Block<T>],
    pub symmetric: bool,
    threshold: f64,
    /// The progress of the call when the climb starts.
    progress: f64,
    recursion: Recursion,
    nodes: Vec<OnceLock<Node<T>>>,
    /// What the boxes of each height took.
    seconds: Mutex<Vec<f64>>,
    /// The points in the boxes that are factored, and in all.
    done: AtomicUsize,
    work: usize,
}

impl<'a, T: Scalar> Plan<'a, T> {
    pub fn new(
        job: &'a Job<'a>,
        skeletons: &'a mut Skeletons<T>,
        symmetric: bool,
        recursion: Recursion,
    ) -> Self {
        let Skeletons { frame, blocks, classes, threshold, progress, .. } = skeletons;
        let kinds = &frame.boxes.kinds;
        Self {
            job,
            frame,
            classes,
            blocks,
            symmetric,
            threshold: *threshold,
            progress: *progress,
            recursion,
            nodes: dense::collect(classes.iter().map(|_| OnceLock::new())),
            seconds: Mutex::new(vec![0.0; kinds[kinds.len() - 1].height + 1]),
            done: AtomicUsize::new(0),
            work: classes.iter().map(|class| kinds[class.link.kind].area()).sum(),
        }
    }

    /// A node for each class, and the seconds for each height.
    pub fn finish(self) -> (Vec<Node<T>>, Vec<f64>) {
        let mut nodes = dense::room(self.nodes.len());
        nodes.extend(self.nodes.into_iter().filter_map(OnceLock::into_inner));
        (nodes, self.seconds.into_inner().unwrap_or_else(PoisonError::into_inner))
    }

    /// Factors the classes that have no node yet. `known` gives the remainders of the others.
    pub fn climb<R: Remainder<T>>(&self, known: &(dyn Fn(usize) -> Option<R> + Sync)) -> Result<()> {
        let open = (0..self.classes.len()).filter(|&class| self.nodes[class].get().is_none());
        let bytes = |class: usize| {
            let kind = self.classes[class].link.kind;
            estimate::node_bytes(&self.frame.shapes[kind], &self.blocks[kind], self.symmetric, self.recursion)
        };
        self.job.budget.expect(open.clone().map(bytes).sum(), "the factor")?;
        let climb = Climb { plan: self, known, shared: Mutex::default() };
        // Shared classes go first, by height. Below each, the rest goes depth first and frees as it climbs.
        let mut tops: Vec<usize> = open.filter(|&class| self.classes[class].uses != 1).collect();
        tops.sort_by_key(|&class| self.kind(class).height);
        for level in tops.chunk_by(|&a, &b| self.kind(a).height == self.kind(b).height) {
            level.par_iter().try_for_each(|&class| {
                let entry = (climb.factor(class)?, self.classes[class].uses);
                climb.shared.lock().unwrap_or_else(PoisonError::into_inner).insert(class, entry);
                Ok(())
            })?;
        }
        Ok(())
    }

    pub fn step(&self, kind: usize) -> Step<'_, T> {
        let (outward, block) = (&self.frame.shapes[kind].interpolation, &self.blocks[kind]);
        Step { outward, block, threshold: self.threshold, symmetric: self.symmetric }
    }

    /// `a`, `b` and `c` in a leaf.
    pub fn coefficients(&self, class: usize) -> [Vec<T>; 3] {
        let Class { link, corner, .. } = self.classes[class];
        leaf_coefficients(&self.frame.boxes, &self.frame.coefficients, link.kind, corner)
    }

    pub fn node(&self, class: usize) -> &Node<T> {
        self.nodes[class].get().expect("halves are factored first")
    }

    /// Takes the node of a class, begun at `start`. Its block is `symmetric` if the kernel is.
    pub fn keep(&self, class: usize, mut node: Node<T>, symmetric: bool, start: Instant) -> Result<()> {
        // A block that is shared is small beside its use, and faster unpacked.
        node.block.seal(symmetric && self.symmetric && !self.frame.is_shared());
        self.job.budget.charge(node.bytes(), "the factor")?;
        self.nodes[class].get_or_init(|| node);
        self.spend(self.classes[class].link.kind, start);
        let (done, from) = (self.done.fetch_add(self.kind(class).area(), Relaxed), self.progress);
        self.job.report(from + (CLIMBED - from) * done as f64 / self.work as f64);
        Ok(())
    }

    /// Frees the block of a kind that is done with.
    pub fn release(&mut self, kind: usize) {
        let bytes = std::mem::replace(&mut self.blocks[kind], Block::dense(Matrix::zeros(0, 0))).bytes();
        self.job.budget.release(bytes);
    }

    /// Counts the time since `start` for the level of `kind`.
    pub fn spend(&self, kind: usize, start: Instant) {
        let height = self.frame.boxes.kinds[kind].height;
        self.seconds.lock().unwrap_or_else(PoisonError::into_inner)[height] += start.elapsed().as_secs_f64();
    }

    pub fn singular(&self, class: usize) -> Error {
        let corner = self.classes[class].corner;
        let (area, first) =
            (self.kind(class).area(), self.frame.order.as_ref().map_or(corner, |order| order[corner]));
        error!(
            Singular,
            "the matrix is singular on a box of {area} unknowns, among them unknown {first} (counting from 0)"
        )
    }

    fn kind(&self, class: usize) -> &BoxKind {
        &self.frame.boxes.kinds[self.classes[class].link.kind]
    }
}

struct Climb<'a, T: Scalar, R> {
    plan: &'a Plan<'a, T>,
    known: &'a (dyn Fn(usize) -> Option<R> + Sync),
    /// The remainders of classes that are used more than once, each with its remaining uses.
    shared: Mutex<HashMap<usize, (R, usize)>>,
}

impl<T: Scalar, R: Remainder<T>> Climb<'_, T, R> {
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
        let (plan, link) = (self.plan, self.plan.classes[class].link);
        let (shape, step) = (&plan.frame.shapes[link.kind], plan.step(link.kind));
        let (start, outcome, symmetric) = if let Some(interface) = &shape.interface {
            let half = |half: usize| self.remainder(link.halves[half]);
            let (first, second) = join(plan.kind(class).area() << 13, || half(0), || half(1));
            let halves = [first?, second?];
            plan.job
                .budget
                .expect(estimate::merge_bytes(shape, step.block, plan.recursion), "merging two boxes")?;
            (Instant::now(), R::merge(&step, interface, halves), true)
        } else {
            let coefficients = plan.coefficients(class);
            (Instant::now(), R::leaf(&step, &coefficients), coefficients[1] == coefficients[2])
        };
        let (node, remainder) = outcome.ok_or_else(|| plan.singular(class))?;
        plan.keep(class, node, symmetric, start).map(|()| remainder)
    }
}
