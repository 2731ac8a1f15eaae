//! What the modal boxes of one kind share.

use dense::{Entry, MatMut, MatRef, Matrix, Scalar, add_mul, block_diagonal_mul, mul, sub_mul};
use hss1d::{Body, Hss};
use skeleton::Interface;

use crate::forms::BothWays;

pub struct Modes<T: Scalar> {
    pub coupling: Coupling<T>,
    /// `U` of each half.
    pub bases: [Matrix<T>; 2],
    /// The blocks of `G V` above and below the diagonal.
    pub fields: BothWays<[Matrix<T>; 2]>,
}

/// `G`.
pub enum Coupling<T: Scalar> {
    /// Its block above the diagonal.
    Dense(BothWays<Matrix<T>>),
    Compressed(Hss<T>),
}

impl<T: Scalar> Modes<T> {
    /// Also returns the blocks of `VᵀG V` above and below the diagonal.
    pub fn new(
        interface: &Interface<T>,
        kernel: &Hss<T>,
        bases: [Matrix<T>; 2],
        symmetric: bool,
    ) -> (Self, [Matrix<T>; 2]) {
        let v = [0, 1].map(|half| interface.sides[half].restrict(bases[half].view()));
        let fields = BothWays::new(symmetric, |transposed| interface.across(kernel, &v, transposed));
        let upper = mul(v[0].t(), fields.get(false)[0].view());
        let lower =
            if symmetric { Matrix::copy_of(upper.t()) } else { mul(v[1].t(), fields.get(false)[1].view()) };
        let coupling = match &kernel.body {
            Body::Leaf(g) => Coupling::Dense(BothWays::new(symmetric, |transposed| {
                Matrix::copy_of(g.full().oriented(transposed).split_at(v[0].nrows(), v[0].nrows()).1)
            })),
            Body::Branch(_) => {
                let mut g = kernel.clone();
                g.seal(symmetric);
                Coupling::Compressed(g)
            }
        };
        (Self { coupling, bases, fields }, [upper, lower])
    }

    /// The order of `X`.
    pub fn count(&self) -> usize {
        self.bases[0].ncols() + self.bases[1].ncols()
    }

    pub fn hss_rank(&self) -> usize {
        if let Coupling::Compressed(g) = &self.coupling { g.max_rank() } else { 0 }
    }

    pub fn bytes(&self) -> usize {
        let coupling = match &self.coupling {
            Coupling::Dense(blocks) => blocks.0.iter().map(Matrix::bytes).sum(),
            Coupling::Compressed(g) => g.bytes(),
        };
        coupling + self.fields.0.iter().flatten().chain(&self.bases).map(Matrix::bytes).sum::<usize>()
    }

    /// `G x`.
    pub fn exchange<V: Entry>(&self, interface: &Interface<T>, x: MatRef<V>, transposed: bool) -> Matrix<V> {
        match &self.coupling {
            Coupling::Dense(upper) => {
                antidiagonal_mul([upper.get(transposed).view(), upper.get(!transposed).t()], x)
            }
            Coupling::Compressed(g) => interface.exchange(g, x, transposed),
        }
    }

    /// `VᵀG x`: the modes that charges on the interface excite.
    pub fn excited_within<V: Entry>(&self, x: MatRef<V>, transposed: bool) -> Matrix<V> {
        let [upper, lower] = self.fields.get(!transposed);
        antidiagonal_mul([lower.t(), upper.t()], x)
    }

    /// `Uᵀ v`: the modes that a field on both skeletons excites.
    pub fn excited_by<V: Entry>(&self, v: MatRef<V>) -> Matrix<V> {
        block_diagonal_mul(self.bases.each_ref().map(Matrix::t), v)
    }

    /// `charges −= U c`.
    pub fn remove_charges<V: Entry>(&self, charges: MatMut<V>, c: MatRef<V>) {
        let [u0, u1] = &self.bases;
        let ((g0, g1), (c0, c1)) = (charges.split_at_row_mut(u0.nrows()), c.split_at_row(u0.ncols()));
        sub_mul(g0, u0.view(), c0);
        sub_mul(g1, u1.view(), c1);
    }

    /// `G V c`.
    pub fn field<V: Entry>(&self, c: MatRef<V>, transposed: bool) -> Matrix<V> {
        antidiagonal_mul(self.fields.get(transposed).each_ref().map(Matrix::view), c)
    }
}

/// `[0 upper; lower 0] x`.
fn antidiagonal_mul<T: Scalar, V: Entry>([upper, lower]: [MatRef<T>; 2], x: MatRef<V>) -> Matrix<V> {
    let mut y = Matrix::zeros(upper.nrows() + lower.nrows(), x.ncols());
    let ((y0, y1), (x0, x1)) = (y.view_mut().split_at_row_mut(upper.nrows()), x.split_at_row(lower.ncols()));
    add_mul(y0, upper, x1);
    add_mul(y1, lower, x0);
    y
}
