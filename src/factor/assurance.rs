//! What is known of the true residual where only a compressed form of the matrix is at hand.

use dense::Scalar;
use operator::Scales;

/// A gap is measured from below. The promise allows for this much more, and so does the estimate of a residual.
const MARGIN: f64 = 2.0;

/// How the product beside a factor compares with the true matrix.
#[derive(Clone, Copy)]
pub struct Assurance {
    /// Whether the check saw the whole matrix.
    pub is_full: bool,
    /// Estimates of `‖A − Ã‖`, and of the same after equilibration.
    pub gaps: [f64; 2],
}

impl Assurance {
    /// For a product with no errors of its own.
    pub fn exact(is_full: bool) -> Self {
        Self { is_full, gaps: [0.0; 2] }
    }

    /// For a product of which only this gap is known.
    pub fn within(gap: f64) -> Self {
        Self { is_full: false, gaps: [gap, f64::INFINITY] }
    }

    /// An upper estimate of `‖(A − Ã) x‖`, or of the same with the transposes.
    pub fn unseen<T: Scalar>(&self, x: &[T], scales: Option<&Scales>, transposed: bool) -> f64 {
        let equilibrated = scales.map_or(f64::INFINITY, |scales| {
            let side = &scales.sides[usize::from(!transposed)];
            let x = dense::collect(x.iter().zip(side).map(|(value, scale)| value.times(1.0 / scale)));
            scales.growth()[usize::from(transposed)] * self.gaps[1] * dense::norm(&x)
        });
        MARGIN * (self.gaps[0] * dense::norm(x)).min(equilibrated)
    }
}
