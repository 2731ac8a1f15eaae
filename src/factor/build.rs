//! The climb through the tree, which factors each class of boxes.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::Instant;

use dense::{Matrix, Scalar, join};
use rayon::prelude::*;

use super::classes::{Class, leaf_coefficients};
use super::hierarchy::Frame;
use super::node::Node;
use super::path::Recursion;
use crate::error::{Result, error};
use crate::runtime::Job;
use crate::skeleton::{Block, Interface, Interpolation};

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

pub struct Plan<'a, T: Scalar> {
    pub job: &'a Job<'a>,
    pub frame: &'a Frame<T>,
    pub classes: &'a [Class],
    pub blocks: &'a [Block<T>],
    /// The stretch of the call's progress that the climb covers.
    pub progress: Range<f64>,
    pub threshold: f64,
    pub symmetric: bool,
    pub recursion: Recursion,
}

struct Climb<'a, T: Scalar, R> {
    plan: &'a Plan<'a, T>,
    nodes: Vec<OnceLock<(Node<T>, f64)>>,
    /// The remainders of classes that are used more than once, each with its remaining uses.
    shared: Mutex<HashMap<usize, (R, usize)>>,
    done: AtomicUsize,
    work: usize,
}

impl<T: Scalar> Plan<'_, T> {
    /// A node for each class, with the seconds that it took.
    pub fn factor<R: Remainder<T>>(&self) -> Result<Vec<(Node<T>, f64)>> {
        let kind = |class: usize| &self.frame.boxes.kinds[self.classes[class].link.kind];
        let every = 0..self.classes.len();
        let (nodes, work) = (
            every.clone().map(|_| OnceLock::new()).collect(),
            every.clone().map(|class| kind(class).area()).sum(),
        );
        let climb =
            Climb::<T, R> { plan: self, nodes, shared: Mutex::default(), done: AtomicUsize::new(0), work };
        // Shared classes go first, by height. Below each, the rest goes depth first and frees as it climbs.
        let mut tops: Vec<usize> = every.filter(|&class| self.classes[class].uses != 1).collect();
        tops.sort_by_key(|&class| kind(class).height);
        for level in tops.chunk_by(|&a, &b| kind(a).height == kind(b).height) {
            level.par_iter().try_for_each(|&class| {
                let entry = (climb.factor(class)?, self.classes[class].uses);
                climb.shared.lock().unwrap_or_else(PoisonError::into_inner).insert(class, entry);
                Ok(())
            })?;
        }
        Ok(climb.nodes.into_iter().filter_map(OnceLock::into_inner).collect())
    }
}

impl<T: Scalar, R: Remainder<T>> Climb<'_, T, R> {
    fn remainder(&self, class: usize) -> Result<R> {
        let mut shared = self.shared.lock().unwrap_or_else(PoisonError::into_inner);
        let Some((remainder, uses)) = shared.remove(&class) else {
            drop(shared);
            return self.factor(class);
        };
        if uses > 1 {
            shared.insert(class, (remainder.clone(), uses - 1));
        }
        Ok(remainder)
    }

    fn factor(&self, number: usize) -> Result<R> {
        let (plan, class) = (self.plan, &self.plan.classes[number]);
        let (shape, kind) = (&plan.frame.shapes[class.link.kind], &plan.frame.boxes.kinds[class.link.kind]);
        let (block, threshold, symmetric) = (&plan.blocks[class.link.kind], plan.threshold, plan.symmetric);
        let step = Step { outward: &shape.interpolation, block, threshold, symmetric };
        let (start, outcome, packable) = if let Some(interface) = &shape.interface {
            let half = |half: usize| self.remainder(class.link.halves[half]);
            let (first, second) = join(kind.area() << 13, || half(0), || half(1));
            let halves = [first?, second?];
            plan.job
                .budget
                .expect(super::estimate::merge_bytes(shape, block, plan.recursion), "merging two boxes")?;
            (Instant::now(), R::merge(&step, interface, halves), symmetric)
        } else {
            let values =
                leaf_coefficients(&plan.frame.boxes, &plan.frame.coefficients, class.link.kind, class.corner);
            (Instant::now(), R::leaf(&step, &values), symmetric && values[1] == values[2])
        };
        let (mut node, remainder) = outcome.ok_or_else(|| {
            let first = plan.frame.order.as_ref().map_or(class.corner, |order| order[class.corner]);
            error!(Singular, "the matrix is singular on a box of {} unknowns, among them unknown {first} (counting from 0)", kind.area())
        })?;
        // A block that is shared is small beside its use, and faster unpacked.
        node.block.seal(packable && !plan.frame.is_shared());
        plan.job.budget.charge(node.bytes(), "the factor")?;
        self.nodes[number].get_or_init(|| (node, start.elapsed().as_secs_f64()));
        plan.job.report(
            self.plan.progress.start
                + (self.plan.progress.end - self.plan.progress.start)
                    * self.done.fetch_add(kind.area(), Relaxed) as f64
                    / self.work as f64,
        );
        Ok(remainder)
    }
}
