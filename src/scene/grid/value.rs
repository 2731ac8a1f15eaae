//! What a solve holds at each node: one complex number, or sixteen of them side by side in single precision.

use bytemuck::{Pod, cast_mut, cast_ref};
use dense::{Complex, Entry, MatMut, MatRef, Scalar};
use medium::vectorized;
use pulp::Simd;

pub type Lanes = dense::Lanes<Complex>;
pub const LANES: usize = Lanes::COUNT;
/// A number for each right-hand side that a value holds.
pub type Each<T> = [T; LANES];

/// The columns of a block that are read together.
const COLUMNS: usize = 16;
/// Larger blocks are worth the threads and the packing of a general product.
const SMALL_BLOCK: usize = 1 << 18;

pub trait Value: Entry {
    /// The values that are summed in registers together.
    type Group: Pod;
    /// The relative error that rounding leaves in a solution through the operator's product, and through a factor's.
    const OPERATOR_NOISE: f64;
    const FACTOR_NOISE: f64;

    fn get(&self, j: usize) -> Complex;
    fn set(&mut self, j: usize, number: Complex);
    /// Adds `other` times a real `weight`.
    fn add_weighted<S: Simd>(&mut self, simd: S, weight: f64, other: &Self);
    /// The same for a group.
    fn add_to_group<S: Simd>(simd: S, sums: &mut Self::Group, weight: f64, others: &Self::Group);
    /// Adds `other` times one complex `factor`.
    fn add_scaled<S: Simd>(&mut self, simd: S, factor: Complex, other: &Self);
    /// Adds each number of `other` times its own one of the `factors`, or times the conjugate of that.
    fn add_each<S: Simd>(&mut self, simd: S, factors: &Self, conjugates: bool, other: &Self);
    /// `y += a x`, or the same with the transpose. The columns of `a` are contiguous.
    fn add_product<T: Scalar>(y: &mut [Self], a: MatRef<T>, is_transposed: bool, x: &[Self]);

    /// The product with one complex `factor`.
    #[inline(always)]
    fn by<S: Simd>(&self, simd: S, factor: Complex) -> Self {
        let mut product = Self::zeroed();
        product.add_scaled(simd, factor, self);
        product
    }
}

/// The real parts, and the imaginary ones.
type Parts = [[f32; LANES]; 2];

impl Value for Lanes {
    type Group = Self;
    const OPERATOR_NOISE: f64 = 3e-6;
    const FACTOR_NOISE: f64 = 1e-3;

    #[inline(always)]
    fn get(&self, j: usize) -> Complex {
        let [re, im]: &Parts = cast_ref(self);
        Complex::new(re[j].into(), im[j].into())
    }

    #[inline(always)]
    fn set(&mut self, j: usize, number: Complex) {
        let [re, im]: &mut Parts = cast_mut(self);
        (re[j], im[j]) = (number.re as f32, number.im as f32);
    }

    #[inline(always)]
    fn add_weighted<S: Simd>(&mut self, simd: S, weight: f64, other: &Self) {
        let sums = S::as_mut_simd_f32s(cast_mut::<_, Parts>(self).as_flattened_mut()).0;
        let terms = S::as_simd_f32s(cast_ref::<_, Parts>(other).as_flattened()).0;
        for i in 0..sums.len() {
            sums[i] = simd.mul_add_e_f32s(simd.splat_f32s(weight as f32), terms[i], sums[i]);
        }
    }

    #[inline(always)]
    fn add_to_group<S: Simd>(simd: S, sums: &mut Self, weight: f64, others: &Self) {
        sums.add_weighted(simd, weight, others);
    }

    #[inline(always)]
    fn add_scaled<S: Simd>(&mut self, simd: S, factor: Complex, other: &Self) {
        let factors: Parts = [[factor.re as f32; LANES], [factor.im as f32; LANES]];
        self.add_each(simd, &bytemuck::cast(factors), false, other);
    }

    #[inline(always)]
    fn add_each<S: Simd>(&mut self, simd: S, factors: &Self, conjugates: bool, other: &Self) {
        let [re, im]: &mut Parts = cast_mut(self);
        let (re, im) = (S::as_mut_simd_f32s(re).0, S::as_mut_simd_f32s(im).0);
        let ([a, b], [x, y]): (&Parts, &Parts) = (cast_ref(factors), cast_ref(other));
        for i in 0..re.len() {
            let (a, b) = (S::as_simd_f32s(a).0[i], S::as_simd_f32s(b).0[i]);
            let (x, y) = (S::as_simd_f32s(x).0[i], S::as_simd_f32s(y).0[i]);
            let b = if conjugates { simd.neg_f32s(b) } else { b };
            re[i] = simd.negate_mul_add_e_f32s(b, y, simd.mul_add_e_f32s(a, x, re[i]));
            im[i] = simd.mul_add_e_f32s(b, x, simd.mul_add_e_f32s(a, y, im[i]));
        }
    }

    #[inline]
    fn add_product<T: Scalar>(y: &mut [Self], a: MatRef<T>, is_transposed: bool, x: &[Self]) {
        add_general_product(y, a, is_transposed, x);
    }
}

impl Value for Complex {
    type Group = [f64; 16];
    const OPERATOR_NOISE: f64 = f64::EPSILON;
    const FACTOR_NOISE: f64 = 1e-9;

    #[inline(always)]
    fn get(&self, _: usize) -> Complex {
        *self
    }

    #[inline(always)]
    fn set(&mut self, _: usize, number: Complex) {
        *self = number;
    }

    #[inline(always)]
    fn add_weighted<S: Simd>(&mut self, _: S, weight: f64, other: &Self) {
        *self += other * weight;
    }

    #[inline(always)]
    fn add_to_group<S: Simd>(simd: S, sums: &mut [f64; 16], weight: f64, others: &[f64; 16]) {
        let (sums, terms) = (S::as_mut_simd_f64s(sums).0, S::as_simd_f64s(others).0);
        for i in 0..sums.len() {
            sums[i] = simd.mul_add_e_f64s(simd.splat_f64s(weight), terms[i], sums[i]);
        }
    }

    #[inline(always)]
    fn add_scaled<S: Simd>(&mut self, _: S, factor: Complex, other: &Self) {
        *self += factor * other;
    }

    #[inline(always)]
    fn add_each<S: Simd>(&mut self, _: S, factor: &Self, conjugates: bool, other: &Self) {
        *self += if conjugates { factor.conj() } else { *factor } * other;
    }

    fn add_product<T: Scalar>(y: &mut [Self], a: MatRef<T>, is_transposed: bool, x: &[Self]) {
        if a.nrows() * a.ncols() > SMALL_BLOCK && dense::parallel::threads() > 2 {
            return add_general_product(y, a, is_transposed, x);
        }
        vectorized!(|simd| {
            for first in (0..a.ncols()).step_by(COLUMNS) {
                let count = COLUMNS.min(a.ncols() - first);
                let a = a.subcols(first, count);
                if is_transposed {
                    for j in 0..count {
                        y[first + j] += sum_of_products(simd, dense::column(a, j), x);
                    }
                } else {
                    add_columns(simd, y, a, &x[first..first + count]);
                }
            }
        });
    }
}

/// Four entries of a block, as real and imaginary parts in double precision.
#[inline(always)]
fn widened<T: Scalar>(entries: &[T; 4]) -> [f64; 8] {
    let parts: &[T::Part] = bytemuck::cast_slice(entries);
    let mut wide = [0.0; 8];
    for i in 0..8 {
        wide[i] = parts[i].to_complex().re;
    }
    wide
}

/// Adds the products of two lists to a third.
#[inline(always)]
fn add_products<S: Simd>(simd: S, sums: &mut [f64; 8], a: &[f64; 8], b: &[f64; 8]) {
    let (sums, a, b) = (S::as_mut_simd_f64s(sums).0, S::as_simd_f64s(a).0, S::as_simd_f64s(b).0);
    for i in 0..sums.len() {
        sums[i] = simd.mul_add_e_f64s(a[i], b[i], sums[i]);
    }
}

/// `y += a x`. The real and the imaginary parts of `x` have sums of their own, so nothing is shuffled until the end.
#[inline(always)]
fn add_columns<T: Scalar>(simd: impl Simd, y: &mut [Complex], a: MatRef<T>, x: &[Complex]) {
    let (groups, rest) = y.as_chunks_mut::<4>();
    for (number, y) in groups.iter_mut().enumerate() {
        let [mut re, mut im] = [[0.0; 8]; 2];
        for (j, factor) in x.iter().enumerate() {
            let entries = widened(&dense::column(a, j).as_chunks().0[number]);
            add_products(simd, &mut re, &entries, &[factor.re; 8]);
            add_products(simd, &mut im, &entries, &[factor.im; 8]);
        }
        for i in 0..4 {
            y[i] += Complex::new(re[2 * i] - im[2 * i + 1], re[2 * i + 1] + im[2 * i]);
        }
    }
    for (i, y) in (4 * groups.len()..).zip(rest) {
        for (j, factor) in x.iter().enumerate() {
            *y += a[(i, j)].to_complex() * factor;
        }
    }
}

#[inline(always)]
fn sum_of_products<T: Scalar>(simd: impl Simd, column: &[T], x: &[Complex]) -> Complex {
    let ((entries, last_entries), (values, last_values)) = (column.as_chunks::<4>(), x.as_chunks::<4>());
    let [mut alike, mut crossed] = [[0.0; 8]; 2];
    for (entries, values) in entries.iter().zip(values) {
        let (entries, values @ [a, b, c, d, e, f, g, h]) = (widened(entries), bytemuck::cast(*values));
        add_products(simd, &mut alike, &entries, &values);
        add_products(simd, &mut crossed, &entries, &[b, a, d, c, f, e, h, g]);
    }
    let mut sum = Complex::ZERO;
    for i in 0..4 {
        sum += Complex::new(alike[2 * i] - alike[2 * i + 1], crossed[2 * i] + crossed[2 * i + 1]);
    }
    for (entry, value) in last_entries.iter().zip(last_values) {
        sum += entry.to_complex() * value;
    }
    sum
}

#[inline]
fn add_general_product<T: Scalar, V: Entry>(y: &mut [V], a: MatRef<T>, is_transposed: bool, x: &[V]) {
    let rows = y.len();
    dense::add_mul(
        MatMut::from_column_major_slice_mut(y, rows, 1),
        if is_transposed { a.transpose() } else { a },
        MatRef::from_column_major_slice(x, x.len(), 1),
    );
}
