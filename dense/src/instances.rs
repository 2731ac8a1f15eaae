//! Compiling generic code once.
//!
//! A generic function is compiled again in every crate that calls it, and so at every edit there. The compiler takes
//! a lower crate's copy only if the function is `#[inline(never)]`, and that crate has had a use for it.

/// Compiles these `#[inline(never)]` functions in this crate, for each of the scalar types. List the ways into the
/// crate that have much code behind them. One that is missing costs only time to build.
#[macro_export]
macro_rules! instances {
    (for $T:ident in [$($scalar:ty),+] { $($function:expr),+ $(,)? }) => {
        const _: () = {
            fn mention<$T: $crate::Scalar>() {
                $(std::hint::black_box($function as *const ());)+
            }
            #[used]
            static INSTANCES: &[fn()] = &[$(mention::<$scalar>),+];
        };
    };
}

/// A stable sort of indices. The standard one takes ten kilobytes of code for each closure and each scalar type.
pub fn sort_indices(indices: &mut [usize], key: &dyn Fn(usize) -> usize) {
    indices.sort_by_key(|&index| key(index));
}
