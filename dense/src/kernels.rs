//! The sequential vectorized kernels, compiled here for both scalar types.

use faer::dyn_stack::{MemStack, StackReq};
use faer::linalg::cholesky::llt::factor as llt;
use faer::linalg::lu::partial_pivoting::factor as lu;
use faer::linalg::matmul::matmul_with_conj;
use faer::linalg::triangular_solve as triangular;
use faer::{Accum, Conj, MatMut, MatRef, Par};

use crate::{Complex, Scalar, zeros};

/// How a product enters its destination.
#[derive(Clone, Copy)]
pub struct Update {
    pub sign: f64,
    pub overwrite: bool,
    pub conjugate_left: bool,
}

pub trait Kernels: Sized {
    fn gemm(c: MatMut<Self>, a: MatRef<Self>, b: MatRef<Self>, update: Update);
    /// Factors in place. Returns the source of each row, and the number of swaps.
    fn lu(a: MatMut<Self>) -> (Vec<usize>, usize);
    /// Factors the lower triangle in place. Returns false if `a` is not positive definite.
    fn cholesky(a: MatMut<Self>) -> bool;
    fn solve_unit_lower(l: MatRef<Self>, b: MatMut<Self>);
    fn solve_upper(u: MatRef<Self>, b: MatMut<Self>);
    /// `b ← conj(l)⁻¹ b`.
    fn solve_conjugate_lower(l: MatRef<Self>, b: MatMut<Self>);
    /// `y += A x`, where `packed` holds the rows of the symmetric `A` up to the diagonal.
    fn packed_product(packed: &[Self], x: &[Self], y: &mut [Self]);
    /// Adds multiples of `x` to some columns of `a`. Each term is a column and its factor.
    fn add_to_columns(a: &mut [Self], terms: &[(usize, f64)], x: &[Self]);
}

fn with_scratch<R>(need: StackReq, work: impl FnOnce(&mut MemStack) -> R) -> R {
    work(MemStack::new(&mut zeros(need.unaligned_bytes_required())))
}

#[inline(always)]
fn packed_product<T: Scalar>(mut packed: &[T], x: &[T], y: &mut [T]) {
    const LANES: usize = 4;
    for (i, &xi) in x.iter().enumerate() {
        let (row, rest) = packed.split_at(i + 1);
        packed = rest;
        let ((a_lanes, a_rest), (x_lanes, x_rest)) =
            (row[..i].as_chunks::<LANES>(), x[..i].as_chunks::<LANES>());
        let (y_lanes, y_rest) = y[..i].as_chunks_mut::<LANES>();
        let mut sums = [T::ZERO; LANES];
        for ((a, x), y) in a_lanes.iter().zip(x_lanes).zip(y_lanes) {
            let (a, old) = (*a, *y);
            sums = std::array::from_fn(|lane| sums[lane] + a[lane] * x[lane]);
            *y = std::array::from_fn(|lane| old[lane] + a[lane] * xi);
        }
        let mut sum = row[i] * xi;
        for ((&a, &x), y) in a_rest.iter().zip(x_rest).zip(y_rest) {
            sum += a * x;
            *y += a * xi;
        }
        y[i] += sum + ((sums[0] + sums[2]) + (sums[1] + sums[3]));
    }
}

#[inline(always)]
fn add_to_columns<T: Scalar>(a: &mut [T], terms: &[(usize, f64)], x: &[T]) {
    for &(column, factor) in terms {
        for (sum, value) in a[column * x.len()..].iter_mut().zip(x) {
            *sum += value.times(factor);
        }
    }
}

/// Compiles an expression for each set of vector instructions, and picks one at run time.
macro_rules! vectorized {
    ($work:expr) => {
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || $work,
        )
    };
}

macro_rules! kernels {
    ($scalar:ty) => {
        impl Kernels for $scalar {
            #[inline(never)]
            fn gemm(c: MatMut<Self>, a: MatRef<Self>, b: MatRef<Self>, update: Update) {
                let accum = if update.overwrite { Accum::Replace } else { Accum::Add };
                let conj = if update.conjugate_left { Conj::Yes } else { Conj::No };
                matmul_with_conj(c, accum, a, conj, b, Conj::No, update.sign.into(), Par::Seq);
            }

            #[inline(never)]
            fn lu(a: MatMut<Self>) -> (Vec<usize>, usize) {
                let n = a.nrows();
                let (mut source, mut target) = (zeros(n), zeros(n));
                let need = lu::lu_in_place_scratch::<usize, Self>(n, a.ncols(), Par::Seq, Default::default());
                let swaps = with_scratch(need, |stack| {
                    let (info, _) =
                        lu::lu_in_place(a, &mut source, &mut target, Par::Seq, stack, Default::default());
                    info.transposition_count
                });
                (source, swaps)
            }

            #[inline(never)]
            fn cholesky(a: MatMut<Self>) -> bool {
                let need = llt::cholesky_in_place_scratch::<Self>(a.nrows(), Par::Seq, Default::default());
                with_scratch(need, |stack| {
                    llt::cholesky_in_place(a, Default::default(), Par::Seq, stack, Default::default()).is_ok()
                })
            }

            #[inline(never)]
            fn solve_unit_lower(l: MatRef<Self>, b: MatMut<Self>) {
                triangular::solve_unit_lower_triangular_in_place(l, b, Par::Seq);
            }

            #[inline(never)]
            fn solve_upper(u: MatRef<Self>, b: MatMut<Self>) {
                triangular::solve_upper_triangular_in_place(u, b, Par::Seq);
            }

            #[inline(never)]
            fn solve_conjugate_lower(l: MatRef<Self>, b: MatMut<Self>) {
                triangular::solve_lower_triangular_in_place_with_conj(l, Conj::Yes, b, Par::Seq);
            }

            #[inline(never)]
            fn packed_product(packed: &[Self], x: &[Self], y: &mut [Self]) {
                vectorized!(packed_product(packed, x, y));
            }

            #[inline(never)]
            fn add_to_columns(a: &mut [Self], terms: &[(usize, f64)], x: &[Self]) {
                vectorized!(add_to_columns(a, terms, x));
            }
        }
    };
}

kernels!(f64);
kernels!(Complex);
