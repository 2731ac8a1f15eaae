//! Adding a low-rank matrix to an HSS matrix, and recompressing it in the same pass up the tree.

use dense::{MatRef, Matrix, PivotedQr, Scalar, Square, add_mul, add_square_mul, adjoint_mul, join, mul};

use super::{Body, Hss, LowRank};

struct Update<'a, T> {
    core: &'a Matrix<T>,
    threshold: f64,
    symmetric: bool,
}

/// A node's old basis, and its rows of the update's basis, both in terms of its new basis.
struct Rebased<T> {
    old: Matrix<T>,
    update: Matrix<T>,
}

impl<T: Scalar> Hss<T> {
    /// Adds `term`, and drops from each basis whatever couples more weakly than `threshold`.
    /// `symmetric` promises that the core of `term` is.
    #[inline(never)]
    pub fn add(&mut self, mut term: LowRank<T>, threshold: f64, symmetric: bool) {
        term.normalize();
        let update = Update { core: &term.core, threshold, symmetric };
        self.absorb(term.basis.view(), &update, true);
    }

    fn absorb(&mut self, rows: MatRef<T>, update: &Update<T>, root: bool) -> Rebased<T> {
        // First into the coordinates that this node's basis is written in.
        let (old, new, coupled) = match &mut self.body {
            Body::Leaf(block) => {
                let coupled = mul(rows, update.core.view());
                let mut sum = std::mem::replace(block, Square::Full(Matrix::zeros(0, 0))).into_full();
                add_square_mul(&mut sum, coupled.view(), rows.transpose(), update.symmetric);
                *block = Square::Full(sum);
                (self.basis.clone(), Matrix::copy_of(rows), coupled)
            }
            Body::Branch(branch) => {
                let ranges = [branch.coefficients(0), branch.coefficients(1)];
                let [first, second] = &mut branch.halves;
                let (rows0, rows1) = rows.split_at_row(first.order());
                let work = 4 * rows.nrows() * rows.ncols().pow(2);
                let (first, second) =
                    join(work, || first.absorb(rows0, update, false), || second.absorb(rows1, update, false));
                let new = Matrix::stack(&[first.update.view(), second.update.view()]);
                let coupled = mul(new.view(), update.core.view());
                let (coupled0, coupled1) = coupled.view().split_at_row(first.update.nrows());
                branch.upper = rebase(&branch.upper, &first, coupled0, &second);
                branch.lower = rebase(&branch.lower, &second, coupled1, &first);
                let [old0, old1] = [(&first, 0), (&second, 1)]
                    .map(|(half, side)| mul(half.old.view(), self.basis.rows(ranges[side].clone())));
                (Matrix::stack(&[old0.view(), old1.view()]), new, coupled)
            }
        };
        (self.basis, self.strengths) = if root {
            (Matrix::zeros(old.nrows(), 0), vec![])
        } else {
            let mut weighted = old.clone();
            weighted.scale_cols(&self.strengths);
            let mirrored = (!update.symmetric).then(|| mul(new.view(), update.core.t()));
            let blocks: Vec<_> =
                [&weighted, &coupled].into_iter().chain(&mirrored).map(Matrix::view).collect();
            let qr = PivotedQr::new(Matrix::side_by_side(&blocks), update.threshold);
            (qr.q, qr.r.row_norms())
        };
        Rebased {
            old: adjoint_mul(self.basis.view(), old.view()),
            update: adjoint_mul(self.basis.view(), new.view()),
        }
    }
}

/// The block between two halves in their new bases, with the update's share added.
fn rebase<T: Scalar>(
    block: &Matrix<T>,
    rows: &Rebased<T>,
    coupled: MatRef<T>,
    cols: &Rebased<T>,
) -> Matrix<T> {
    let mut sum = mul(coupled, cols.update.t());
    add_mul(sum.view_mut(), mul(rows.old.view(), block.view()).view(), cols.old.t());
    sum
}
