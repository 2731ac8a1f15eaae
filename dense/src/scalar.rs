//! The scalar types, real and complex in two precisions, behind one trait.

use std::fmt::{Debug, Display, LowerExp};
use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub, SubAssign};

use bytemuck::Pod;
use rand::RngExt;

use crate::Random;
use crate::kernels::Kernels;

/// C's `double _Complex`.
pub type Complex = num_complex::Complex64;
pub use num_complex::Complex32;

/// `f64` or [`Complex`], or their kin in single precision.
pub trait Scalar:
    Kernels
    + Pod
    + Debug
    + Display
    + LowerExp
    + PartialEq
    + Send
    + Sync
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
    /// The same kind of number in single precision.
    type Single: Scalar;
    /// The real and the imaginary part.
    type Part: Scalar;

    const IS_COMPLEX: bool;
    /// The distance from one to the next number.
    const EPSILON: f64;
    const IS_SINGLE: bool = Self::EPSILON > f64::EPSILON;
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

    #[inline]
    fn real(x: f64) -> Self {
        Self::from_complex(x.into())
    }

    /// The same number in another precision.
    #[inline]
    fn cast<U: Scalar>(self) -> U {
        U::from_complex(self.to_complex())
    }

    fn is_finite(self) -> bool {
        self.to_complex().is_finite()
    }

    /// A uniform random number of mean zero and variance one.
    fn random(random: &mut Random) -> Self {
        let mut draw = |variance: f64| (random.random::<f64>() - 0.5) * (12.0 * variance).sqrt();
        if Self::IS_COMPLEX {
            Self::from_complex(Complex::new(draw(0.5), draw(0.5)))
        } else {
            Self::real(draw(1.0))
        }
    }
}

macro_rules! scalars {
    ($real:ty) => {
        impl Scalar for $real {
            type Single = f32;
            type Part = Self;

            const IS_COMPLEX: bool = false;
            const EPSILON: f64 = <$real>::EPSILON as f64;
            const ZERO: Self = 0.0;
            const ONE: Self = 1.0;

            #[inline]
            fn from_complex(z: Complex) -> Self {
                z.re as $real
            }
            #[inline]
            fn to_complex(self) -> Complex {
                f64::from(self).into()
            }
            #[inline]
            fn conj(self) -> Self {
                self
            }
            #[inline]
            fn abs(self) -> f64 {
                self.abs().into()
            }
            #[inline]
            fn abs2(self) -> f64 {
                f64::from(self) * f64::from(self)
            }
            #[inline]
            fn times(self, factor: f64) -> Self {
                self * factor as $real
            }
        }

        impl Scalar for num_complex::Complex<$real> {
            type Single = num_complex::Complex32;
            type Part = $real;

            const IS_COMPLEX: bool = true;
            const EPSILON: f64 = <$real>::EPSILON as f64;
            const ZERO: Self = Self::new(0.0, 0.0);
            const ONE: Self = Self::new(1.0, 0.0);

            #[inline]
            fn from_complex(z: Complex) -> Self {
                Self::new(z.re as $real, z.im as $real)
            }
            #[inline]
            fn to_complex(self) -> Complex {
                Complex::new(self.re.into(), self.im.into())
            }
            #[inline]
            fn conj(self) -> Self {
                Self::new(self.re, -self.im)
            }
            #[inline]
            fn abs(self) -> f64 {
                // The square root is several times faster than `hypot`.
                let square = self.abs2();
                if square.is_normal() { square.sqrt() } else { self.to_complex().norm() }
            }
            #[inline]
            fn abs2(self) -> f64 {
                self.to_complex().norm_sqr()
            }
            #[inline]
            fn times(self, factor: f64) -> Self {
                self * factor as $real
            }
        }
    };
}

scalars!(f64);
scalars!(f32);

/// The 2-norm, free of overflow and underflow. It is NaN or infinite if any entry is.
#[inline(never)]
pub fn norm<T: Scalar>(x: &[T]) -> f64 {
    let (parts, square): (&[T::Part], _) = (bytemuck::cast_slice(x), T::sum_of_squares(x));
    if (1e-280..1e280).contains(&square) || square.is_nan() {
        return square.sqrt();
    }
    let largest = parts.iter().fold(0.0, |largest: f64, part| largest.max(part.abs()));
    if largest == 0.0 {
        return 0.0;
    }
    largest * parts.iter().map(|part| (part.abs() / largest).powi(2)).sum::<f64>().sqrt()
}

/// `xᴴ y`.
#[inline(always)]
pub fn dot<T: Scalar>(x: &[T], y: &[T]) -> T {
    let ((x_lanes, x_rest), (y_lanes, y_rest)) = (x.as_chunks::<4>(), y.as_chunks::<4>());
    let (mut sums, mut rest) = ([T::ZERO; 4], T::ZERO);
    for (x, y) in x_lanes.iter().zip(y_lanes) {
        for lane in 0..4 {
            sums[lane] += x[lane].conj() * y[lane];
        }
    }
    for (x, &y) in x_rest.iter().zip(y_rest) {
        rest += x.conj() * y;
    }
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}
