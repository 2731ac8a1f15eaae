//! Factoring kind by kind from the leaves up, for as long as the boxes of a kind share a basis.

use std::time::Instant;

use dense::{LogDet, MatRef, Matrix, Scalar, add_square_mul, mul};
use rayon::prelude::*;

use super::Modes;
use super::basis::{Answers, JointBasis};
use crate::error::Result;
use crate::factor::build::Plan;
use crate::factor::merge::{Scattering, response};
use crate::factor::node::{Feedback, Node};
use crate::hss1d::{Coupled, Hss, LowRank};
use crate::tree::BoxKind;

/// How the boxes of one kind are seen from outside. In each, `S = O X Oᵀ` with the same `O`. For a leaf, `O` is
/// `R` and `X` is `c A⁻¹ b`.
enum Family<T> {
    /// `S ≈ U (M X Mᵀ) Uᵀ`.
    Shared { u: Matrix<T>, m: Matrix<T> },
    /// No small basis serves them all. This is `O`.
    Apart(Matrix<T>),
}

/// Only a kind that was factored has a family, and of those only a merged one has modes.
type Outcome<T> = (Option<Family<T>>, Option<Modes<T>>);

/// For each kind that is factored: its family while a parent needs that, and its modes.
pub struct Families<T: Scalar> {
    families: Vec<Option<Family<T>>>,
    pub modes: Vec<Option<Modes<T>>>,
}

impl<T: Scalar> Families<T> {
    pub fn climb(plan: &mut Plan<T>) -> Result<Self> {
        let (mut climb, frame) = (Self { families: vec![], modes: vec![] }, plan.frame);
        if plan.blocks.iter().all(|block| block.weights.is_none()) {
            return Ok(climb);
        }
        let mut members = vec![vec![]; frame.shapes.len()];
        plan.classes.iter().enumerate().for_each(|(number, class)| members[class.link.kind].push(number));
        for level in frame.boxes.kinds.chunk_by(|a, b| a.height == b.height) {
            let kinds = climb.families.len()..climb.families.len() + level.len();
            let done: Result<Vec<_>> =
                kinds.clone().into_par_iter().map(|kind| climb.factor(plan, kind, &members[kind])).collect();
            for (kind, (family, modes)) in kinds.zip(done?) {
                match family {
                    Some(Family::Shared { .. }) => plan.release(kind),
                    Some(Family::Apart(_)) => {}
                    None => plan.blocks[kind].draw_probes(&frame.shapes[kind]),
                }
                climb.families.push(family);
                climb.modes.push(modes);
            }
            climb.forget_spent(&frame.boxes.kinds);
        }
        Ok(climb)
    }

    /// Frees each family whose parents are all in the modal form.
    fn forget_spent(&mut self, kinds: &[BoxKind]) {
        let open =
            kinds.iter().enumerate().filter(|&(kind, _)| self.modes.get(kind).is_none_or(Option::is_none));
        let needed: Vec<usize> =
            open.flat_map(|(_, kind)| &kind.split).flat_map(|split| split.halves).collect();
        (0..self.families.len())
            .filter(|kind| !needed.contains(kind))
            .for_each(|kind| self.families[kind] = None);
    }

    /// `S` of a class, if that is factored.
    pub fn scattering(&self, plan: &Plan<T>, class: usize) -> Option<Scattering<T>> {
        let kind = plan.classes[class].link.kind;
        let step = plan.step(kind);
        Some(match self.families.get(kind)?.as_ref()? {
            Family::Shared { u, m } => {
                Scattering::Weak(LowRank { basis: u.clone(), core: core(plan, class, m) })
            }
            Family::Apart(_) if self.modes[kind].is_none() => {
                Scattering::Full(Hss::leaf(step.outward.project(&inner(plan, class), step.symmetric)))
            }
            Family::Apart(outward) => step.thinned(outward, &inner(plan, class)),
        })
    }

    /// Factors the classes of a kind, if it is a weak leaf or both of its halves have a shared basis.
    fn factor(&self, plan: &Plan<T>, kind: usize, members: &[usize]) -> Result<Outcome<T>> {
        let (step, start) = (plan.step(kind), Instant::now());
        let shared = |half: usize| match &self.families[half] {
            Some(Family::Shared { u, m }) => Some((u, m)),
            _ => None,
        };
        let halves = plan.frame.boxes.kinds[kind].split.as_ref().map(|split| split.halves.map(shared));
        let (inputs, modes) = match (halves, &plan.frame.shapes[kind].interface) {
            (None, _) if step.block.weights.is_some() => {
                members.par_iter().try_for_each(|&class| {
                    let (start, coefficients) = (Instant::now(), plan.coefficients(class));
                    let node = step.invert_leaf(&coefficients).ok_or_else(|| plan.singular(class))?;
                    plan.keep(class, node, coefficients[1] == coefficients[2], start)
                })?;
                (Matrix::identity(step.outward.inputs), None)
            }
            (Some([Some((u0, m0)), Some((u1, m1))]), Some(interface)) => {
                let (modes, seen) =
                    Modes::new(interface, &step.block.kernel, [u0.clone(), u1.clone()], step.symmetric);
                plan.job.budget.charge(modes.bytes(), "the factor")?;
                plan.spend(kind, start);
                members.par_iter().try_for_each(|&class| {
                    let (start, [first, second]) = (Instant::now(), plan.classes[class].link.halves);
                    let cores = dense::join(
                        m0.ncols().pow(3) * 4,
                        || core(plan, first, m0),
                        || core(plan, second, m1),
                    );
                    let (x, det) =
                        interact(cores.into(), &seen, step.symmetric).ok_or_else(|| plan.singular(class))?;
                    plan.keep(class, Node { block: Hss::leaf(x), feedback: Feedback::None, det }, true, start)
                })?;
                (Matrix::block_diagonal(u0.view(), u1.view()), Some(modes))
            }
            _ => return Ok((None, None)),
        };
        let start = Instant::now();
        let outward = step.outward.restrict(inputs.view());
        let product = |member: usize, v: MatRef<T>, transposed| {
            mul(inner(plan, members[member]).oriented(transposed), v)
        };
        let answers = Answers { boxes: members.len(), product: &product, symmetric: step.symmetric };
        let joint = step.block.weights.as_ref().and_then(|weights| {
            answers.joint_basis(&mul(weights.sketch.view(), outward.view()), step.weak_threshold())
        });
        let family = match joint {
            Some(JointBasis { y, mut m }) => {
                // With columns of unit length, the products of cores and kernels have their physical size.
                let mut u = mul(outward.view(), y.view());
                m.scale_rows(&u.normalize_cols());
                Family::Shared { u, m }
            }
            None => Family::Apart(outward),
        };
        plan.spend(kind, start);
        Ok((Some(family), modes))
    }
}

/// `X`.
fn inner<T: Scalar>(plan: &Plan<T>, class: usize) -> Matrix<T> {
    let block = plan.node(class).block.to_dense();
    match plan.frame.shapes[plan.classes[class].link.kind].interface {
        Some(_) => block,
        None => response(block, &plan.coefficients(class), plan.symmetric),
    }
}

/// `C = M X Mᵀ`.
fn core<T: Scalar>(plan: &Plan<T>, class: usize, m: &Matrix<T>) -> Matrix<T> {
    let (half, mut core) = (mul(m.view(), inner(plan, class).view()), Matrix::zeros(m.nrows(), m.nrows()));
    add_square_mul(&mut core, half.view(), m.t(), plan.symmetric);
    core
}

/// `X = (I + C H)⁻¹ C` and the determinant of `I + C H`, for `C = diag(C₀, C₁)` and `H = [0 H₀; H₁ 0]`.
fn interact<T: Scalar>(
    [c0, c1]: [Matrix<T>; 2],
    [h0, h1]: &[Matrix<T>; 2],
    symmetric: bool,
) -> Option<(Matrix<T>, LogDet)> {
    Coupled::new(mul(c0.view(), h0.view()), mul(c1.view(), h1.view()), symmetric)
        .solve_diagonal(c0.view(), c1.view())
}
