//! The gap `E = A − Ã` between the true matrix and its compressed form: its norm, and where it lies.
//!
//! One pass over the rows gives both `Y = E X` and `Eᴴ Y`, which is a step of block power iteration towards the worst
//! vector. The norms of the rows and columns of `E` come with it.

use dense::{Matrix, PivotedQr, Scalar, adjoint_mul, mul};
use operator::{Op, Operator, TrueMatrix};
use runtime::error::Result;

use super::{Probes, SampledRows, or_infinite, probes::unit};

/// Random probes in a pass over all entries, where they cost little, and in any other.
const PROBES_OF_ALL: usize = 8;
const OTHER_PROBES: usize = 2;
/// The most passes over the whole matrix.
const ROUNDS: usize = 3;
/// The worst vector is tried on one fresh row for this many that led to it.
const FRESH: usize = 4;
/// Parts of `Y` below this share of the largest are left out of the iteration, which would magnify their rounding.
const FAINT: f64 = 0.05;
/// Steps of power iteration among the probes.
const INNER_STEPS: usize = 12;

/// How a check gets at the true matrix.
#[derive(Clone, Copy)]
pub enum Truth<'a, T> {
    Entries(&'a TrueMatrix<'a, T>),
    Sampled(&'a TrueMatrix<'a, T>, &'a SampledRows),
    Product(&'a dyn Operator<T>),
}

pub struct Gap {
    /// An estimate of `‖E‖`.
    pub norm: f64,
    /// For each unknown, an estimate of the norm of its row or its column of `E`, whichever is more. A sampled check
    /// sees only a part of most.
    pub lines: Vec<f64>,
}

/// A measurement under way.
struct Search<'a, T> {
    compressed: &'a dyn Operator<T>,
    probes: &'a Probes<T>,
    /// About `‖A‖`.
    size: f64,
    gap: Gap,
    /// The worst vector so far.
    worst: Option<Matrix<T>>,
    random: dense::Random,
}

impl Gap {
    /// `size` is about `‖A‖`. The search goes on while it is in doubt whether the gap is far above `limit`.
    #[inline(never)]
    pub fn measure<T: Scalar>(
        truth: Truth<T>,
        compressed: &dyn Operator<T>,
        probes: &Probes<T>,
        size: f64,
        limit: f64,
    ) -> Result<Self> {
        let n = probes.unknowns();
        let (gap, size) =
            (Self { norm: 0.0, lines: dense::zeros(n) }, if size.is_normal() { size } else { 1.0 });
        let mut search = Search { compressed, probes, size, gap, worst: None, random: dense::random(17) };
        if let Truth::Sampled(matrix, rows) = truth {
            for transposed in [true, false].into_iter().skip(usize::from(matrix.is_symmetric())) {
                search.worst = None;
                search.pass(truth, rows, transposed)?;
            }
            // The worst vector of some rows flatters them, so it is tried on others.
            if let Some(worst) = search.worst {
                let (others, image) = (
                    SampledRows::random(n, rows.rows.len().div_ceil(FRESH), &[]),
                    compressed.apply(&worst, Op::Plain),
                );
                search.gap.norm =
                    search.gap.norm.max(residual_on_rows(matrix, &others, [&worst, &image], false)?);
            }
            return Ok(search.gap);
        }
        let rows = SampledRows::all(n);
        for _ in 0..ROUNDS {
            // A large singular value can hide for one step among many small ones, which this bulk measures.
            let bulk = search.pass(truth, &rows, false)?;
            if search.gap.norm > limit || (search.gap.norm / limit) * (bulk / limit) <= 1.0 {
                break;
            }
        }
        Ok(search.gap)
    }
}

impl<T: Scalar> Search<'_, T> {
    /// One pass over some rows of `E` or of `Eᵀ`. Returns their Frobenius norm over the root of the probes' number.
    fn pass(&mut self, truth: Truth<T>, SampledRows { rows }: &SampledRows, transposed: bool) -> Result<f64> {
        let n = self.probes.unknowns();
        let count = if matches!(truth, Truth::Entries(_)) { PROBES_OF_ALL } else { OTHER_PROBES };
        let (unknowns, weights): (Vec<usize>, Vec<f64>) = rows.iter().copied().unzip();
        // Each probe has entries of about one.
        let mut special = Matrix::side_by_side(&[
            self.probes.smooth().view(),
            self.worst.as_ref().map_or(Matrix::zeros(n, 0).view(), Matrix::view),
        ]);
        special.scale((n as f64).sqrt());
        let x = Matrix::side_by_side(&[Matrix::random(n, count, &mut self.random).view(), special.view()]);
        let tests = Matrix::random(rows.len(), count / 2, &mut self.random);
        let (mut y, z) = self.products(truth, &unknowns, x, &tests, transposed)?;

        let spread = |matrix: dense::MatRef<T>, i: usize| {
            (matrix.row(i).iter().map(|value| value.abs2()).sum::<f64>() / matrix.ncols() as f64).sqrt()
        };
        let mut note = |i: usize, error: f64| self.gap.lines[i] = self.gap.lines[i].max(or_infinite(error));
        unknowns.iter().enumerate().for_each(|(row, &i)| note(i, self.size * spread(y.cols(0..count), row)));
        let mut columns = Matrix::copy_of(z.cols(y.ncols()..z.ncols()));
        columns.scale(1.0 / self.size);
        (0..n).for_each(|j| note(j, self.size * spread(columns.view(), j)));

        let bulk = self.size * Matrix::copy_of(y.cols(0..count)).norm() / count as f64;
        let largest = y.col_norms().into_iter().fold(0.0, f64::max);
        let images = PivotedQr::new(y.clone(), FAINT * largest).combine_like_q(&z.conjugate());
        let (bound, worst) = leading(&images, self.size);
        y.scale_rows(&weights);
        let on_probes =
            y.col_norms().into_iter().map(or_infinite).fold(0.0, f64::max) * self.size / (n as f64).sqrt();
        (self.gap.norm, self.worst) = (self.gap.norm.max(or_infinite(bound)).max(on_probes), Some(worst));
        Ok(bulk)
    }

    /// `Y = E X / size` on the rows `unknowns`, and the products of their transpose with `conj(Y)` and with `tests`.
    fn products(
        &self,
        truth: Truth<T>,
        unknowns: &[usize],
        x: Matrix<T>,
        tests: &Matrix<T>,
        transposed: bool,
    ) -> Result<(Matrix<T>, Matrix<T>)> {
        let [forward, back] =
            [transposed, !transposed].map(|transposed| if transposed { Op::Transpose } else { Op::Plain });
        let (n, mut y) = (x.nrows(), self.compressed.apply(&x, forward).select_rows(unknowns));
        let combine = |mut exact: Matrix<T>, y: &mut Matrix<T>, first: usize| {
            let rows = first..first + exact.nrows();
            exact.add_block(0, 0, -1.0, y.rows(rows.clone()));
            exact.scale(1.0 / self.size);
            y.paste(first, 0, exact.view());
            Matrix::side_by_side(&[exact.conjugate().view(), tests.rows(rows)])
        };
        let exact = match truth {
            Truth::Product(product) => product.apply(&combine(product.apply(&x, forward), &mut y, 0), back),
            Truth::Entries(matrix) | Truth::Sampled(matrix, _) => {
                let (mut sums, height) = (Matrix::zeros(n, x.ncols() + tests.ncols()), matrix.panel_height());
                for (lines, first) in unknowns.chunks(height).zip((0..).step_by(height)) {
                    let panel = matrix.panel(lines, transposed)?;
                    panel.add_combinations(&combine(panel.product(&x), &mut y, first), &mut sums);
                }
                sums
            }
        };
        drop(x);
        let weights = Matrix::side_by_side(&[y.conjugate().view(), tests.view()]);
        Ok((y, self.compressed.residual(Matrix::scatter_rows(n, unknowns, weights.view()), &exact, back)))
    }
}

/// A lower bound on the norm of a thin matrix, which is at most about `size`, and the unit vector in its range that
/// comes with it.
fn leading<T: Scalar>(thin: &Matrix<T>, size: f64) -> (f64, Matrix<T>) {
    let mut scaled = thin.clone();
    scaled.scale(1.0 / size);
    let gram = adjoint_mul(scaled.view(), scaled.view());
    let start = Matrix::random(gram.nrows(), 1, &mut dense::random(0));
    let mix = (0..INNER_STEPS).fold(start, |mix, _| unit(mul(gram.view(), mix.view())));
    let vector = mul(thin.view(), mix.view());
    (vector.norm(), unit(vector))
}

/// An estimate of `‖f − A x‖` or of the same with `Aᵀ`, from some true rows, for the worst column.
#[inline(never)]
pub fn residual_on_rows<T: Scalar>(
    matrix: &TrueMatrix<T>,
    rows: &SampledRows,
    [x, f]: [&Matrix<T>; 2],
    transposed: bool,
) -> Result<f64> {
    let mut norms = vec![0.0f64; x.ncols()];
    for rows in rows.rows.chunks(matrix.panel_height()) {
        let (lines, weights): (Vec<usize>, Vec<f64>) = rows.iter().copied().unzip();
        let mut residual = matrix.panel(&lines, transposed)?.product(x);
        residual.add_scaled(-1.0, &f.select_rows(&lines));
        residual.scale_rows(&weights);
        norms.iter_mut().zip(residual.col_norms()).for_each(|(sum, norm)| *sum = sum.hypot(norm));
    }
    Ok(norms.into_iter().map(or_infinite).fold(0.0, f64::max))
}
