//! Factoring one box: a leaf, or the merge of two halves with dense or compressed blocks.
//!
//! Each box has a scattering matrix `S = R c A⁻¹ b Rᵀ`, the inverse of the paper's `E`. With `D` the halves'
//! matrices side by side and `G` the sibling block on the interface,
//! `Z = (I + G PᵀDP)⁻¹ G`, `W = PᵀDRᵀ` and `S = R D Rᵀ − Wᵀ Z W`.

use dense::{MatRef, Matrix, Scalar, add_square_mul, block_diagonal_mul, join, mul};

use super::build::{Remainder, Step};
use super::node::{BothWays, Feedback, Node};
use super::projection;
use crate::hss1d::{Hss, LowRank, Pair, Resolvent, range_of};
use crate::skeleton::{Form, Interface, along_strip};

/// The echo's threshold bounds a Frobenius norm, far above its error on any one field.
const ECHO_SLACK: f64 = 4.0;

/// `S`.
#[derive(Clone)]
pub enum Scattering<T: Scalar> {
    /// Dense, as a single leaf, or compressed.
    Full(Hss<T>),
    /// Right only as the outside sees it.
    Weak(LowRank<T>),
}

impl<T: Scalar> Remainder<T> for Scattering<T> {
    fn leaf(step: &Step<T>, coefficients: &[Vec<T>; 3]) -> Option<(Node<T>, Self)> {
        let node = step.invert_leaf(coefficients)?;
        let scattering = step
            .outward
            .project(&response(node.block.to_dense(), coefficients, step.symmetric), step.symmetric);
        Some((node, Self::Full(Hss::leaf(scattering))))
    }

    fn merge(step: &Step<T>, interface: &Interface<T>, halves: [Self; 2]) -> Option<(Node<T>, Self)> {
        let (node, scattering) = match halves {
            [Self::Full(first), Self::Full(second)] if step.block.form == Form::Compressed => {
                step.compressed(interface, [first, second])?
            }
            [Self::Full(first), Self::Full(second)] => step.dense(interface, [first, second])?,
            halves => return step.merge_weak(interface, halves),
        };
        Some((node, step.weakened(scattering)))
    }
}

/// A leaf's `c A⁻¹ b`, from its `A⁻¹`.
pub fn response<T: Scalar>(mut inverse: Matrix<T>, [_, b, c]: &[Vec<T>; 3], symmetric: bool) -> Matrix<T> {
    for (j, &b) in b.iter().enumerate() {
        inverse.col_mut(j).iter_mut().zip(c).for_each(|(value, &c)| *value = c * *value * b);
    }
    if symmetric && b != c {
        inverse.symmetrize();
    }
    inverse
}

impl<T: Scalar> Step<'_, T> {
    pub(super) fn invert_leaf(&self, coefficients: &[Vec<T>; 3]) -> Option<Node<T>> {
        let (mut inverse, det) =
            dense::solve(self.leaf_matrix(coefficients), &Matrix::identity(self.outward.inputs))?;
        if self.symmetric && coefficients[1] == coefficients[2] {
            inverse.symmetrize();
        }
        Some(Node { block: Hss::leaf(inverse), feedback: Feedback::None, det })
    }

    pub(super) fn resolvent_threshold(&self, interface: &Interface<T>) -> f64 {
        along_strip(self.threshold, interface.points())
    }

    pub(super) fn echo_threshold(&self) -> f64 {
        self.threshold * ECHO_SLACK
    }

    fn dense(&self, interface: &Interface<T>, halves: [Hss<T>; 2]) -> Option<(Node<T>, Hss<T>)> {
        let (sides, halves) = (&interface.sides, halves.map(Hss::into_dense));
        let answers = BothWays::new(self.symmetric, |transposed| {
            [0, 1].map(|half| match transposed {
                false => sides[half].restrict_columns(&halves[half]),
                true => sides[half].restrict_columns(&Matrix::copy_of(halves[half].t())),
            })
        });
        let seen = [0, 1].map(|half| Hss::leaf(sides[half].restrict(answers.get(false)[half].view())));
        let mut node = self.resolve(interface, seen)?;
        let scattering = if self.outward.outputs() == 0 {
            Matrix::zeros(0, 0)
        } else if self.block.form == Form::Dense {
            let scattering = self.eliminate(node.block.to_dense(), halves, &answers);
            node.feedback = Feedback::Answers(answers);
            scattering
        } else {
            let answer = |y: MatRef<T>, transposed: bool| {
                block_diagonal_mul(answers.get(transposed).each_ref().map(Matrix::view), y)
            };
            let hear = |v: MatRef<T>, transposed: bool| {
                block_diagonal_mul(answers.get(!transposed).each_ref().map(Matrix::t), v)
            };
            let correction = self.echo(interface, &mut node, answer, hear);
            projection::dense(&halves, self.outward, correction, self.symmetric)
        };
        Some((node, Hss::leaf(scattering)))
    }

    /// `Z`, from `PᵀSP` for each half.
    fn resolve(&self, interface: &Interface<T>, blocks: [Hss<T>; 2]) -> Option<Node<T>> {
        let resolvent =
            Resolvent { threshold: self.resolvent_threshold(interface), symmetric: self.symmetric };
        let positions = interface.order.clone().unwrap_or_else(|| (0..interface.points()).collect());
        let (inverse, det) = resolvent.of(&self.block.kernel, Pair { blocks, positions })?;
        Some(Node { block: inverse, feedback: Feedback::None, det })
    }

    /// `S` in a small box, from `D P` and `Dᵀ P`.
    fn eliminate(
        &self,
        mut z: Matrix<T>,
        mut halves: [Matrix<T>; 2],
        answers: &BothWays<[Matrix<T>; 2]>,
    ) -> Matrix<T> {
        let [y0, y1] = answers.get(false);
        // D − (D P) Z (Pᵀ D), block by block.
        z.scale(-1.0);
        let (p, k) = (y0.ncols(), y0.nrows());
        let left = [mul(y0.view(), z.rows(0..p)), mul(y1.view(), z.rows(p..z.nrows()))];
        let (ranges, right) = ([0..p, p..z.nrows()], answers.get(true));
        for (half, s) in halves.iter_mut().enumerate() {
            let (left, right) = (left[half].cols(ranges[half].clone()), right[half].t());
            add_square_mul(s, left, right, self.symmetric);
        }
        let mut both = Matrix::block_diagonal(halves[0].view(), halves[1].view());
        let across = |half: usize| mul(left[half].cols(ranges[1 - half].clone()), right[1 - half].t());
        let upper = across(0);
        both.paste(0, k, upper.view());
        if self.symmetric {
            both.paste(k, 0, upper.t())
        } else {
            both.paste(k, 0, across(1).view())
        }
        self.outward.project(&both, self.symmetric)
    }

    /// Gives `node` its echo `Z W`, and returns the factors of `−Wᵀ Z W`. `answer` applies `D P` and `hear`
    /// applies `PᵀD`, or the same with `Dᵀ`.
    ///
    /// The echo only has to be right for fields that can come from outside. Sampling it with such fields
    /// weighs it by the kernel on both sides, and that halves its rank.
    fn echo(
        &self,
        interface: &Interface<T>,
        node: &mut Node<T>,
        answer: impl Fn(MatRef<T>, bool) -> Matrix<T>,
        hear: impl Fn(MatRef<T>, bool) -> Matrix<T>,
    ) -> [Matrix<T>; 2] {
        let outward =
            |y: &Matrix<T>, transposed: bool| self.outward.restrict(answer(y.view(), transposed).view());
        let echo = BothWays::new(self.symmetric, |transposed| {
            let sample =
                |v: MatRef<T>| interface.exchange(&node.block, hear(v, transposed).view(), transposed);
            let left = range_of(interface.points(), &self.block.probes, self.echo_threshold(), sample);
            let right =
                outward(&interface.exchange(&node.block, left.conjugate().view(), !transposed), !transposed);
            [left, right]
        });
        let [left, right] = echo.get(false);
        let mut charges = outward(left, false);
        charges.scale(-1.0);
        let correction = [charges, right.clone()];
        node.feedback = Feedback::Echo(echo);
        correction
    }

    fn compressed(&self, interface: &Interface<T>, halves: [Hss<T>; 2]) -> Option<(Node<T>, Hss<T>)> {
        let (threshold, symmetric) = (self.block.scattering_threshold, self.symmetric);
        let side = |half: usize| {
            let (mut kept, border) = projection::compressed(&halves[half], &interface.sides[half], symmetric);
            kept.add(border, threshold, symmetric);
            kept
        };
        let mut node = self.resolve(interface, join(usize::MAX, || side(0), || side(1)).into())?;
        if self.outward.outputs() == 0 {
            return Some((node, Hss::leaf(Matrix::zeros(0, 0))));
        }
        let d = Hss::merge(halves);
        let answer = |y: MatRef<T>, transposed: bool| {
            let mut field = Matrix::zeros(self.outward.inputs, y.ncols());
            interface.add_spread(&mut field, y);
            d.apply(field.view(), transposed)
        };
        let hear = |v: MatRef<T>, transposed: bool| interface.collect(d.apply(v, transposed).view());
        let ([left, right], (mut scattering, border)) = join(
            usize::MAX,
            || self.echo(interface, &mut node, answer, hear),
            || projection::compressed(&d, self.outward, symmetric),
        );
        scattering.add(border.plus(&LowRank::from_factors(&left, &right, symmetric)), threshold, symmetric);
        Some((node, scattering))
    }
}
