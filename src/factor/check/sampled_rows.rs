//! Some true rows and columns of the matrix, where there is no exact fast product to check against.

use dense::{Matrix, Scalar, mul};
use rand::RngExt;
use rayon::prelude::*;

use super::Probes;
use crate::error::Result;
use crate::operator::{Coefficients, Entries, Op, Operator};

/// Random rows, and as many columns.
const SAMPLES: usize = 40;
/// A small matrix gets more of them, up to this many entries.
const ENTRIES: usize = 1 << 21;
/// Unknowns in one call.
const CHUNK: usize = 1024;

pub struct SampledRows<T> {
    /// The random unknowns, and then those where faults gather: the first, the last and the outermost.
    unknowns: Vec<usize>,
    random: usize,
    /// Those entries of the products of `A` and of `Aᵀ` with the probes.
    products: [Matrix<T>; 2],
    /// A lower bound on `‖A‖`.
    pub norm: f64,
    /// The size of a typical equation. A few huge rows do not make it.
    pub scale: f64,
}

impl<T: Scalar> SampledRows<T> {
    pub fn new(entries: &Entries<T>, coefficients: &Coefficients<T>, probes: &Probes<T>) -> Result<Self> {
        let (unknowns, random) = choose(entries);
        let (n, x) = (entries.geometry.unknowns(), probes.both());
        let [(products, rows), (transposed, columns)] = true_rows(entries, coefficients, &unknowns, &x)?;
        let norm = rows.iter().chain(&columns).copied().fold(0.0, f64::max);
        let smooth = |i: usize| products[(i, 1)].abs() * (n as f64).sqrt();
        let mut sizes: Vec<f64> =
            (0..unknowns.len()).map(|i| rows[i].max(smooth(i))).filter(|&size| size > 0.0).collect();
        sizes.sort_by(f64::total_cmp);
        let scale = sizes.get(sizes.len() / 2).copied().unwrap_or(0.0);
        Ok(Self { unknowns, random, products: [products, transposed], norm, scale })
    }

    /// An estimate of the error of `matrix` on the probes, from the sampled rows and columns.
    pub fn error(&self, matrix: &dyn Operator<T>, probes: &Probes<T>) -> f64 {
        let x = probes.both();
        let error = |(op, known)| self.gap(&matrix.apply(&x, op), known);
        [Op::Plain, Op::Transpose].into_iter().zip(&self.products).map(error).fold(0.0, f64::max)
    }

    /// An estimate of `‖f − A x‖`.
    pub fn residual(
        &self,
        entries: &Entries<T>,
        coefficients: &Coefficients<T>,
        x: &Matrix<T>,
        f: &Matrix<T>,
    ) -> Result<f64> {
        let [(known, _), _] = true_rows(entries, coefficients, &self.unknowns, x)?;
        Ok(self.gap(f, &known))
    }

    /// The largest distance between the columns of `whole` and others, of which `known` has the sampled rows.
    fn gap(&self, whole: &Matrix<T>, known: &Matrix<T>) -> f64 {
        // A random row stands for many. The others stand for themselves.
        let stands_for = (whole.nrows() as f64 / self.random.max(1) as f64).sqrt();
        let mut errors = whole.select_rows(&self.unknowns);
        errors.add_scaled(-1.0, known);
        errors.scale_rows(&vec![stands_for; self.random]);
        errors.col_norms().into_iter().map(super::or_infinite).fold(0.0, f64::max)
    }
}

/// For `A` and for `Aᵀ`: the products of some rows with `x`, and the norms of those rows.
fn true_rows<T: Scalar>(
    entries: &Entries<T>,
    coefficients: &Coefficients<T>,
    unknowns: &[usize],
    x: &Matrix<T>,
) -> Result<[(Matrix<T>, Vec<f64>); 2]> {
    let n = x.nrows();
    // The same on a list of columns.
    let reduce = |blocks: [Matrix<T>; 2], columns: &[usize]| {
        let x = x.select_rows(columns);
        blocks.map(|block| (mul(block.view(), x.view()), block.row_norms()))
    };
    let scaled = |kernel: dense::MatRef<T>, columns: &[usize], transposed: bool| {
        let (left, right) = coefficients.sides(transposed);
        Matrix::from_fn(unknowns.len(), columns.len(), |i, j| {
            let (row, column) = (unknowns[i], columns[j]);
            left.at(row) * kernel[(i, j)] * right.at(column)
                + if row == column { coefficients.a.at(row) } else { T::ZERO }
        })
    };
    let chunk = |start: usize| {
        let columns: Vec<usize> = (start..n.min(start + CHUNK)).filter(|j| !unknowns.contains(j)).collect();
        let (rows, reverse) = entries.both_ways(unknowns, &columns)?;
        let reverse = reverse.as_ref().map_or(rows.view(), Matrix::t);
        Ok(reduce([scaled(rows.view(), &columns, false), scaled(reverse, &columns, true)], &columns))
    };
    let own = entries.diagonal_block(unknowns)?;
    let mut sums = reduce(
        [false, true].map(|transposed| scaled(own.oriented(transposed), unknowns, transposed)),
        unknowns,
    );
    let parts: Result<Vec<_>> = (0..n.div_ceil(CHUNK)).into_par_iter().map(|i| chunk(i * CHUNK)).collect();
    for (part, way) in parts?.iter().flat_map(|part| part.iter().zip(0..2)) {
        sums[way].0.add_scaled(1.0, &part.0);
        sums[way].1.iter_mut().zip(&part.1).for_each(|(sum, norm)| *sum = sum.hypot(*norm));
    }
    Ok(sums)
}

/// Distinct unknowns, and how many of the first are random.
fn choose<T>(entries: &Entries<T>) -> (Vec<usize>, usize) {
    let (geometry, mut random) = (entries.geometry, dense::random(11));
    let n = geometry.unknowns();
    let count = SAMPLES.max(ENTRIES / n).min(n.div_ceil(8));
    let mut unknowns: Vec<usize> =
        (0..count).map(|i| random.random_range(i * n / count..(i + 1) * n / count)).collect();
    let outermost = (0..geometry.dim()).flat_map(|axis| {
        let order = move |a: &usize, b: &usize| geometry.point(*a)[axis].total_cmp(&geometry.point(*b)[axis]);
        [(0..n).min_by(order), (0..n).max_by(order)]
    });
    for unknown in outermost.flatten().chain([0, n - 1]) {
        if !unknowns.contains(&unknown) {
            unknowns.push(unknown);
        }
    }
    (unknowns, count)
}
