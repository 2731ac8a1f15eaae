//! Interpolation: moving the charges of some points onto others that make the same field in a region.

use dense::{MatRef, Matrix, PivotedQr, Scalar, add_mul, add_symmetric_mul, mul};

/// The paper's `R = [I T]`, outputs by inputs. The first outputs pass through untouched. The others are
/// the receivers: each is a scaled input plus a share of the dropped ones.
pub struct Interpolation<T> {
    pub inputs: usize,
    pub kept: Vec<usize>,
    pub dropped: Vec<usize>,
    /// For each output, the factor on its own input.
    pub scale: Vec<f64>,
    /// `T`, receivers by dropped points.
    pub shares: Matrix<T>,
}

impl<T: Scalar> Interpolation<T> {
    /// Chooses among the columns of `samples` by a pivoted QR.
    pub fn of_columns(samples: Matrix<T>, threshold: f64) -> Self {
        let inputs = samples.ncols();
        let qr = PivotedQr::new(samples, threshold);
        let mut order: Vec<usize> = (0..qr.pivots.len()).collect();
        order.sort_by_key(|&i| qr.pivots[i]);
        let (kept, shares) =
            (order.iter().map(|&i| qr.pivots[i]).collect(), qr.interpolation().select_rows(&order));
        Self { inputs, kept, dropped: qr.rest, scale: vec![1.0; order.len()], shares }
    }

    /// Turns an interpolation among the points `chosen` into one that also lets `passed` through.
    pub fn beside(self, chosen: &[usize], passed: &[usize]) -> Self {
        Self {
            inputs: chosen.len() + passed.len(),
            kept: passed.iter().copied().chain(self.kept.iter().map(|&i| chosen[i])).collect(),
            dropped: self.dropped.iter().map(|&i| chosen[i]).collect(),
            scale: passed.iter().map(|_| 1.0).chain(self.scale).collect(),
            shares: self.shares,
        }
    }

    pub fn outputs(&self) -> usize {
        self.kept.len()
    }

    /// How many outputs come before the receivers.
    pub fn passed(&self) -> usize {
        self.outputs() - self.shares.nrows()
    }

    pub fn bytes(&self) -> usize {
        self.shares.bytes() + size_of::<usize>() * (self.inputs + self.outputs())
    }

    /// `R x`.
    pub fn restrict(&self, x: MatRef<T>) -> Matrix<T> {
        let mut out = Matrix::gather_rows(x, &self.kept);
        out.scale_rows(&self.scale);
        let dropped = Matrix::gather_rows(x, &self.dropped);
        add_mul(out.rows_mut(self.passed()..self.outputs()), self.shares.view(), dropped.view());
        out
    }

    /// Adds `Rᵀ v` to the rows of `out` from `start` on.
    pub fn add_extension(&self, out: &mut Matrix<T>, start: usize, v: MatRef<T>) {
        let dropped = mul(self.shares.t(), v.subrows(self.passed(), self.shares.nrows()));
        for j in 0..v.ncols() {
            let out = &mut out.col_mut(j)[start..];
            for ((&i, &scale), value) in self.kept.iter().zip(&self.scale).zip(v.col(j).iter()) {
                out[i] += value.times(scale);
            }
            self.dropped.iter().zip(dropped.col(j)).for_each(|(&i, &value)| out[i] += value);
        }
    }

    /// `Rᵀ v`.
    pub fn extend(&self, v: MatRef<T>) -> Matrix<T> {
        let mut out = Matrix::zeros(self.inputs, v.ncols());
        self.add_extension(&mut out, 0, v);
        out
    }

    /// `m Rᵀ`, where every output is a receiver.
    pub fn restrict_columns(&self, m: &Matrix<T>) -> Matrix<T> {
        let mut out = m.select_cols(&self.kept);
        out.scale_cols(&self.scale);
        add_mul(out.view_mut(), m.select_cols(&self.dropped).view(), self.shares.t());
        out
    }

    /// `R m Rᵀ`, where every output is a receiver.
    pub fn project(&self, m: &Matrix<T>, symmetric: bool) -> Matrix<T> {
        let half = self.restrict_columns(m);
        if !symmetric {
            return self.restrict(half.view());
        }
        let mut out = half.select_rows(&self.kept);
        out.scale_rows(&self.scale);
        add_symmetric_mul(&mut out, self.shares.view(), half.select_rows(&self.dropped).view());
        out
    }
}
