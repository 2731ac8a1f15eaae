//! The pivoted factor: larger and slower than the scattering form, but stable however ill-conditioned the
//! matrix or its boxes are. It inverts no box.
//!
//! A box has equations `D x + U v = f`, where `v` is the field on its skeleton, and sends out the charges
//! `Vᵀx`. `U` has few columns, so most equations can be combined to be free of `v`. Those are whole equations of
//! the system, and Gaussian elimination may choose their pivots among all the unknowns of the box. The
//! equations and unknowns that are left go to the parent.

mod passes;

use dense::{LogDet, Lu, MatMut, MatRef, Matrix, ReborrowMut, Scalar, add_mul};
use hss1d::Hss;
use operator::Coefficients;
use skeleton::{Form, Interface, Interpolation};
use stream::stored_fields;

use super::{Eliminated, Kept, Ranks, Remainder, Step};

/// The elimination in one box.
pub struct Stage<T: Scalar> {
    /// Makes the equations that are free of `v`. The ones that it drops are left for the parent.
    pub equations: Interpolation<T>,
    /// Its transpose makes the solutions of those equations for zero data. The unknowns that it drops are
    /// the pivots.
    pub unknowns: Interpolation<T>,
    /// The transpose of the block of those equations and the pivots.
    pub pivots: Lu<T>,
    /// What the pivots add to the other equations, and to the charges.
    pub effects: [Matrix<T>; 2],
    /// A leaf has none.
    pub siblings: Option<Siblings<T>>,
}

/// How the charges of each half enter the equations of the other.
pub struct Siblings<T: Scalar> {
    /// `G`.
    pub kernel: Hss<T>,
    /// `U P` of each half.
    pub incoming: [Matrix<T>; 2],
}

impl<T: Scalar> Kept for Stage<T> {
    fn bytes(&self) -> usize {
        let incoming = self.siblings.iter().flat_map(|siblings| &siblings.incoming);
        let matrices = self.effects.iter().chain(incoming).chain([&self.pivots.0]);
        self.equations.bytes()
            + self.unknowns.bytes()
            + self.siblings.as_ref().map_or(0, |siblings| siblings.kernel.bytes())
            + matrices.map(Matrix::bytes).sum::<usize>()
    }

    fn ranks(&self) -> Ranks {
        Ranks {
            hss: self.siblings.as_ref().map_or(0, |siblings| siblings.kernel.max_rank()),
            ..Ranks::default()
        }
    }
}

/// The equations that a box has left.
#[derive(Clone)]
pub struct Reduced<T: Scalar> {
    d: Matrix<T>,
    u: Matrix<T>,
    v: Matrix<T>,
}

stored_fields!(Reduced<T> { d, u, v });

impl<T: Scalar> Remainder<T> for Reduced<T> {
    type Node = Stage<T>;

    fn leaf(step: &Step<T>, coefficients: &Coefficients<T>) -> Option<Eliminated<Stage<T>, Self>> {
        let spread = step.outward.extend(Matrix::identity(step.outward.outputs()).view());
        let [u, v] = [(&coefficients.b, false), (&coefficients.c, true)].map(|(side, transposed)| {
            let mut basis = spread.clone();
            (0..basis.ncols()).for_each(|j| side.multiply(0, basis.col_mut(j), transposed));
            basis
        });
        Self { d: step.leaf_matrix(coefficients), u, v }.eliminate(None)
    }

    fn merge(
        step: &Step<T>,
        interface: &Interface<T>,
        halves: [Self; 2],
    ) -> Option<Eliminated<Stage<T>, Self>> {
        let both = |[first, second]: [&Matrix<T>; 2]| Matrix::block_diagonal(first.view(), second.view());
        let incoming = [0, 1].map(|half| interface.sides[half].restrict_columns(&halves[half].u));
        let outgoing = [0, 1].map(|half| interface.sides[half].restrict_columns(&halves[half].v));
        let [first, second] = halves;
        let (mut d, middle) = (both([&first.d, &second.d]), first.d.nrows());
        let g = interface.by_halves(&step.block.kernel);
        let starts = [[0, 0], [middle, incoming[0].ncols()]];
        // The field in each half comes from the other alone, except in a dense top.
        for [to, from] in [[0, 1], [1, 0], [0, 0], [1, 1]].into_iter().take(if step.block.form == Form::Top {
            4
        } else {
            2
        }) {
            let ((u, [row, g_row]), (v, [col, g_col])) =
                ((&incoming[to], starts[to]), (&outgoing[from], starts[from]));
            let mut fields = Matrix::zeros(v.nrows(), u.ncols());
            add_banded_mul(fields.view_mut(), v, g.t().submatrix(g_col, g_row, v.ncols(), u.ncols()));
            add_banded_mul(d.view_mut().submatrix_mut(row, col, u.nrows(), v.nrows()), u, fields.t());
        }
        drop(g);
        let [u, v] = [[&first.u, &second.u], [&first.v, &second.v]]
            .map(|bases| step.outward.restrict_columns(&both(bases)));
        let mut kernel = step.block.kernel.clone();
        kernel.seal(step.packed);
        Self { d, u, v }.eliminate(Some(Siblings { kernel, incoming }))
    }
}

impl<T: Scalar> Reduced<T> {
    /// `None` shows that the whole matrix is singular.
    fn eliminate(self, siblings: Option<Siblings<T>>) -> Option<Eliminated<Stage<T>, Self>> {
        let Self { d, u, v } = self;
        // A box that only passes its points on has no free equations.
        let equations = if u.ncols() >= u.nrows() {
            Interpolation::all_or_none(u.nrows(), false)
        } else {
            let rows = Interpolation::of_columns(Matrix::copy_of(u.t()), 0.0);
            difference(rows.dropped, rows.kept, Matrix::copy_of(rows.shares.t()))
        };
        let (pivots, mut order, shares, det) =
            Lu::of_tall(Matrix::copy_of(equations.restrict(d.view()).t()))?;
        let unknowns = difference(order.split_off(equations.outputs()), order, shares);
        // The equations were moved as well: the free ones to the front.
        let swaps: usize = equations.kept.iter().enumerate().map(|(place, row)| row - place).sum();
        let det = det + LogDet::of_swaps(swaps);

        let left = d.select_rows(&equations.dropped);
        let effects =
            [left.select_cols(&unknowns.dropped), Matrix::copy_of(v.select_rows(&unknowns.dropped).t())];
        let reduced = Self {
            d: unknowns.restrict_columns(&left),
            u: u.select_rows(&equations.dropped),
            v: unknowns.restrict(v.view()),
        };
        let node = Stage { equations, unknowns, pivots, effects, siblings };
        Some(Eliminated { node, det, remainder: reduced })
    }
}

/// `c += a b`, skipping the rows where a band of the columns of `a` is zero. The bases that reach a dense top are
/// block diagonal.
fn add_banded_mul<T: Scalar>(mut c: MatMut<T>, a: &Matrix<T>, b: MatRef<T>) {
    const BAND: usize = 96;
    for start in (0..a.ncols()).step_by(BAND) {
        let (band, mut rows) = (start..a.ncols().min(start + BAND), [a.nrows(), 0]);
        for column in band.clone().map(|j| a.col(j)) {
            rows[0] = column[..rows[0]].iter().position(|&value| value != T::ZERO).unwrap_or(rows[0]);
            rows[1] +=
                column[rows[1]..].iter().rposition(|&value| value != T::ZERO).map_or(0, |last| last + 1);
        }
        let (first, count) = (rows[0], rows[1].saturating_sub(rows[0]));
        add_mul(
            c.rb_mut().subrows_mut(first, count),
            a.cols(band.clone()).subrows(first, count),
            b.subrows(start, band.len()),
        );
    }
}

/// The map `x ↦ x[kept] − shares · x[dropped]`.
fn difference<T: Scalar>(kept: Vec<usize>, dropped: Vec<usize>, mut shares: Matrix<T>) -> Interpolation<T> {
    shares.scale(-1.0);
    let (inputs, scale) = (kept.len() + dropped.len(), vec![1.0; kept.len()]);
    Interpolation { inputs, kept, dropped, scale, shares, moments: None }
}
