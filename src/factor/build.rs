//! The climb through the tree. Boxes of one kind with the same coefficients are factored once.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hasher};
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::Instant;

use dense::{Scalar, join};
use rayon::prelude::*;

use super::hierarchy::{Frame, Link};
use super::merge::{Scattering, Step};
use super::node::Node;
use crate::error::{Result, error};
use crate::operator::Coefficients;
use crate::runtime::Job;
use crate::skeleton::Block;
use crate::tree::Boxes;

/// A class of boxes that have the same factor.
pub struct Class {
    pub link: Link,
    /// The first unknown of one such box.
    corner: usize,
    /// How often it is a half of another class.
    uses: usize,
}

/// The classes, each after those of its halves.
pub fn classify<T: Scalar>(boxes: &Boxes, coefficients: &Coefficients<T>) -> Vec<Class> {
    let mut sorter = Sorter { boxes, coefficients, classes: vec![], known: HashMap::new() };
    sorter.class(boxes.kinds.len() - 1, 0);
    sorter.classes
}

fn leaf_coefficients<T: Scalar>(
    boxes: &Boxes,
    all: &Coefficients<T>,
    kind: usize,
    corner: usize,
) -> [Vec<T>; 3] {
    all.all()
        .map(|coefficient| boxes.unknowns(&boxes.kinds[kind], corner).map(|i| coefficient.at(i)).collect())
}

struct Sorter<'a, T> {
    boxes: &'a Boxes,
    coefficients: &'a Coefficients<T>,
    classes: Vec<Class>,
    known: HashMap<(usize, [usize; 2]), usize>,
}

impl<T: Scalar> Sorter<'_, T> {
    fn class(&mut self, kind: usize, corner: usize) -> usize {
        let (boxes, coefficients) = (self.boxes, self.coefficients);
        let (constant, split) = (coefficients.are_constant(), &boxes.kinds[kind].split);
        if let (true, Some(&class)) = (constant, self.known.get(&(kind, [0; 2]))) {
            return class;
        }
        let values = |corner| leaf_coefficients(boxes, coefficients, kind, corner);
        let key = match split {
            Some(split) => [
                self.class(split.halves[0], corner),
                self.class(split.halves[1], corner + boxes.shift(split)),
            ],
            None => {
                let mut hasher = DefaultHasher::new();
                values(corner).iter().for_each(|values| hasher.write(bytemuck::cast_slice(values)));
                [hasher.finish() as usize, 0]
            }
        };
        let (halves, key) =
            (if split.is_some() { key } else { [0; 2] }, (kind, if constant { [0; 2] } else { key }));
        match self.known.get(&key) {
            Some(&class) if split.is_some() || values(self.classes[class].corner) == values(corner) => class,
            _ => {
                split.iter().flat_map(|_| halves).for_each(|half| self.classes[half].uses += 1);
                self.classes.push(Class { link: Link { kind, halves }, corner, uses: 0 });
                self.known.insert(key, self.classes.len() - 1);
                self.classes.len() - 1
            }
        }
    }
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
}

struct Climb<'a, T: Scalar> {
    plan: &'a Plan<'a, T>,
    nodes: Vec<OnceLock<(Node<T>, f64)>>,
    /// The scattering matrices of classes that are used more than once, each with its remaining uses.
    shared: Mutex<HashMap<usize, (Scattering<T>, usize)>>,
    done: AtomicUsize,
    work: usize,
}

impl<T: Scalar> Plan<'_, T> {
    /// A node for each class, with the seconds that it took.
    pub fn factor(&self) -> Result<Vec<(Node<T>, f64)>> {
        let kind = |class: usize| &self.frame.boxes.kinds[self.classes[class].link.kind];
        let every = 0..self.classes.len();
        let (nodes, work) = (
            every.clone().map(|_| OnceLock::new()).collect(),
            every.clone().map(|class| kind(class).area()).sum(),
        );
        let climb = Climb { plan: self, nodes, shared: Mutex::default(), done: AtomicUsize::new(0), work };
        // Shared classes go first, by height. Below each, the rest goes depth first and frees S as it climbs.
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

impl<T: Scalar> Climb<'_, T> {
    fn scattering(&self, class: usize) -> Result<Scattering<T>> {
        let mut shared = self.shared.lock().unwrap_or_else(PoisonError::into_inner);
        let Some((scattering, uses)) = shared.remove(&class) else {
            drop(shared);
            return self.factor(class);
        };
        if uses > 1 {
            shared.insert(class, (scattering.clone(), uses - 1));
        }
        Ok(scattering)
    }

    fn factor(&self, number: usize) -> Result<Scattering<T>> {
        let (plan, class) = (self.plan, &self.plan.classes[number]);
        let (shape, kind) = (&plan.frame.shapes[class.link.kind], &plan.frame.boxes.kinds[class.link.kind]);
        let (block, threshold, symmetric) = (&plan.blocks[class.link.kind], plan.threshold, plan.symmetric);
        let step = Step { outward: &shape.interpolation, block, threshold, symmetric };
        let (start, outcome, packable) = if let Some(interface) = &shape.interface {
            let half = |half: usize| self.scattering(class.link.halves[half]);
            let (first, second) = join(kind.area() << 13, || half(0), || half(1));
            let halves = [first?, second?];
            plan.job.budget.expect(super::estimate::merge_bytes(shape, block), "merging two boxes")?;
            (Instant::now(), step.merge(interface, halves), symmetric)
        } else {
            let values =
                leaf_coefficients(&plan.frame.boxes, &plan.frame.coefficients, class.link.kind, class.corner);
            (Instant::now(), step.leaf(&values), symmetric && values[1] == values[2])
        };
        let (mut node, scattering) = outcome.ok_or_else(|| {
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
        Ok(scattering)
    }
}
