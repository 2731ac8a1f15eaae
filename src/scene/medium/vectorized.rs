//! Loops that are compiled for each kind of vector instructions.

use pulp::Simd;

/// Runs the body with the processor's vector instructions, which it knows as `simd`. That holds for what is inlined.
#[macro_export]
macro_rules! vectorized {
    (|$simd:ident| $body:expr) => {
        match pulp::Arch::new() {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3($simd) => pulp::Simd::vectorize(
                $simd,
                $crate::Work(
                    #[inline(always)]
                    || $body,
                ),
            ),
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon($simd) => pulp::Simd::vectorize(
                $simd,
                $crate::Work(
                    #[inline(always)]
                    || $body,
                ),
            ),
            _ => {
                let $simd = pulp::Scalar::new();
                pulp::Simd::vectorize($simd, $crate::Work(|| $body))
            }
        }
    };
}

/// The body of that. Unlike a bare closure, it is always inlined.
pub struct Work<F>(pub F);

impl<R, F: FnOnce() -> R> pulp::WithSimd for Work<F> {
    type Output = R;

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) -> R {
        self.0()
    }
}
