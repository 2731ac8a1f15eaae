//! Equilibration: `A′ = diag(r) A diag(s)` has rows and columns of like size.
//!
//! The scales are not rounded to powers of two. Rows and columns share their skeletons, and what rounding left
//! between the two would double the ranks.

use dense::{LogDet, MatMut, ReborrowMut, Scalar};

use super::Operator;

#[derive(Clone)]
pub struct Scales {
    /// `r` and `s`, by unknown.
    pub sides: [Vec<f64>; 2],
}

/// What the scales make of an operator.
#[derive(Clone, Copy)]
pub enum Conversion {
    /// `A′` of `A`.
    ScaleMatrix,
    /// `A` of `A′`.
    RestoreMatrix,
    /// `A′⁻¹` of `A⁻¹`.
    ScaleInverse,
    /// `A⁻¹` of `A′⁻¹`.
    RestoreInverse,
}

impl Scales {
    /// One takes the place of a value that is no scale.
    pub fn new(mut sides: [Vec<f64>; 2]) -> Self {
        sides.iter_mut().flatten().filter(|scale| !scale.is_normal()).for_each(|scale| *scale = 1.0);
        Self { sides }
    }

    /// Scales `x`, lets `multiply` replace it, and scales the result.
    pub fn around<T: Scalar>(
        scales: Option<&Self>,
        conversion: Conversion,
        mut x: MatMut<T>,
        transposed: bool,
        multiply: impl FnOnce(MatMut<T>),
    ) {
        let Some(Self { sides }) = scales else { return multiply(x) };
        let (inverse, divide) = match conversion {
            Conversion::ScaleMatrix => (false, false),
            Conversion::RestoreMatrix => (false, true),
            Conversion::ScaleInverse => (true, true),
            Conversion::RestoreInverse => (true, false),
        };
        let scale = |x: MatMut<T>, side: &[f64]| {
            for (value, &factor) in dense::columns(x).flat_map(|column| column.iter_mut().zip(side)) {
                *value = value.times(if divide { 1.0 / factor } else { factor });
            }
        };
        let last = usize::from(inverse != transposed);
        scale(x.rb_mut(), &sides[1 - last]);
        multiply(x.rb_mut());
        scale(x, &sides[last]);
    }

    /// The determinant of `A` over that of `A′`.
    pub fn log_det(scales: Option<&Self>) -> LogDet {
        let scales = scales.iter().flat_map(|scales| &scales.sides).flatten();
        LogDet { log_abs: -scales.map(|scale| scale.ln()).sum::<f64>(), phase: 0.0 }
    }

    /// The most that a row's error, and a column's, can grow on the way from `A′` back to `A`.
    pub fn growth(&self) -> [f64; 2] {
        self.sides.each_ref().map(|side| 1.0 / side.iter().copied().fold(f64::INFINITY, f64::min))
    }

    pub fn bytes(scales: Option<&Self>) -> usize {
        scales.map_or(0, |scales| 2 * size_of_val(&scales.sides[0][..]))
    }
}

/// An operator between scales. With none it is the operator itself.
pub struct Scaled<'a, T>(pub &'a dyn Operator<T>, pub Option<&'a Scales>, pub Conversion);

impl<T: Scalar> Operator<T> for Scaled<'_, T> {
    fn multiply(&self, x: MatMut<T>, transposed: bool) {
        Scales::around(self.1, self.2, x, transposed, |x| self.0.multiply(x, transposed));
    }
}
