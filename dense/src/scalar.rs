//! The two scalar types, behind one trait.

use std::fmt::{Debug, Display, LowerExp};
use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub, SubAssign};

use bytemuck::Pod;
use rand::RngExt;

use crate::Random;
use crate::kernels::Kernels;

/// C's `double _Complex`.
pub type Complex = num_complex::Complex64;

/// `f64` or [`Complex`].
pub trait Scalar:
    Kernels
    + Pod
    + Debug
    + Display
    + LowerExp
    + PartialEq
    + Send
    + Sync
    + From<f64>
    + Sum
    + Neg<Output = Self>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + AddAssign
    + SubAssign
    + MulAssign
{
    const IS_COMPLEX: bool;
    const ZERO: Self;
    const ONE: Self;

    /// The real type drops the imaginary part.
    fn from_complex(z: Complex) -> Self;
    fn to_complex(self) -> Complex;
    fn conj(self) -> Self;
    fn abs(self) -> f64;
    /// The square of the modulus.
    fn abs2(self) -> f64;
    /// The product with a real number.
    fn times(self, factor: f64) -> Self;

    fn is_finite(self) -> bool {
        self.to_complex().is_finite()
    }

    /// A uniform random number of mean zero and variance one.
    fn random(random: &mut Random) -> Self {
        let mut draw = |variance: f64| (random.random::<f64>() - 0.5) * (12.0 * variance).sqrt();
        if Self::IS_COMPLEX {
            Self::from_complex(Complex::new(draw(0.5), draw(0.5)))
        } else {
            draw(1.0).into()
        }
    }
}

impl Scalar for f64 {
    const IS_COMPLEX: bool = false;
    const ZERO: Self = 0.0;
    const ONE: Self = 1.0;

    fn from_complex(z: Complex) -> Self {
        z.re
    }
    fn to_complex(self) -> Complex {
        self.into()
    }
    fn conj(self) -> Self {
        self
    }
    fn abs(self) -> f64 {
        self.abs()
    }
    fn abs2(self) -> f64 {
        self * self
    }
    fn times(self, factor: f64) -> Self {
        self * factor
    }
}

impl Scalar for Complex {
    const IS_COMPLEX: bool = true;
    const ZERO: Self = Complex::new(0.0, 0.0);
    const ONE: Self = Complex::new(1.0, 0.0);

    fn from_complex(z: Complex) -> Self {
        z
    }
    fn to_complex(self) -> Complex {
        self
    }
    #[inline]
    fn conj(self) -> Self {
        Complex::new(self.re, -self.im)
    }
    #[inline]
    fn abs(self) -> f64 {
        self.norm()
    }
    #[inline]
    fn abs2(self) -> f64 {
        self.norm_sqr()
    }
    #[inline]
    fn times(self, factor: f64) -> Self {
        self * factor
    }
}

/// The 2-norm, free of overflow and underflow. It is NaN or infinite if any entry is.
pub fn norm<T: Scalar>(x: &[T]) -> f64 {
    let parts: &[f64] = bytemuck::cast_slice(x);
    let square = dot(parts, parts);
    if (1e-280..1e280).contains(&square) || square.is_nan() {
        return square.sqrt();
    }
    let largest = parts.iter().fold(0.0, |largest: f64, part| largest.max(part.abs()));
    if largest == 0.0 {
        return 0.0;
    }
    largest * parts.iter().map(|part| (part / largest).powi(2)).sum::<f64>().sqrt()
}

/// `xᴴ y`.
pub fn dot<T: Scalar>(x: &[T], y: &[T]) -> T {
    let ((x_lanes, x_rest), (y_lanes, y_rest)) = (x.as_chunks::<8>(), y.as_chunks::<8>());
    let mut sums = [T::ZERO; 8];
    for (x, y) in x_lanes.iter().zip(y_lanes) {
        for lane in 0..8 {
            sums[lane] += x[lane].conj() * y[lane];
        }
    }
    sums.into_iter().chain(x_rest.iter().zip(y_rest).map(|(&x, &y)| x.conj() * y)).sum()
}
