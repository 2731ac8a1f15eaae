//! What a matrix of scalars can be applied to: scalars of either precision, or [`Lanes`](crate::Lanes) of them.

use std::ops::AddAssign;

use bytemuck::Pod;
use faer::reborrow::ReborrowMut;
use faer::{MatMut, MatRef};

use crate::square::unpack;
use crate::update::Update;
use crate::{Matrix, Scalar, add_mul, column, columns};

/// Right-hand sides from which unpacking a symmetric matrix is faster than one packed product each.
const UNPACK_FROM: usize = 5;

/// An entry of a vector.
pub trait Entry: Pod + Send + Sync + AddAssign {
    /// How many numbers it holds.
    const COUNT: usize;

    /// The product with a real number.
    fn weighted(self, factor: f64) -> Self;
    /// The product with a scalar.
    fn scaled<A: Scalar>(self, factor: A) -> Self;
    /// A product on one thread.
    fn multiply<A: Scalar>(c: MatMut<Self>, a: MatRef<A>, b: MatRef<Self>, update: Update);
    /// `y += A x`, where `packed` holds each column of the symmetric `A` down to the diagonal.
    fn multiply_packed<A: Scalar>(y: MatMut<Self>, packed: &Matrix<A>, x: MatRef<Self>);
}

impl<T: Scalar> Entry for T {
    const COUNT: usize = 1;

    #[inline]
    fn weighted(self, factor: f64) -> Self {
        self.times(factor)
    }

    #[inline]
    fn scaled<A: Scalar>(self, factor: A) -> Self {
        self * factor.cast()
    }

    /// Another precision is converted in panels that stay in the cache.
    fn multiply<A: Scalar>(mut c: MatMut<T>, a: MatRef<A>, b: MatRef<T>, mut update: Update) {
        if b.ncols() < UNPACK_FROM {
            prefetch(a);
        }
        if let Some(a) = same_type(a) {
            return T::gemm(c, a, b, update);
        }
        let by_rows = a.row_stride() != 1;
        let stored = if by_rows { a.transpose() } else { a };
        let width = if b.ncols() < 4 { 8 } else { 64 }.max(2048 / stored.nrows().max(1));
        for start in (0..stored.ncols().max(1)).step_by(width) {
            let count = width.min(stored.ncols() - start);
            let panel = Matrix::<T>::cast(stored.subcols(start, count));
            if by_rows {
                T::gemm(c.rb_mut().subrows_mut(start, count), panel.t(), b, update);
            } else {
                T::gemm(c.rb_mut(), panel.view(), b.subrows(start, count), update);
                update.overwrite = false;
            }
        }
    }

    #[inline(never)]
    fn multiply_packed<A: Scalar>(y: MatMut<T>, packed: &Matrix<A>, x: MatRef<T>) {
        prefetch(packed.view());
        if x.ncols() >= UNPACK_FROM || x.row_stride() != 1 || x.nrows() == 0 {
            return add_mul(y, unpack(x.nrows(), packed).view(), x);
        }
        let apply = |packed: MatRef<T>| {
            columns(y).enumerate().for_each(|(j, y)| T::packed_product(column(packed, 0), column(x, j), y));
        };
        match same_type(packed.view()) {
            Some(packed) => apply(packed),
            None => apply(Matrix::cast(packed.view()).view()),
        }
    }
}

/// Asks for a small block all at once. It would be over before the processor learned to read ahead in it.
pub(crate) fn prefetch<A>(a: MatRef<A>) {
    let whole = a.row_stride().max(a.col_stride()) as usize
        == if a.row_stride() == 1 { a.nrows() } else { a.ncols() };
    if whole {
        prefetch_bytes(a.as_ptr().cast(), a.nrows() * a.ncols() * size_of::<A>());
    }
}

/// Asks for a short list before it is needed, so that the waits for several of them overlap.
#[inline]
pub fn prefetch_slice<A>(values: &[A]) {
    prefetch_bytes(values.as_ptr().cast(), size_of_val(values));
}

#[inline]
fn prefetch_bytes(start: *const i8, bytes: usize) {
    const LINE: usize = 64;
    const SMALL: usize = 48 << 10;
    for offset in (0..if bytes <= SMALL { bytes } else { 0 }).step_by(LINE) {
        let _address = start.wrapping_add(offset);
        // SAFETY: every x86-64 processor has the instruction, and it reads nothing that a program can see.
        #[cfg(target_arch = "x86_64")]
        unsafe {
            std::arch::x86_64::_mm_prefetch(_address, std::arch::x86_64::_MM_HINT_T0);
        }
    }
}

/// The view as one of `T`, if that is its type.
fn same_type<A: Scalar, T: Scalar>(a: MatRef<'_, A>) -> Option<MatRef<'_, T>> {
    // SAFETY: the two types are one.
    (std::any::TypeId::of::<A>() == std::any::TypeId::of::<T>()).then(|| unsafe {
        MatRef::from_raw_parts(a.as_ptr().cast(), a.nrows(), a.ncols(), a.row_stride(), a.col_stride())
    })
}
