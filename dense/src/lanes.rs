//! Many right-hand sides in one entry, in single precision.
//!
//! A factor has many small blocks, and copies its vectors from one list of points to another between them. With the
//! right-hand sides side by side in vector registers, every copy moves whole cache lines, and a product takes its
//! block as it lies, transposed or packed, at the processor's full speed.

use std::marker::PhantomData;
use std::ops::AddAssign;

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};
use faer::{MatMut, MatRef};
use pulp::{Arch, Simd, WithSimd};

use crate::entry::prefetch;
use crate::update::Update;
use crate::{Complex, Entry, Matrix, Scalar, column, columns, join};

const HALF: usize = 16;
/// The rows of a block whose sums are held in registers together.
const ROWS: usize = 6;
/// The columns of a block that are read together. The processor can follow about as many streams.
const DEPTH: usize = 32;

/// The real and the imaginary parts of 16 complex numbers, or 32 real ones.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Lanes<T>([[f32; HALF]; 2], PhantomData<T>);

// SAFETY: it is 32 floats with no padding, and any bits are valid.
unsafe impl<T> Zeroable for Lanes<T> {}
// SAFETY: as above.
unsafe impl<T: Copy + 'static> Pod for Lanes<T> {}

impl<T: Scalar> Lanes<T> {
    /// One column, whose lanes are the columns of `x` times their `factors`.
    #[inline(never)]
    pub fn pack(x: MatRef<T>, factors: &[f64]) -> Matrix<Self> {
        let mut lanes = Matrix::zeros(x.nrows(), 1);
        by_stretches(lanes.as_mut_slice(), x, split_values, &|lanes: &mut [Self], x| {
            for (j, &factor) in factors.iter().enumerate() {
                for (Self(halves, _), value) in lanes.iter_mut().zip(column(x, j)) {
                    let Complex { re, im } = value.times(factor).to_complex();
                    halves.as_flattened_mut()[j] = re as f32;
                    if T::IS_COMPLEX {
                        halves[1][j % HALF] = im as f32;
                    }
                }
            }
        });
        lanes
    }

    /// Adds each lane, times its factor, to its column of `x`.
    #[inline(never)]
    pub fn add_to(lanes: &mut Matrix<Self>, x: MatMut<T>, factors: &[f64]) {
        by_stretches(lanes.as_mut_slice(), x, MatMut::split_at_row_mut, &|lanes: &mut [Self], x| {
            for (j, (x, &factor)) in columns(x).zip(factors).enumerate() {
                for (Self(halves, _), value) in lanes.iter().zip(x) {
                    let change = Complex::new(halves.as_flattened()[j].into(), halves[1][j % HALF].into());
                    *value += T::from_complex(change).times(factor);
                }
            }
        });
    }
}

fn split_values<T>(x: MatRef<T>, row: usize) -> (MatRef<T>, MatRef<T>) {
    x.split_at_row(row)
}

/// Runs `work` on stretches of rows that stay in the cache, in parallel.
fn by_stretches<L: Send, M: Send>(
    lanes: &mut [L],
    x: M,
    split: fn(M, usize) -> (M, M),
    work: &(impl Fn(&mut [L], M) + Sync),
) {
    let rows = lanes.len();
    if rows <= 192 {
        return work(lanes, x);
    }
    let ((l0, l1), (x0, x1)) = (lanes.split_at_mut(rows / 2), split(x, rows / 2));
    join(rows << 10, || by_stretches(l0, x0, split, work), || by_stretches(l1, x1, split, work));
}

impl<T> AddAssign for Lanes<T> {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.0.as_flattened_mut().iter_mut().zip(other.0.as_flattened()).for_each(|(sum, term)| *sum += term);
    }
}

impl<T: Scalar> Entry for Lanes<T> {
    const COUNT: usize = if T::IS_COMPLEX { HALF } else { 2 * HALF };

    #[inline]
    fn weighted(mut self, factor: f64) -> Self {
        self.0.as_flattened_mut().iter_mut().for_each(|value| *value *= factor as f32);
        self
    }

    #[inline]
    fn scaled<A: Scalar>(mut self, factor: A) -> Self {
        let Complex { re, im } = factor.to_complex();
        if !T::IS_COMPLEX || im == 0.0 {
            return self.weighted(re);
        }
        let ([x, y], re, im) = (&mut self.0, re as f32, im as f32);
        x.iter_mut().zip(y).for_each(|(x, y)| (*x, *y) = (*x * re - *y * im, *x * im + *y * re));
        self
    }

    fn multiply<A: Scalar>(c: MatMut<Self>, a: MatRef<A>, b: MatRef<Self>, update: Update) {
        assert!(!update.conjugate_left && a.shape() == (c.nrows(), b.nrows()));
        if a.nrows() == 0 {
            return;
        }
        prefetch(a);
        for (j, y) in columns(c).enumerate() {
            if update.overwrite {
                y.fill(Self::zeroed());
            }
            multiply(cast_slice_mut(y), in_single(a), cast_slice(column(b, j)), update.sign as f32);
        }
    }

    #[inline(never)]
    fn multiply_packed<A: Scalar>(y: MatMut<Self>, packed: &Matrix<A>, x: MatRef<Self>) {
        /// Columns of the triangle that are taken together.
        const PANEL: usize = 4 * ROWS;
        prefetch(packed.view());
        let (n, packed, mut panel) = (x.nrows(), packed.as_slice(), Vec::new());
        let mut y: Vec<_> = if n > 0 { columns(y).collect() } else { vec![] };
        for start in (0..n).step_by(PANEL) {
            let end = n.min(start + PANEL);
            panel.clear();
            for j in start..end {
                panel.extend_from_slice(&packed[j * (j + 1) / 2..][..=j]);
                panel.extend((j + 1..end).map(|i| packed[i * (i + 1) / 2 + j]));
            }
            let panel = MatRef::from_column_major_slice(&panel, end, end - start);
            for (j, y) in y.iter_mut().enumerate() {
                let (y, x): (&mut [Halves], &[Halves]) = (cast_slice_mut(y), cast_slice(column(x, j)));
                multiply(&mut y[start..end], in_single(panel.transpose()), &x[..end], 1.0);
                multiply(&mut y[..start], in_single(panel.subrows(0, start)), &x[start..end], 1.0);
            }
        }
    }
}

type Halves = [[f32; HALF]; 2];

/// A block of floats. A complex one has its imaginary parts just after the real ones.
#[derive(Clone, Copy)]
struct Block<'a> {
    real: MatRef<'a, f32>,
    complex: bool,
}

fn in_single<A: Scalar>(a: MatRef<'_, A>) -> Block<'_> {
    assert!(A::IS_SINGLE, "lanes take blocks in single precision");
    let parts = (size_of::<A>() / size_of::<f32>()) as isize;
    // SAFETY: each entry starts with a float.
    let real = unsafe {
        MatRef::from_raw_parts(
            a.as_ptr().cast(),
            a.nrows(),
            a.ncols(),
            parts * a.row_stride(),
            parts * a.col_stride(),
        )
    };
    Block { real, complex: A::IS_COMPLEX }
}

/// `y += sign · a x`.
fn multiply(y: &mut [Halves], a: Block, x: &[Halves], sign: f32) {
    struct Product<'a>(&'a mut [Halves], Block<'a>, &'a [Halves], f32);

    impl WithSimd for Product<'_> {
        type Output = ();

        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) {
            let Self(y, Block { real, complex }, x, sign) = self;
            // Along its rows a block is one stream for each row, however long.
            let depth = if real.col_stride().abs() <= 2 { 8 * DEPTH } else { DEPTH };
            for (chunk, x) in x.chunks(depth).enumerate() {
                let mut row = 0;
                while row < y.len() {
                    // Few rows would leave the processor waiting for its sums, so the last two groups are even.
                    let left = y.len() - row;
                    let rows = if left > ROWS && left < ROWS + 3 { left / 2 } else { left.min(ROWS) };
                    let (a, y) = (real.submatrix(row, chunk * depth, rows, x.len()), &mut y[row..row + rows]);
                    macro_rules! by_rows {
                        ($($rows:literal)*) => {
                            match (rows, complex) {
                                $(($rows, true) => add_rows::<S, $rows, true>(simd, y, a, x, sign),
                                ($rows, false) => add_rows::<S, $rows, false>(simd, y, a, x, sign),)*
                                _ => unreachable!("a group has at most six rows"),
                            }
                        };
                    }
                    by_rows!(1 2 3 4 5 6);
                    row += rows;
                }
            }
        }
    }

    assert_eq!(a.real.shape(), (y.len(), x.len()));
    Arch::new().dispatch(Product(y, a, x, sign));
}

/// `a` has `N` rows, and as many columns as `x` has entries.
#[inline(always)]
fn add_rows<S: Simd, const N: usize, const COMPLEX: bool>(
    simd: S,
    y: &mut [Halves],
    a: MatRef<f32>,
    x: &[Halves],
    sign: f32,
) {
    for part in 0..HALF / S::F32_LANES {
        let mut sums = [[simd.splat_f32s(0.0); 2]; N];
        for (j, [p, q]) in x.iter().enumerate() {
            let (p, q) = (S::as_simd_f32s(p).0[part], S::as_simd_f32s(q).0[part]);
            for (i, [first, second]) in sums.iter_mut().enumerate() {
                let entry =
                    a.as_ptr().wrapping_offset(i as isize * a.row_stride() + j as isize * a.col_stride());
                // SAFETY: the entry lies within `a`.
                let re = simd.splat_f32s(unsafe { *entry });
                (*first, *second) = (simd.mul_add_e_f32s(re, p, *first), simd.mul_add_e_f32s(re, q, *second));
                if COMPLEX {
                    // SAFETY: a complex entry has two floats.
                    let im = simd.splat_f32s(unsafe { *entry.add(1) });
                    (*first, *second) =
                        (simd.negate_mul_add_e_f32s(im, q, *first), simd.mul_add_e_f32s(im, p, *second));
                }
            }
        }
        for (y, sums) in y[..N].iter_mut().zip(sums) {
            for (half, sum) in y.iter_mut().zip(sums) {
                let y = &mut S::as_mut_simd_f32s(half).0[part];
                *y = simd.mul_add_e_f32s(simd.splat_f32s(sign), sum, *y);
            }
        }
    }
}
