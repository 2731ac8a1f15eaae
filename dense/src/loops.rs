//! Inner loops that faer does not have. Each is compiled for every set of vector instructions, and picks one at
//! run time.

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use num_complex::{Complex32, Complex64};
use pulp::{Arch, Simd, WithSimd};

pub trait Loops: Sized {
    /// `y += A x`, where `packed` holds each column of the symmetric `A` down to the diagonal.
    fn packed_product(packed: &[Self], x: &[Self], y: &mut [Self]);
    /// Adds multiples of `x` to some columns of `a`. Each term is a column and its factor.
    fn add_to_columns(a: &mut [Self], terms: &[(usize, f64)], x: &[Self]);
    /// Multiplies each entry of `y` by that of `x`, or by that of `x` read backwards.
    fn multiply_entries(y: &mut [Self], x: &[Self], backwards: bool);
    /// The sum of the squared moduli, which is formed in double precision.
    fn sum_of_squares(x: &[Self]) -> f64;
}

/// Runs the body with the named arguments, and with `simd` for the processor's vector instructions.
macro_rules! vectorized {
    (|$simd:ident, $($name:ident: $type:ty),*| -> $result:ty $body:block) => {{
        struct Work<'a> { $($name: $type),* }

        impl WithSimd for Work<'_> {
            type Output = $result;

            #[inline(always)]
            fn with_simd<S: Simd>(self, $simd: S) -> $result {
                let Self { $($name),* } = self;
                $body
            }
        }

        Arch::new().dispatch(Work { $($name),* })
    }};
}

/// The first `count` entries of a vector, and zeros after them.
#[inline(always)]
fn first<T, V: Pod>(mut vector: V, count: usize) -> V {
    const HALF: usize = 16;
    static MASK: [[u32; HALF]; 2] = [[u32::MAX; HALF], [0; HALF]];
    let words: &mut [u32] = cast_slice_mut(std::slice::from_mut(&mut vector));
    let mask = &MASK.as_flattened()[HALF - count * size_of::<T>() / 4..][..words.len()];
    words.iter_mut().zip(mask).for_each(|(word, mask)| *word &= mask);
    vector
}

#[inline(always)]
fn add_squares<T: Copy + Into<f64>, const LANES: usize>(sums: &mut [f64; LANES], values: &[T; LANES]) {
    for lane in 0..LANES {
        sums[lane] += values[lane].into() * values[lane].into();
    }
}

macro_rules! loops {
    ($scalar:ty, $part:ty, $lanes:ident, $splat:ident, $mul_add:ident, $load:ident, $add:ident, $sum:ident) => {
        impl Loops for $scalar {
            fn packed_product(packed: &[Self], x: &[Self], y: &mut [Self]) {
                vectorized!(|simd, packed: &'a [$scalar], x: &'a [$scalar], y: &'a mut [$scalar]| -> () {
                    // Parts of vectors are slow to load and store, so all work is on padded copies.
                    let (zero, width) = (
                        simd.$splat(Default::default()),
                        size_of_val(&simd.$splat(Default::default())) / size_of::<$scalar>(),
                    );
                    let mut work = vec![zero; 2 * (x.len() / width + 1)];
                    let (padded, by_columns) = work.split_at_mut(x.len() / width + 1);
                    cast_slice_mut(padded)[..x.len()].copy_from_slice(x);
                    for (j, (&value, y)) in x.iter().zip(y.iter_mut()).enumerate() {
                        let (column, factor, whole) =
                            (&packed[j * (j + 1) / 2..], simd.$splat(value), j / width);
                        let (lanes, rest) = S::$lanes(column);
                        // Two sums take turns, so that neither waits for the other.
                        let mut sums = [zero; 2];
                        for ((&a, &x), sum) in lanes[..whole].iter().zip(&*padded).zip(&mut *by_columns) {
                            sums = [sums[1], simd.$mul_add(a, x, sums[0])];
                            *sum = simd.$mul_add(a, factor, *sum);
                        }
                        // The last vector runs on into the next column, where it is masked.
                        let last = lanes.get(whole).copied().unwrap_or_else(|| simd.$load(rest));
                        let last = first::<$scalar, _>(last, j % width);
                        by_columns[whole] = simd.$mul_add(last, factor, by_columns[whole]);
                        sums[0] = simd.$mul_add(last, padded[whole], sums[0]);
                        *y += simd.$sum(simd.$add(sums[0], sums[1])) + column[j] * value;
                    }
                    y.iter_mut().zip(cast_slice::<_, $scalar>(by_columns)).for_each(|(y, sum)| *y += sum);
                })
            }

            fn add_to_columns(a: &mut [Self], terms: &[(usize, f64)], x: &[Self]) {
                let (a, x) = (cast_slice_mut(a), cast_slice(x));
                vectorized!(|_simd, a: &'a mut [$part], terms: &'a [(usize, f64)], x: &'a [$part]| -> () {
                    for &(column, factor) in terms {
                        for (sum, value) in a[column * x.len()..].iter_mut().zip(x) {
                            *sum += value * factor as $part;
                        }
                    }
                })
            }

            fn multiply_entries(y: &mut [Self], x: &[Self], backwards: bool) {
                vectorized!(|_simd, y: &'a mut [$scalar], x: &'a [$scalar], backwards: bool| -> () {
                    if backwards {
                        for (y, x) in y.iter_mut().zip(x.iter().rev()) {
                            *y *= x;
                        }
                    } else {
                        for (y, x) in y.iter_mut().zip(x) {
                            *y *= x;
                        }
                    }
                })
            }

            fn sum_of_squares(x: &[Self]) -> f64 {
                let x = cast_slice(x);
                vectorized!(|_simd, x: &'a [$part]| -> f64 {
                    let (lanes, rest) = x.as_chunks::<16>();
                    let (quads, rest) = rest.as_chunks::<4>();
                    let (mut wide, mut sums, mut last) = ([0.0; 16], [0.0; 4], 0.0);
                    for values in lanes {
                        add_squares(&mut wide, values);
                    }
                    for values in quads {
                        add_squares(&mut sums, values);
                    }
                    for &value in rest {
                        last += f64::from(value) * f64::from(value);
                    }
                    for i in 0..4 {
                        sums[i] += (wide[i] + wide[i + 4]) + (wide[i + 8] + wide[i + 12]);
                    }
                    (sums[0] + sums[2]) + (sums[1] + sums[3]) + last
                })
            }
        }
    };
}

#[rustfmt::skip]
mod each_type {
    use super::*;

    loops!(f32, f32, as_simd_f32s, splat_f32s, mul_add_e_f32s, partial_load_f32s, add_f32s, reduce_sum_f32s);
    loops!(f64, f64, as_simd_f64s, splat_f64s, mul_add_e_f64s, partial_load_f64s, add_f64s, reduce_sum_f64s);
    loops!(Complex32, f32, as_simd_c32s, splat_c32s, mul_add_e_c32s, partial_load_c32s, add_c32s, reduce_sum_c32s);
    loops!(Complex64, f64, as_simd_c64s, splat_c64s, mul_add_e_c64s, partial_load_c64s, add_c64s, reduce_sum_c64s);
}
