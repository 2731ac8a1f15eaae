//! Dense LU of the whole matrix, for one that does not compress. Its triangles also give the product with the matrix,
//! so it holds N² scalars and no more.

use dense::{LogDet, Lu, MatMut, Matrix, Reborrow, Scalar, add_mul};
use operator::{Operator, Scales, TrueMatrix};
use runtime::error::{Result, error};

/// Columns of a triangle in one product.
const BAND: usize = 128;
/// Rows or columns whose norms differ by more than this get new scales. Up to it pivoting copes.
const UNEVEN: f64 = 1e4;
/// The progress of the call when the entries are read.
const READ: f64 = 0.75;

pub struct WholeLu<T> {
    /// The rows `source` of `A′`.
    pub lu: Lu<T>,
    pub source: Vec<usize>,
    pub scales: Option<Scales>,
    /// That of `A′`.
    pub det: LogDet,
}

impl<T: Scalar> WholeLu<T> {
    pub fn expected_bytes(unknowns: usize) -> usize {
        unknowns.saturating_mul(unknowns + 2 * BAND).saturating_mul(size_of::<T>())
    }

    /// Heavy rows keep so much of their weight that the [growth of errors](TrueMatrix::error_growth) is `tolerable`.
    #[inline(never)]
    pub fn new(matrix: &TrueMatrix<T>, scales: Option<&Scales>, tolerable: f64) -> Result<Self> {
        let (job, n, scaled) = (matrix.entries.job, matrix.order(), matrix.scaled(scales));
        job.budget.charge(Self::expected_bytes(n), "dense LU")?;
        let (mut whole, unknowns) = (Matrix::zeros(n, n), dense::collect(0..n));
        for columns in unknowns.chunks(matrix.panel_height()) {
            scaled.panel(columns, true)?.copy_into(&mut whole, columns[0]);
            job.report(READ * columns[0] as f64 / n as f64);
        }
        let mut scales = scales.cloned();
        even_out(&mut whole, &mut scales);
        let excess = matrix.error_growth(scales.as_ref())? / tolerable;
        if let Some(known) = scales.as_ref().filter(|_| excess > 1.0) {
            let least = excess / known.growth()[0];
            let weights = known.sides[0].iter().map(|scale| (least / scale).max(1.0)).collect();
            rescale(&mut whole, &mut scales, 0, weights);
        }
        let singular =
            || error!(Singular, "the matrix is singular: elimination with pivoting meets a column of zeros");
        let (lu, source, _, det) = Lu::of_tall(whole).ok_or_else(singular)?;
        Ok(Self { lu, source, scales, det })
    }

    pub fn bytes(&self) -> usize {
        self.lu.0.bytes() + size_of_val(&self.source[..]) + Scales::bytes(self.scales.as_ref())
    }

    pub fn report(&self) -> String {
        format!("dense LU of {} unknowns, in {:.1} MB\n", self.source.len(), self.bytes() as f64 / 1e6)
    }

    /// Replaces each column `x` by `A′⁻¹ x`, or by `A′⁻ᵀ x`.
    pub fn solve(&self, x: MatMut<T>, transposed: bool) {
        self.permuted(x, !transposed, |mut x| {
            self.lu.solve(&mut x, transposed);
            x
        });
    }

    /// Applies the row exchanges `before` the work, or else undoes them after it.
    fn permuted(&self, x: MatMut<T>, before: bool, work: impl FnOnce(Matrix<T>) -> Matrix<T>) {
        if before {
            work(Matrix::gather_rows(x.rb(), &self.source)).copy_into(x);
        } else {
            work(Matrix::copy_of(x.rb())).scatter_into(x, &self.source);
        }
    }

    /// The product with `L` or `U`, or with its transpose.
    fn triangle_product(&self, x: &Matrix<T>, lower: bool, transposed: bool) -> Matrix<T> {
        let (Lu(lu), n) = (&self.lu, x.nrows());
        let mut y = Matrix::zeros(n, x.ncols());
        for band in (0..n).step_by(BAND).map(|start| start..n.min(start + BAND)) {
            let mut corner =
                Matrix::copy_of(lu.view().submatrix(band.start, band.start, band.len(), band.len()));
            for (j, column) in dense::columns(corner.view_mut()).enumerate() {
                if lower {
                    column[..j].fill(T::ZERO);
                    column[j] = T::ONE;
                } else {
                    column[j + 1..].fill(T::ZERO);
                }
            }
            let rest = if lower { band.end..n } else { 0..band.start };
            let beside = lu.view().submatrix(rest.start, band.start, rest.len(), band.len());
            for (rows, block) in [(band.clone(), corner.view()), (rest, beside)] {
                match transposed {
                    false => add_mul(y.rows_mut(rows), block, x.rows(band.clone())),
                    true => add_mul(y.rows_mut(band.clone()), block.transpose(), x.rows(rows)),
                }
            }
        }
        y
    }
}

/// The product with `A′`.
impl<T: Scalar> Operator<T> for WholeLu<T> {
    #[inline(never)]
    fn multiply(&self, x: MatMut<T>, transposed: bool) {
        self.permuted(x, transposed, |x| {
            self.triangle_product(&self.triangle_product(&x, transposed, transposed), !transposed, transposed)
        });
    }
}

/// Mends what the survey's scales left uneven, now that all entries are known.
fn even_out<T: Scalar>(whole: &mut Matrix<T>, scales: &mut Option<Scales>) {
    let n = whole.nrows();
    for way in 0..2 {
        let mut sizes: Vec<f64> = dense::zeros(n);
        for j in 0..n {
            match way {
                0 => sizes.iter_mut().zip(whole.col(j)).for_each(|(size, value)| *size += value.abs()),
                _ => sizes[j] = dense::norm(whole.col(j)),
            }
        }
        let (least, most) = sizes
            .iter()
            .fold((f64::INFINITY, 0.0f64), |(least, most), &size| (least.min(size), most.max(size)));
        if most > UNEVEN * least {
            rescale(whole, scales, way, dense::reciprocals(&sizes));
        }
    }
}

/// Multiplies the rows by about these `factors`, or with `way` 1 the columns, and takes that into the `scales`.
fn rescale<T: Scalar>(whole: &mut Matrix<T>, scales: &mut Option<Scales>, way: usize, factors: Vec<f64>) {
    let (n, Scales { sides: [factors, _] }) = (whole.nrows(), Scales::new([factors, vec![]]));
    if way == 0 {
        whole.scale_rows(&factors)
    } else {
        whole.scale_cols(&factors)
    }
    let Scales { sides } = scales.get_or_insert_with(|| Scales { sides: [vec![1.0; n], vec![1.0; n]] });
    sides[way].iter_mut().zip(factors).for_each(|(scale, factor)| *scale *= factor);
}
