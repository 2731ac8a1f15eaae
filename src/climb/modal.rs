//! Factoring kind by kind from the leaves up, for as long as the boxes of a kind share a basis.

use std::sync::Arc;
use std::time::Instant;

use dense::{MatRef, Matrix, Scalar, add_square_mul, mul, parallel};
use factor::forms::modal::{JointBasis, Modes, Responses};
use factor::forms::{Leaf, ModalMerge, Node, Scattering};
use hss1d::LowRank;
use runtime::error::Result;
use tree::BoxKind;

use super::walk::Climb;

/// How the boxes of one kind are seen from outside. In each, `S = O X Oᵀ` with the same `O`. For a leaf, `O` is
/// `R` and `X` is `c A⁻¹ b`.
enum Family<T> {
    /// `S ≈ U (M X Mᵀ) Uᵀ`.
    Shared { u: Matrix<T>, m: Matrix<T> },
    /// No small basis serves them all. This is `O`.
    Apart(Matrix<T>),
}

/// For each kind that is factored: its family while a parent needs that, and whether it is modal.
pub struct Families<T: Scalar> {
    families: Vec<Option<Family<T>>>,
    modal: Vec<bool>,
}

impl<T: Scalar> Families<T> {
    pub fn none() -> Self {
        Self { families: vec![], modal: vec![] }
    }

    pub fn climb(climb: &mut Climb<T, Node<T>>) -> Result<Self> {
        let mut this = Self::none();
        let frame = climb.frame;
        if climb.blocks.iter().all(|block| block.weights.is_none()) {
            return Ok(this);
        }
        let mut members = vec![vec![]; frame.shapes.len()];
        climb.classes.iter().enumerate().for_each(|(number, class)| members[class.link.kind].push(number));
        for kinds in frame.boxes.levels() {
            let done = parallel::try_map(kinds.clone(), |kind| this.factor(climb, kind, &members[kind]));
            for (kind, family) in kinds.zip(done?) {
                match family {
                    Some(Family::Shared { .. }) => climb.release(kind),
                    Some(Family::Apart(_)) => {}
                    None => climb.blocks[kind].draw_probes(&frame.shapes[kind]),
                }
                this.modal.push(family.is_some() && frame.shapes[kind].interface.is_some());
                this.families.push(family);
            }
            this.forget_spent(&frame.boxes.kinds);
        }
        Ok(this)
    }

    /// Frees each family whose parents are all in the modal form. The root's stays for its remainder.
    fn forget_spent(&mut self, kinds: &[BoxKind]) {
        let open = kinds.iter().enumerate().filter(|&(kind, _)| self.modal.get(kind) != Some(&true));
        let needed: Vec<usize> = open
            .flat_map(|(_, kind)| &kind.split)
            .flat_map(|split| split.halves)
            .chain([kinds.len() - 1])
            .collect();
        (0..self.families.len())
            .filter(|kind| !needed.contains(kind))
            .for_each(|kind| self.families[kind] = None);
    }

    /// `S` of a class, if that is factored.
    pub fn scattering(&self, climb: &Climb<T, Node<T>>, class: usize) -> Option<Scattering<T>> {
        let kind = climb.classes[class].link.kind;
        let step = climb.step(kind);
        Some(match self.families.get(kind)?.as_ref()? {
            Family::Shared { u, m } => {
                Scattering::Weak(LowRank { basis: u.clone(), core: core(climb, class, m) })
            }
            Family::Apart(_) if !self.modal[kind] => Scattering::of_leaf(&step, &inner(climb, class)),
            Family::Apart(outward) => Scattering::thinned(&step, outward, &inner(climb, class)),
        })
    }

    /// Factors the classes of a kind, if it is a weak leaf or both of its halves have a shared basis.
    fn factor(&self, climb: &Climb<T, Node<T>>, kind: usize, members: &[usize]) -> Result<Option<Family<T>>> {
        let (step, start) = (climb.step(kind), Instant::now());
        let shared = |half: usize| match &self.families[half] {
            Some(Family::Shared { u, m }) => Some((u, m)),
            _ => None,
        };
        let halves = climb.frame.boxes.kinds[kind].split.as_ref().map(|split| split.halves.map(shared));
        let inputs = match (halves, &climb.frame.shapes[kind].interface) {
            (None, _) if step.block.weights.is_some() => {
                parallel::try_map(members, |&class| {
                    let (start, coefficients) = (Instant::now(), climb.coefficients(class));
                    let (leaf, det) = Leaf::new(&step, &coefficients).ok_or_else(|| climb.singular(class))?;
                    climb.keep(class, Node::Leaf(leaf), det, start)
                })?;
                Matrix::identity(step.outward.inputs)
            }
            (Some([Some((u0, m0)), Some((u1, m1))]), Some(interface)) => {
                let (modes, seen) =
                    Modes::new(interface, &step.block.kernel, [u0.clone(), u1.clone()], step.symmetric);
                climb.job.budget.charge(modes.bytes(), "the factor")?;
                climb.spend(kind, start);
                let modes = Arc::new(modes);
                parallel::try_map(members, |&class| {
                    let (start, [first, second]) = (Instant::now(), climb.classes[class].link.halves);
                    let cores = dense::join(
                        m0.ncols().pow(3) * 4,
                        || core(climb, first, m0),
                        || core(climb, second, m1),
                    );
                    let (node, det) = ModalMerge::new(&step, &modes, cores.into(), &seen)
                        .ok_or_else(|| climb.singular(class))?;
                    climb.keep(class, Node::Modal(node), det, start)
                })?;
                Matrix::block_diagonal(u0.view(), u1.view())
            }
            _ => return Ok(None),
        };
        let start = Instant::now();
        let outward = step.outward.restrict(inputs.view());
        let product = |member: usize, v: MatRef<T>, transposed| {
            mul(inner(climb, members[member]).oriented(transposed), v)
        };
        let responses = Responses { boxes: members.len(), product: &product, symmetric: step.symmetric };
        let joint = step.block.weights.as_ref().and_then(|weights| {
            responses.joint_basis(&mul(weights.sketch.view(), outward.view()), step.thresholds.modes)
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
        climb.spend(kind, start);
        Ok(Some(family))
    }
}

/// `X`.
fn inner<T: Scalar>(climb: &Climb<T, Node<T>>, class: usize) -> Matrix<T> {
    match climb.node(class) {
        Node::Leaf(leaf) => leaf.response(&climb.coefficients(class), climb.symmetric),
        Node::Modal(node) => node.response.full().into_owned(),
        _ => unreachable!("a family has leaves or modal boxes"),
    }
}

/// `C = M X Mᵀ`.
fn core<T: Scalar>(climb: &Climb<T, Node<T>>, class: usize, m: &Matrix<T>) -> Matrix<T> {
    let (half, mut core) = (mul(m.view(), inner(climb, class).view()), Matrix::zeros(m.nrows(), m.nrows()));
    add_square_mul(&mut core, half.view(), m.t(), climb.symmetric);
    core
}
