//! The exact product with a translation-invariant kernel on a grid, by FFT.
//!
//! The grid is padded to about twice its size each way. Rows are transformed first, and only those that
//! hold data. Each strip of columns is then transformed, multiplied and transformed back in the cache.

use std::sync::Arc;

use bytemuck::{cast_slice, cast_slice_mut};
use dense::{Complex, MatMut, MatRef, Matrix, Scalar, zeros};
use rayon::prelude::*;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftPlanner};

use super::{Coefficients, Operator, Table, fft};

/// Columns in a strip, and rows in a band. The work array is stored strip by strip.
const STRIP: usize = 16;
const BAND: usize = 16;

enum RowTransform {
    Real(Arc<dyn RealToComplex<f64>>, Arc<dyn ComplexToReal<f64>>),
    Complex(Arc<dyn Fft<f64>>, Arc<dyn Fft<f64>>),
}

pub struct Convolution<T> {
    pub table: Table<T>,
    padded: [usize; 2],
    rows: RowTransform,
    columns: [Arc<dyn Fft<f64>>; 2],
    /// The kernel's transform, a column for each frequency in x, with the transforms' factor taken out.
    spectrum: Matrix<Complex>,
}

impl<T: Scalar> Convolution<T> {
    /// The memory that a convolution will hold with its table, and the more that it takes to use it.
    pub fn expected_bytes(size: [usize; 2], symmetric: bool) -> usize {
        let spectrum = size.map(padded_length).iter().product::<usize>() * size_of::<T>();
        let plans = fft::planning_bytes(size.map(padded_length));
        Table::<T>::count(size, symmetric) * size_of::<T>() + spectrum + spectrum / 2 + plans
    }

    pub fn bytes(&self) -> usize {
        self.table.values.bytes() + self.spectrum.bytes()
    }

    pub fn new(table: Table<T>) -> Self {
        let padded @ [px, py] = table.size.map(padded_length);
        fft::ensure_room(padded);
        let mut planner = FftPlanner::new();
        let rows = if T::IS_COMPLEX {
            RowTransform::Complex(planner.plan_fft_forward(px), planner.plan_fft_inverse(px))
        } else {
            let mut planner = RealFftPlanner::new();
            RowTransform::Real(planner.plan_fft_forward(px), planner.plan_fft_inverse(px))
        };
        let columns = [planner.plan_fft_forward(py), planner.plan_fft_inverse(py)];
        let mut this = Self { table, padded, rows, columns, spectrum: Matrix::zeros(0, 0) };

        let offset = |axis: usize, i: usize| {
            let signed = if 2 * i < padded[axis] { i as isize } else { i as isize - padded[axis] as isize };
            (signed.unsigned_abs() < this.table.size[axis]).then_some(signed)
        };
        let mut spectrum = this.transform_rows(py, |y, row| {
            let Some(dy) = offset(1, y) else { return };
            for (x, value) in row.iter_mut().enumerate() {
                *value =
                    offset(0, x).map_or(T::ZERO, |dx| this.table.at([dx, dy]).times(1.0 / (px * py) as f64));
            }
        });
        let strips = spectrum.as_mut_slice().par_chunks_mut(STRIP * py);
        strips.for_each_init(
            || this.column_buffers(),
            |(buffer, scratch), strip| {
                dense::checkpoint();
                let buffer = &mut buffer[..strip.len()];
                load_columns(buffer, strip, py);
                this.columns[0].process_with_scratch(buffer, scratch);
                strip.copy_from_slice(buffer);
            },
        );
        this.spectrum = spectrum;
        this
    }

    /// Calls `finish(i, x_i, (K q)_i)` for each unknown, where `q_j = charge(j, x_j)`, and stores the result
    /// in `x`. With `transposed`, `Kᵀ` takes the place of `K`.
    pub fn convolve(
        &self,
        x: &mut [T],
        transposed: bool,
        charge: impl Fn(usize, T) -> T + Sync,
        finish: impl Fn(usize, T, T) -> T + Sync,
    ) {
        let ([nx, ny], py) = (self.table.size, self.padded[1]);
        let mut work = self.transform_rows(ny, |y, row| {
            for (i, (value, &x)) in row.iter_mut().zip(&x[y * nx..][..nx]).enumerate() {
                *value = charge(y * nx + i, x);
            }
        });
        let strips = work.as_mut_slice().par_chunks_mut(STRIP * ny).enumerate();
        strips.for_each_init(
            || self.column_buffers(),
            |(buffer, scratch), (number, strip)| {
                dense::checkpoint();
                let width = strip.len() / ny;
                load_columns(&mut buffer[..width * py], strip, py);
                for (j, column) in buffer.chunks_mut(py).take(width).enumerate() {
                    self.columns[0].process_with_scratch(column, scratch);
                    self.multiply_column(column, number * STRIP + j, transposed && !self.table.symmetric);
                    self.columns[1].process_with_scratch(column, scratch);
                }
                for (y, row) in strip.chunks_mut(width).enumerate() {
                    row.iter_mut().enumerate().for_each(|(j, value)| *value = buffer[j * py + y]);
                }
            },
        );
        x.par_chunks_mut(nx).enumerate().with_min_len(BAND).for_each_init(
            || self.row_buffers(),
            |(row, modes, scratch), (y, x)| {
                for (modes, strip) in modes.chunks_mut(STRIP).zip(work.as_slice().chunks(STRIP * ny)) {
                    modes.copy_from_slice(&strip[y * modes.len()..][..modes.len()]);
                }
                match &self.rows {
                    // The only complaint possible is about rounding in imaginary parts, which it then ignores.
                    RowTransform::Real(_, back) => {
                        drop(back.process_with_scratch(modes, cast_slice_mut(row), scratch))
                    }
                    RowTransform::Complex(_, back) => {
                        back.process_with_scratch(modes, scratch);
                        row.copy_from_slice(cast_slice(modes));
                    }
                }
                x.iter_mut()
                    .zip(row)
                    .enumerate()
                    .for_each(|(i, (x, field))| *x = finish(y * nx + i, *x, *field));
            },
        );
    }

    /// The transposed kernel has the spectrum at minus the frequency: for a real kernel, the conjugate.
    fn multiply_column(&self, column: &mut [Complex], mode: usize, transposed: bool) {
        let (px, factors) = (self.padded[0], self.spectrum.col(mode));
        let scale = |(value, factor): (&mut Complex, Complex)| *value *= factor;
        match (transposed, T::IS_COMPLEX) {
            (false, _) => column.iter_mut().zip(factors.iter().copied()).for_each(scale),
            (true, false) => column.iter_mut().zip(factors.iter().map(Complex::conj)).for_each(scale),
            (true, true) => {
                let (zero, others) = self.spectrum.col((px - mode) % px).split_at(1);
                column.iter_mut().zip(zero.iter().chain(others.iter().rev()).copied()).for_each(scale);
            }
        }
    }

    /// The transforms of `count` rows, strip by strip. `fill` is given each row full of zeros.
    fn transform_rows(&self, count: usize, fill: impl Fn(usize, &mut [T]) + Sync) -> Matrix<Complex> {
        let mut work = Matrix::zeros(count, self.modes());
        let strips = work.as_mut_slice().chunks_mut(STRIP * count);
        let mut strips = dense::collect(strips.map(|strip| strip.chunks_mut(strip.len() / count * BAND)));
        let mut tiles = dense::room(count.div_ceil(BAND) * strips.len());
        (0..count.div_ceil(BAND)).for_each(|_| tiles.extend(strips.iter_mut().filter_map(Iterator::next)));
        tiles.par_chunks_mut(strips.len()).enumerate().for_each_init(
            || self.row_buffers(),
            |(row, modes, scratch), (band, tiles)| {
                dense::checkpoint();
                for y in band * BAND..count.min((band + 1) * BAND) {
                    row.fill(T::ZERO);
                    fill(y, row);
                    match &self.rows {
                        RowTransform::Real(forward, _) => {
                            forward
                                .process_with_scratch(cast_slice_mut(row), modes, scratch)
                                .expect("the buffers fit the plan");
                        }
                        RowTransform::Complex(forward, _) => {
                            modes.copy_from_slice(cast_slice(row));
                            forward.process_with_scratch(modes, scratch);
                        }
                    }
                    for (modes, tile) in modes.chunks(STRIP).zip(&mut *tiles) {
                        tile[y % BAND * modes.len()..][..modes.len()].copy_from_slice(modes);
                    }
                }
            },
        );
        work
    }

    /// How many frequencies in x are kept.
    fn modes(&self) -> usize {
        if T::IS_COMPLEX { self.padded[0] } else { self.padded[0] / 2 + 1 }
    }

    fn row_buffers(&self) -> (Vec<T>, Vec<Complex>, Vec<Complex>) {
        let scratch = match &self.rows {
            RowTransform::Real(forward, back) => forward.get_scratch_len().max(back.get_scratch_len()),
            RowTransform::Complex(forward, back) => {
                forward.get_inplace_scratch_len().max(back.get_inplace_scratch_len())
            }
        };
        (zeros(self.padded[0]), zeros(self.modes()), zeros(scratch))
    }

    fn column_buffers(&self) -> (Vec<Complex>, Vec<Complex>) {
        let [forward, back] = self.columns.each_ref().map(|plan| plan.get_inplace_scratch_len());
        (zeros(STRIP.min(self.modes()) * self.padded[1]), zeros(forward.max(back)))
    }
}

/// Copies a strip, which is stored by rows, into zero-padded columns of the given length.
fn load_columns(columns: &mut [Complex], strip: &[Complex], length: usize) {
    let width = columns.len() / length;
    for (y, row) in strip.chunks(width).enumerate() {
        row.iter().enumerate().for_each(|(j, &value)| columns[j * length + y] = value);
    }
    columns.chunks_mut(length).for_each(|column| column[strip.len() / width..].fill(Complex::ZERO));
}

/// An even length of at least `2n` whose prime factors are all small.
fn padded_length(n: usize) -> usize {
    let odd_parts = [1, 3, 5, 7, 9, 15, 21, 25, 27, 45, 63, 81];
    2 * odd_parts.map(|odd: usize| odd * n.div_ceil(odd).next_power_of_two()).into_iter().min().unwrap_or(n)
}

/// The true matrix on a grid with a translation-invariant kernel.
#[derive(Clone)]
pub struct GridMatrix<T> {
    pub convolution: Arc<Convolution<T>>,
    pub coefficients: Arc<Coefficients<T>>,
}

impl<T: Scalar> Operator<T> for GridMatrix<T> {
    fn multiply(&self, x: MatMut<T>, transposed: bool) {
        let (a, (left, right)) = (&self.coefficients.a, self.coefficients.sides(transposed));
        each_column(x, |_, x| {
            self.convolution.convolve(
                x,
                transposed,
                |j, x| right.at(j) * x,
                |i, x, field| a.at(i) * x + left.at(i) * field,
            );
        });
    }

    fn write_residual(&self, residual: MatMut<T>, x: MatRef<T>, f: MatRef<T>, transposed: bool) {
        let (a, (left, right)) = (&self.coefficients.a, self.coefficients.sides(transposed));
        each_column(residual, |column, residual| {
            let (x, f) = (dense::column(x, column), dense::column(f, column));
            let finish = |i: usize, _, field| f[i] - (a.at(i) * x[i] + left.at(i) * field);
            self.convolution.convolve(residual, transposed, |j, _| right.at(j) * x[j], finish);
        });
    }
}

fn each_column<T: Scalar>(x: MatMut<T>, work: impl Fn(usize, &mut [T]) + Sync) {
    dense::columns(x).enumerate().for_each(|(j, x)| work(j, x));
}
