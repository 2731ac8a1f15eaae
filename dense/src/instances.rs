//! Compiling generic code once.
//!
//! A generic function is compiled again in every crate that calls it, and so at every edit there. The compiler takes
//! a lower crate's copy only if the function is `#[inline(never)]`, and that crate has had a use for it. Some crates
//! are optimized for size, so a hot loop that they call must be compiled below them.

use crate::*;

/// Compiles these `#[inline(never)]` functions in this crate, for each of the scalar types. List the ways into the
/// crate that have much code behind them.
#[macro_export]
macro_rules! instances {
    (for $T:ident in [$($scalar:ty),+] { $($function:expr),+ $(,)? }) => {
        const _: () = {
            fn mention<$T: $crate::Scalar>() {
                $(std::hint::black_box($function as *const ());)+
            }
            // No other crate calls into a build for unit tests.
            #[cfg_attr(not(test), used)]
            #[cfg_attr(test, allow(dead_code))]
            static INSTANCES: &[fn()] = &[$(mention::<$scalar>),+];
        };
    };
}

/// The loops over vectors whose entries are `V`, and over those with a matrix of `A`.
macro_rules! for_vectors {
    ($(($A:ty, $V:ty)),*) => {$(
        instances!(for T in [f64, Complex] {
            Matrix::<$V>::zeros, Matrix::<$V>::stack, Matrix::<$V>::side_by_side, Matrix::<$V>::paste,
            Matrix::<$V>::add_block, Matrix::<$V>::gather_rows, Matrix::<$V>::scatter_rows, Matrix::<$V>::scatter_into,
            Matrix::<$V>::add_to_rows, Matrix::<$V>::copy_into, Matrix::<$V>::add_scaled, Matrix::<$V>::scale, Matrix::<$V>::scale_rows,
            block_diagonal_mul::<$A, $V>, product::product::<$A, $V>, <$V as Entry>::multiply_packed::<$A>,
            scale_entries::<$A, $V>, add_scaled_entries::<$A, $V>,
        });
    )*};
}

for_vectors!((T, T), (T::Single, T), (T::Single, T::Single), (T::Single, Lanes<T>));

instances!(for T in [f64, Complex, f32, Complex32] {
    Matrix::<T>::block_diagonal, Matrix::<T>::antidiagonal, Matrix::<T>::select, Matrix::<T>::select_cols,
    Matrix::<T>::scale_cols, Matrix::<T>::identity, Matrix::<T>::random, Matrix::<T>::symmetrize,
    Matrix::<T>::conjugate, Matrix::<T>::noise, Square::<T>::packed, add_square_mul::<T>, solve::<T>,
    PivotedQr::<T>::with_thresholds, PivotedQr::<T>::combine_like_q,
});

instances!(for T in [f64, Complex] {
    Interpolative::<T>::new, Lanes::<T>::pack, Lanes::<T>::add_to, Matrix::<T::Single>::cast::<T>, lengths::<T>,
});

/// A stable sort of indices. The standard one takes ten kilobytes of code for each closure and each scalar type.
pub fn sort_indices(indices: &mut [usize], key: &dyn Fn(usize) -> usize) {
    indices.sort_by_key(|&index| key(index));
}
