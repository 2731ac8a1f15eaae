//! Factoring one box: a leaf, or the merge of two halves with dense or compressed blocks.
//!
//! Each box has a scattering matrix `S = R c A⁻¹ b Rᵀ`, the inverse of the paper's `E`. With `D` the halves'
//! matrices side by side and `G` the sibling block on the interface,
//! `Z = (I + G PᵀDP)⁻¹ G`, `W = PᵀDRᵀ` and `S = R D Rᵀ − Wᵀ Z W`.

use dense::{LogDet, MatRef, Matrix, Scalar, add_mul, add_symmetric_mul, join, mul};

use crate::hss1d::{Hss, LowRank, Reordered, Resolvent, range_of};
use crate::skeleton::{Block, Interface, Interpolation};

/// What is kept for `A`, and for `Aᵀ` too unless the kernel is symmetric.
pub struct BothWays<M>(Vec<M>);

impl<M> BothWays<M> {
    fn new(symmetric: bool, make: impl Fn(bool) -> M) -> Self {
        Self([false, true].into_iter().take(if symmetric { 1 } else { 2 }).map(make).collect())
    }

    pub fn get(&self, transposed: bool) -> &M {
        &self.0[usize::from(transposed) % self.0.len()]
    }
}

/// The charges with which the halves answer a field on their interface.
pub enum Feedback<T> {
    /// Nothing lies outside the box, so nothing asks.
    None,
    /// `S P` for each half, on its own skeleton.
    Dense(BothWays<[Matrix<T>; 2]>),
    /// `R D P = basis · factor`, on the box's skeleton.
    LowRank { basis: Matrix<T>, factor: BothWays<Matrix<T>> },
}

/// What the solve needs of one box.
pub struct Node<T: Scalar> {
    /// A leaf's `A⁻¹`, or `Z`.
    pub inverse: Hss<T>,
    pub feedback: Feedback<T>,
    /// This box's factor of the determinant.
    pub det: LogDet,
}

impl<T: Scalar> Node<T> {
    pub fn bytes(&self) -> usize {
        let feedback = match &self.feedback {
            Feedback::None => 0,
            Feedback::Dense(blocks) => {
                blocks.0.iter().flatten().map(|block| block.bytes() + size_of_val(block)).sum()
            }
            Feedback::LowRank { basis, factor } => {
                basis.bytes() + factor.0.iter().map(Matrix::bytes).sum::<usize>()
            }
        };
        size_of::<Self>() + self.inverse.bytes() + feedback
    }
}

/// One box's share of the plan. Its methods give the node and `S`, or `None` if the box is singular.
pub struct Step<'a, T: Scalar> {
    pub outward: &'a Interpolation<T>,
    pub block: &'a Block<T>,
    /// The error allowed in `Z`, which acts as the kernel does.
    pub threshold: f64,
    pub symmetric: bool,
}

impl<T: Scalar> Step<'_, T> {
    pub fn leaf(&self, [a, b, c]: &[Vec<T>; 3]) -> Option<(Node<T>, Hss<T>)> {
        let (n, kernel) = (a.len(), self.block.kernel.to_dense());
        let mut matrix = Matrix::from_fn(n, n, |i, j| b[i] * kernel[(i, j)] * c[j]);
        (0..n).for_each(|i| matrix[(i, i)] += a[i]);
        let (inverse, det) = dense::solve(matrix, &Matrix::identity(n))?;
        let response = Matrix::from_fn(n, n, |i, j| c[i] * inverse[(i, j)] * b[j]);
        let scattering = Hss::leaf(self.outward.project(&response, self.symmetric));
        Some((Node { inverse: Hss::leaf(inverse), feedback: Feedback::None, det }, scattering))
    }

    pub fn merge(&self, interface: &Interface<T>, halves: [Hss<T>; 2]) -> Option<(Node<T>, Hss<T>)> {
        if interface.compressed { self.compressed(interface, halves) } else { self.dense(interface, halves) }
    }

    fn resolve(&self, interface: &Interface<T>, matrix: Hss<T>) -> Option<Node<T>> {
        // Smooth charges add up along the interface, so Z must be more accurate the longer that is.
        let threshold = self.threshold / (interface.order.len() as f64 / 16.0).sqrt().max(1.0);
        let operand_threshold = self.block.scattering_threshold;
        let resolvent = Resolvent { threshold, operand_threshold, symmetric: self.symmetric };
        let (inverse, det) =
            resolvent.of(&self.block.kernel, &Reordered { matrix, positions: interface.order.clone() })?;
        Some(Node { inverse, feedback: Feedback::None, det })
    }

    fn dense(&self, interface: &Interface<T>, halves: [Hss<T>; 2]) -> Option<(Node<T>, Hss<T>)> {
        let (sides, halves) = (&interface.sides, halves.map(Hss::into_dense));
        let answers = BothWays::new(self.symmetric, |transposed| {
            [0, 1].map(|half| match transposed {
                false => sides[half].restrict_columns(&halves[half]),
                true => sides[half].restrict_columns(&Matrix::copy_of(halves[half].t())),
            })
        });
        let [y0, y1] = answers.get(false);
        let seen =
            Matrix::block_diagonal(sides[0].restrict(y0.view()).view(), sides[1].restrict(y1.view()).view());
        let mut node = self.resolve(interface, Hss::leaf(seen))?;
        if self.outward.outputs() == 0 {
            return Some((node, Hss::leaf(Matrix::zeros(0, 0))));
        }
        // D − (D P) Z (Pᵀ D), block by block.
        let mut z = node.inverse.to_dense();
        z.scale(-1.0);
        let (p, k) = (y0.ncols(), y0.nrows());
        let left = [mul(y0.view(), z.rows(0..p)), mul(y1.view(), z.rows(p..z.nrows()))];
        let (ranges, right) = ([0..p, p..z.nrows()], answers.get(true));
        let mut halves = halves;
        for (half, s) in halves.iter_mut().enumerate() {
            let (left, right) = (left[half].cols(ranges[half].clone()), right[half].t());
            if self.symmetric {
                add_symmetric_mul(s, left, right)
            } else {
                add_mul(s.view_mut(), left, right)
            }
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
        node.feedback = Feedback::Dense(answers);
        Some((node, Hss::leaf(self.outward.project(&both, self.symmetric))))
    }

    fn compressed(&self, interface: &Interface<T>, halves: [Hss<T>; 2]) -> Option<(Node<T>, Hss<T>)> {
        let (threshold, symmetric) = (self.block.scattering_threshold, self.symmetric);
        let side = |half: usize| {
            let (mut kept, border) = project(&halves[half], &interface.sides[half], symmetric);
            kept.add(border, threshold, symmetric);
            kept
        };
        let mut node =
            self.resolve(interface, Hss::merge(join(usize::MAX, || side(0), || side(1)).into()))?;
        if self.outward.outputs() == 0 {
            return Some((node, Hss::leaf(Matrix::zeros(0, 0))));
        }
        let d = Hss::merge(halves);
        let answer = |y: MatRef<T>, transposed: bool| {
            let mut field = Matrix::zeros(self.outward.inputs, y.ncols());
            interface.add_spread(
                &mut field,
                interface.exchange(&node.inverse, &Matrix::copy_of(y), transposed).view(),
            );
            self.outward.restrict(d.apply(field.view(), transposed).view())
        };
        let feedback = || {
            // W always stands beside Z, so only the range of their product matters. An error in that passes
            // through the kernel once, where one in S does so twice and one in Z not at all.
            let threshold = (threshold * self.threshold).sqrt();
            let basis =
                range_of([self.outward.outputs(), interface.order.len()], threshold, symmetric, &answer);
            let dual = self.outward.extend(basis.conjugate().view());
            let factor = BothWays::new(symmetric, |transposed| {
                Matrix::copy_of(interface.collect(d.apply(dual.view(), !transposed).view()).t())
            });
            (basis, factor)
        };
        let ((basis, factor), (mut scattering, border)) =
            join(usize::MAX, feedback, || project(&d, self.outward, symmetric));
        let through = interface.exchange(&node.inverse, &Matrix::copy_of(factor.get(true).t()), false);
        let mut core = mul(factor.get(false).view(), through.view());
        core.scale(-1.0);
        let core = Matrix::block_diagonal(border.core.view(), core.view());
        scattering.add(
            LowRank { basis: Matrix::side_by_side(&[border.basis.view(), basis.view()]), core },
            threshold,
            symmetric,
        );
        node.feedback = Feedback::LowRank { basis, factor };
        Some((node, scattering))
    }
}

/// `R S Rᵀ`, as its two diagonal blocks and the low-rank border between passed points and receivers.
fn project<T: Scalar>(s: &Hss<T>, r: &Interpolation<T>, symmetric: bool) -> (Hss<T>, LowRank<T>) {
    let (passed, n) = (r.passed(), r.outputs());
    let count = n - passed;
    let mut receivers = Matrix::zeros(n, count);
    receivers.paste(passed, 0, Matrix::identity(count).view());
    let spread = r.extend(receivers.view());
    let mut columns =
        BothWays::new(symmetric, |transposed| r.restrict(s.apply(spread.view(), transposed).view()));
    let corner = Matrix::copy_of(columns.get(false).rows(passed..n));
    columns.0.iter_mut().for_each(|block| block.rows_mut(passed..n).fill(T::ZERO));
    let blocks: Vec<_> = [&receivers].into_iter().chain(&columns.0).map(Matrix::view).collect();
    let basis = Matrix::side_by_side(&blocks);
    let mut core = Matrix::zeros(basis.ncols(), basis.ncols());
    core.paste(count, 0, Matrix::identity(count).view());
    core.paste(0, basis.ncols() - count, Matrix::identity(count).view());
    (Hss::merge([s.restrict(&r.kept[..passed]), Hss::leaf(corner)]), LowRank { basis, core })
}
