//! The sequential vectorized kernels, compiled here for each scalar type.

use faer::dyn_stack::{MemStack, StackReq};
use faer::linalg::cholesky::llt::factor as llt;
use faer::linalg::lu::partial_pivoting::factor as lu;
use faer::linalg::matmul::matmul_with_conj;
use faer::linalg::triangular_solve as triangular;
use faer::{Accum, Conj, MatMut, MatRef, Par};

use crate::loops::Loops;
use crate::update::Update;
use crate::{Complex, Scalar, thin, zeros};

pub trait Kernels: Loops {
    fn gemm(c: MatMut<Self>, a: MatRef<Self>, b: MatRef<Self>, update: Update);
    /// Factors in place. Returns the source of each row, and the number of swaps.
    fn lu(a: MatMut<Self>) -> (Vec<usize>, usize);
    /// Factors the lower triangle in place. Returns false if `a` is not positive definite.
    fn cholesky(a: MatMut<Self>) -> bool;
    fn solve_unit_lower(l: MatRef<Self>, b: MatMut<Self>);
    fn solve_upper(u: MatRef<Self>, b: MatMut<Self>);
    /// `b ← conj(l)⁻¹ b`.
    fn solve_conjugate_lower(l: MatRef<Self>, b: MatMut<Self>);
}

/// Runs one of faer's routines. Its x86 products leave the upper halves of the vector registers in use, and Intel's
/// processors then run plain code many times slower, such as a callback that calls `exp`. So this clears them.
fn in_faer<R>(work: impl FnOnce() -> R) -> R {
    let result = work();
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx") {
        // SAFETY: the processor has the instruction.
        unsafe { std::arch::x86_64::_mm256_zeroupper() };
    }
    result
}

fn with_scratch<R>(need: StackReq, work: impl FnOnce(&mut MemStack) -> R) -> R {
    in_faer(|| work(MemStack::new(&mut zeros(need.unaligned_bytes_required()))))
}

macro_rules! kernels {
    ($scalar:ty) => {
        impl Kernels for $scalar {
            #[inline(never)]
            fn gemm(c: MatMut<Self>, a: MatRef<Self>, b: MatRef<Self>, update: Update) {
                let is_contiguous = c.row_stride() == 1 && (a.row_stride() == 1 || a.col_stride() == 1);
                if is_contiguous && thin::serves(a.shape(), b) {
                    return thin::multiply(c, a, b, update);
                }
                let accum = if update.overwrite { Accum::Replace } else { Accum::Add };
                let conj = if update.conjugate_left { Conj::Yes } else { Conj::No };
                in_faer(|| {
                    matmul_with_conj(c, accum, a, conj, b, Conj::No, Self::real(update.sign), Par::Seq)
                });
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
                in_faer(|| triangular::solve_unit_lower_triangular_in_place(l, b, Par::Seq));
            }

            #[inline(never)]
            fn solve_upper(u: MatRef<Self>, b: MatMut<Self>) {
                in_faer(|| triangular::solve_upper_triangular_in_place(u, b, Par::Seq));
            }

            #[inline(never)]
            fn solve_conjugate_lower(l: MatRef<Self>, b: MatMut<Self>) {
                in_faer(|| triangular::solve_lower_triangular_in_place_with_conj(l, Conj::Yes, b, Par::Seq));
            }
        }
    };
}

kernels!(f64);
kernels!(Complex);
kernels!(f32);
kernels!(num_complex::Complex32);
