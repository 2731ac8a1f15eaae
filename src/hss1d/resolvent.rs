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

use super::{Body, Branch, Coupled, Hss, LowRank};

/// A correction that leaves more than this of a defect started from too few digits.
const GAIN: f64 = 1e-2;

/// A block diagonal `A`, with its rows and columns in the order of `G`.
#[derive(Clone)]
pub struct Pair<T: Scalar> {
    pub blocks: [Hss<T>; 2],
    /// For each index of `G`, where it lies in the blocks. These ascend within each leaf of `G`.
    pub positions: Vec<usize>,
}

impl<T: Scalar> Pair<T> {
    fn apply(&self, x: MatRef<T>, transposed: bool) -> Matrix<T> {
        let x = Matrix::scatter_rows(x.nrows(), &self.positions, x);
        let mut y = Matrix::zeros(x.nrows(), x.ncols());
        let middle = self.blocks[0].order();
        let ((x0, x1), (y0, y1)) = (x.view().split_at_row(middle), y.view_mut().split_at_row_mut(middle));
        let [first, second] = &self.blocks;
        join(usize::MAX, || first.add_product(y0, x0, transposed), || second.add_product(y1, x1, transposed));
        y.select_rows(&self.positions)
    }

    /// The diagonal blocks before and after `middle`.
    fn split(&self, middle: usize) -> [Self; 2] {
        let boundary = self.blocks[0].order();
        [&self.positions[..middle], &self.positions[middle..]].map(|wanted| {
            let mut sorted = wanted.to_vec();
            sorted.sort_unstable();
            let positions =
                wanted.iter().map(|position| sorted.partition_point(|other| other < position)).collect();
            let (first, second) = sorted.split_at(sorted.partition_point(|&i| i < boundary));
            let second: Vec<usize> = second.iter().map(|i| i - boundary).collect();
            Self { blocks: [self.blocks[0].restrict(first), self.blocks[1].restrict(&second)], positions }
        })
    }
}

/// How to compute a resolvent.
pub struct Resolvent {
    /// The error allowed in `Z`.
    pub threshold: f64,
    /// Whether `G` and `A` both are.
    pub symmetric: bool,
}

impl Resolvent {
    /// `Z` and the determinant of `I + G A`, or `None` if that is singular.
    /// `G` must be zero between indices of the same block of `A`.
    #[inline(never)]
    pub fn of<T: Scalar>(&self, g: &Hss<T>, a: Pair<T>) -> Option<(Hss<T>, LogDet)> {
        match &g.body {
            Body::Leaf(g) => dense_resolvent(&g.full(), a.blocks.map(Hss::into_dense), self.symmetric)
                .map(|(z, det)| (Hss::leaf(z), det)),
            Body::Branch(branch) => self.by_halves(g, branch, &a).or_else(|| self.whole(g, a)),
        }
    }

    /// `None` if a half is too close to singular.
    fn by_halves<T: Scalar>(&self, g: &Hss<T>, branch: &Branch<T>, a: &Pair<T>) -> Option<(Hss<T>, LogDet)> {
        let halves = a.split(branch.halves[0].order());
        let half = |side: usize| self.of(&branch.halves[side], halves[side].clone());
        let (first, second) = join(usize::MAX, || half(0), || half(1));
        let (first, second) = (first?, second?);
        let mut z = Hss::merge([first.0, second.0]);
        let across = self.off_diagonal(g, a, halves[0].positions.len());
        // The true `G A` has no trace. That of the truncated one would enter the determinant unweighted.
        let seen = mul(across.basis.t(), g.apply(across.basis.view(), false).view());
        let trace: T = (0..seen.nrows())
            .map(|i| (0..seen.nrows()).map(|j| seen[(i, j)] * across.core[(j, i)]).sum())
            .sum();
        let spurious = LogDet { log_abs: -trace.to_complex().re, phase: -trace.to_complex().im };
        let (term, det) = self.join_halves(branch, &halves, &z, across)?;
        z.add(term.truncated(self.threshold, self.symmetric), self.threshold, self.symmetric);
        self.correct(&mut z, g, a).then_some((z, first.1 + second.1 + det + spurious))
    }

    /// The same without cutting, as a single leaf.
    fn whole<T: Scalar>(&self, g: &Hss<T>, a: Pair<T>) -> Option<(Hss<T>, LogDet)> {
        let mut by_block: Vec<usize> = (0..a.positions.len()).collect();
        dense::sort_indices(&mut by_block, &|i| a.positions[i]);
        let (z, det) = dense_resolvent(
            &g.to_dense().select(&by_block, &by_block),
            a.blocks.map(Hss::into_dense),
            self.symmetric,
        )?;
        Some((Hss::leaf(z.select(&a.positions, &a.positions)), det))
    }

    /// Cutting `A` in two can part large terms that cancel, and the Woodbury step then loses digits. What
    /// it loses has low rank. This measures it, and puts it back where it matters. It returns false if too much
    /// is lost for that.
    fn correct<T: Scalar>(&self, z: &mut Hss<T>, g: &Hss<T>, a: &Pair<T>) -> bool {
        // (I − Z A)(G − Z − G A Z) x
        let defect = |z: &Hss<T>, x: MatRef<T>, transposed: bool| {
            let y = z.apply(x, transposed);
            let mut charges = Matrix::copy_of(x);
            charges.add_scaled(-1.0, &a.apply(y.view(), transposed));
            let mut residual = g.apply(charges.view(), transposed);
            residual.add_scaled(-1.0, &y);
            let correction = z.apply(a.apply(residual.view(), transposed).view(), transposed);
            residual.add_scaled(-1.0, &correction);
            residual
        };
        // The same vector at two scales shows the rounding noise of the measurement.
        let mut probes = Matrix::random(g.order(), 1, &mut dense::random(1)).select_cols(&[0, 0]);
        probes.scale_cols(&[1.0, 0.7]);
        let found = defect(z, probes.view(), false);
        let noise = Matrix::from_fn(g.order(), 1, |i, _| found[(i, 1)] - found[(i, 0)].times(0.7)).norm();
        // The truncations of all the nodes add up, and are no defect.
        let threshold = (self.threshold * (g.order() as f64).sqrt() / 2.0).max(3.0 * noise);
        let before = found.col_norms()[0];
        if before <= 3.0 * threshold {
            return true;
        }
        let mut mend = || {
            let term = LowRank::from_products(g.order(), threshold, self.symmetric, |x, transposed| {
                defect(z, x, transposed)
            });
            z.add(term, self.threshold, self.symmetric);
            defect(z, probes.cols(0..1), false).norm()
        };
        let after = mend();
        after <= 10.0 * threshold || (after <= GAIN * before && mend() <= 30.0 * threshold)
    }

    /// What `A` holds beside its diagonal blocks before and after `middle`.
    fn off_diagonal<T: Scalar>(&self, g: &Hss<T>, a: &Pair<T>, middle: usize) -> LowRank<T> {
        let across = |x: MatRef<T>, transposed: bool| {
            // One half at a time: the difference of two full products would be mostly rounding.
            let (x0, x1) = x.split_at_row(middle);
            let both = a.apply(Matrix::block_diagonal(x0, x1).view(), transposed);
            let (from_first, from_second) = both.view().split_at_col(x.ncols());
            Matrix::stack(&[from_second.subrows(0, middle), from_first.subrows(middle, x1.nrows())])
        };
        // An error in A reaches Z with G on both sides.
        let weight = |x: MatRef<T>, transposed: bool| g.apply(x, transposed);
        LowRank::weighted(g.order(), self.threshold, self.symmetric, across, weight)
    }

    /// `Z − Z₀`, and its factor of the determinant.
    fn join_halves<T: Scalar>(
        &self,
        g: &Branch<T>,
        a: &[Pair<T>; 2],
        z: &Hss<T>,
        mut v: LowRank<T>,
    ) -> Option<(LowRank<T>, LogDet)> {
        let by_halves = |x: MatRef<T>, apply: &(dyn Fn(usize, MatRef<T>) -> Matrix<T> + Sync)| {
            let (x0, x1) = x.split_at_row(g.halves[0].order());
            let (first, second) = join(usize::MAX, || apply(0, x0), || apply(1, x1));
            Matrix::stack(&[first.view(), second.view()])
        };
        let a0 =
            |x: &Matrix<T>, transposed: bool| by_halves(x.view(), &|half, x| a[half].apply(x, transposed));
        let mut u = g.off_diagonal();
        u.balance();
        v.balance();
        v.core.scale(-1.0);
        let (rank, ways) = (u.basis.ncols(), if self.symmetric { 1 } else { 2 });
        // For A and for its transpose: A₀U and L.
        let side = |transposed: bool| {
            let responses = a0(&u.basis, transposed);
            let mut l = z.apply(Matrix::side_by_side(&[responses.view(), v.basis.view()]).view(), transposed);
            l.scale(-1.0);
            l.add_block(0, 0, 1.0, u.basis.view());
            (responses, l)
        };
        let sides: Vec<_> = [false, true].into_iter().take(ways).map(side).collect();
        let ((_, left), (responses, right)) = (&sides[0], &sides[ways - 1]);
        let mut h =
            Matrix::stack(&[mul(responses.t(), left.view()).view(), mul(v.basis.t(), left.view()).view()]);
        h.add_block(0, rank, 1.0, mul(u.basis.t(), v.basis.view()).view());
        let (core, det) = resolve(&Matrix::block_diagonal(u.core.view(), v.core.view()), &h)?;
        let term = match self.symmetric {
            true => LowRank { basis: left.clone(), core },
            false => LowRank::from_factors(&mul(left.view(), core.view()), right, false),
        };
        Some((term, det))
    }
}

/// [`Resolvent::of`] for a dense `G`, and the two dense blocks of `A`.
#[inline(never)]
pub fn dense_resolvent<T: Scalar>(
    g: &Matrix<T>,
    [a0, a1]: [Matrix<T>; 2],
    symmetric: bool,
) -> Option<(Matrix<T>, LogDet)> {
    let (_, g0, g1, _) = g.view().split_at(a0.nrows(), a0.nrows());
    Coupled::new(mul(g0, a1.view()), mul(g1, a0.view()), symmetric).solve_antidiagonal(g0, g1)
}

/// `(I + G A)⁻¹ G` and the determinant of `I + G A`, for dense matrices.
#[inline(never)]
pub fn resolve<T: Scalar>(g: &Matrix<T>, a: &Matrix<T>) -> Option<(Matrix<T>, LogDet)> {
    let mut system = Matrix::identity(g.nrows());
    add_mul(system.view_mut(), g.view(), a.view());
    dense::solve(system, g)
}
