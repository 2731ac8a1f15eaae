//! `Z = (I + G A)⁻¹ G` for HSS matrices `G` and `A`, as an HSS matrix over the tree of `G`.
//!
//! Split both into their diagonal halves and a low-rank rest: `G = G₀ + U Γ Uᵀ`, `A = A₀ + V Λ Vᵀ`.
//! With `Z₀` from the halves, the Woodbury identity gives
//!
//! ```text
//! Z = Z₀ + L (I + C H)⁻¹ C Rᵀ       L = [(I − Z₀A₀) U, −Z₀V]      C = diag(Γ, −Λ)
//!                                   H = [Uᵀ(A₀L + [0 V]); VᵀL]
//! ```
//!
//! where `R` is the `L` of the transposes. Neither `G` nor `A` needs an inverse.

use dense::{LogDet, MatRef, Matrix, Scalar, add_mul, join, mul};

use super::{Body, Hss, LowRank};

/// An HSS matrix with its rows and columns in another order.
pub struct Reordered<T: Scalar> {
    pub matrix: Hss<T>,
    /// For each index, where it lies in `matrix`.
    pub positions: Vec<usize>,
}

impl<T: Scalar> Reordered<T> {
    fn apply(&self, x: MatRef<T>, transposed: bool) -> Matrix<T> {
        let x = Matrix::scatter_rows(x.nrows(), &self.positions, x);
        self.matrix.apply(x.view(), transposed).select_rows(&self.positions)
    }

    /// The diagonal blocks before and after `middle`.
    fn split(&self, middle: usize) -> [Self; 2] {
        [&self.positions[..middle], &self.positions[middle..]].map(|wanted| {
            let mut sorted = wanted.to_vec();
            sorted.sort_unstable();
            let positions =
                wanted.iter().map(|position| sorted.partition_point(|other| other < position)).collect();
            Self { matrix: self.matrix.restrict(&sorted), positions }
        })
    }
}

/// How to compute a resolvent.
pub struct Resolvent {
    /// The error allowed in `Z`.
    pub threshold: f64,
    /// The error allowed in `A`.
    pub operand_threshold: f64,
    /// Whether `G` and `A` both are.
    pub symmetric: bool,
}

impl Resolvent {
    /// `Z` and the determinant of `I + G A`, or `None` if that or one of its diagonal blocks is singular.
    pub fn of<T: Scalar>(&self, g: &Hss<T>, a: &Reordered<T>) -> Option<(Hss<T>, LogDet)> {
        let branch = match &g.body {
            Body::Leaf(g) => {
                let (z, det) = resolve(&g.full(), &a.matrix.to_dense().select(&a.positions, &a.positions))?;
                return Some((Hss::leaf(z), det));
            }
            Body::Branch(branch) => branch,
        };
        let (n, middle) = (g.order(), branch.halves[0].order());
        let halves = a.split(middle);
        let (first, second) = join(
            usize::MAX,
            || self.of(&branch.halves[0], &halves[0]),
            || self.of(&branch.halves[1], &halves[1]),
        );
        let (first, second) = (first?, second?);
        let mut z = Hss::merge([first.0, second.0]);
        let diagonal = |x: MatRef<T>, transposed: bool| {
            let (x0, x1) = x.split_at_row(middle);
            Matrix::stack(&[halves[0].apply(x0, transposed).view(), halves[1].apply(x1, transposed).view()])
        };
        let mut u = branch.off_diagonal();
        let mut v = LowRank::from_products(n, self.operand_threshold, self.symmetric, |x, transposed| {
            // One half at a time: the difference of two full products would be mostly rounding.
            let (x0, x1) = x.split_at_row(middle);
            let both = a.apply(Matrix::block_diagonal(x0, x1).view(), transposed);
            let (from_first, from_second) = both.view().split_at_col(x.ncols());
            Matrix::stack(&[from_second.subrows(0, middle), from_first.subrows(middle, n - middle)])
        });
        u.balance();
        v.balance();
        v.core.scale(-1.0);

        let side = |transposed: bool| {
            let charges =
                Matrix::side_by_side(&[diagonal(u.basis.view(), transposed).view(), v.basis.view()]);
            let mut side = Matrix::zeros(n, charges.ncols());
            side.paste(0, 0, u.basis.view());
            side.add_scaled(-1.0, &z.apply(charges.view(), transposed));
            side
        };
        let left = side(false);
        let mut above = mul(diagonal(u.basis.view(), true).t(), left.view());
        add_mul(above.view_mut().subcols_mut(u.basis.ncols(), v.basis.ncols()), u.basis.t(), v.basis.view());
        let h = Matrix::stack(&[above.view(), mul(v.basis.t(), left.view()).view()]);
        let (core, det) = resolve(&Matrix::block_diagonal(u.core.view(), v.core.view()), &h)?;
        let term = if self.symmetric {
            LowRank { basis: left, core }
        } else {
            LowRank::from_factors(&left, &core, &side(true))
        };
        z.add(term, self.threshold, self.symmetric);
        Some((z, first.1 + second.1 + det))
    }
}

fn resolve<T: Scalar>(g: &Matrix<T>, a: &Matrix<T>) -> Option<(Matrix<T>, LogDet)> {
    let mut system = Matrix::identity(g.nrows());
    add_mul(system.view_mut(), g.view(), a.view());
    dense::solve(system, g)
}
