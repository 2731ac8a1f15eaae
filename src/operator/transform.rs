//! The steps of a two-dimensional FFT of a grid that is padded with zeros.
//!
//! Between the steps, the transforms of the rows lie in strips of a few frequencies, each stored row by row.

use std::marker::PhantomData;
use std::sync::Arc;

use bytemuck::cast_slice_mut;
use dense::{Complex, Scalar};
use rayon::prelude::*;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftPlanner};

use super::fft;

/// Frequencies in a strip.
pub const STRIP: usize = 8;
/// Rows in one task.
const BAND: usize = 16;
/// The numbers in a cache line.
const LINE: usize = 4;

enum RowTransform {
    Real(Arc<dyn RealToComplex<f64>>, Arc<dyn ComplexToReal<f64>>),
    Complex(Arc<dyn Fft<f64>>, Arc<dyn Fft<f64>>),
}

pub struct Transform<T> {
    size: [usize; 2],
    pub padded: [usize; 2],
    rows: RowTransform,
    columns: [Arc<dyn Fft<f64>>; 2],
    scalar: PhantomData<T>,
}

/// Work space that starts on a cache line, where vector instructions read it fastest.
struct Buffer(Vec<Complex>);

impl Buffer {
    fn new(len: usize) -> Self {
        Self(dense::zeros(len + LINE))
    }

    fn get(&mut self) -> &mut [Complex] {
        let (len, skip) = (self.0.len() - LINE, self.0.as_ptr().align_offset(size_of::<[Complex; LINE]>()));
        &mut self.0[skip % LINE..][..len]
    }
}

impl<T: Scalar> Transform<T> {
    /// Even lengths of at least twice the size, whose prime factors are all small.
    pub fn padded(size: [usize; 2]) -> [usize; 2] {
        let odd_parts = [1, 3, 5, 7, 9, 15, 21, 25, 27, 45, 63, 81];
        size.map(|n| {
            2 * odd_parts
                .map(|odd: usize| odd * n.div_ceil(odd).next_power_of_two())
                .into_iter()
                .min()
                .unwrap_or(n)
        })
    }

    /// The memory of the plans and of each thread's buffers. On a thin grid it outweighs the data.
    pub fn expected_bytes(size: [usize; 2]) -> usize {
        let padded @ [px, py] = Self::padded(size);
        let buffers = (3 * px).max((STRIP.min(px) + 1) * py) * size_of::<Complex>();
        fft::planning_bytes(padded) + buffers * rayon::current_num_threads().min(size[0].min(size[1]))
    }

    pub fn new(size: [usize; 2]) -> Self {
        let padded @ [px, py] = Self::padded(size);
        fft::ensure_room(padded);
        let mut planner = FftPlanner::new();
        let rows = if T::IS_COMPLEX {
            RowTransform::Complex(planner.plan_fft_forward(px), planner.plan_fft_inverse(px))
        } else {
            let mut planner = RealFftPlanner::new();
            RowTransform::Real(planner.plan_fft_forward(px), planner.plan_fft_inverse(px))
        };
        let columns = [planner.plan_fft_forward(py), planner.plan_fft_inverse(py)];
        Self { size, padded, rows, columns, scalar: PhantomData }
    }

    /// How many frequencies in x there are.
    pub fn modes(&self) -> usize {
        if T::IS_COMPLEX { self.padded[0] } else { self.padded[0] / 2 + 1 }
    }

    /// Transforms `count` rows into as many of the first `strips` as there is room for. `fill` is given each row
    /// full of zeros.
    pub fn rows_forward(&self, strips: &mut [Complex], count: usize, fill: impl Fn(usize, &mut [T]) + Sync) {
        if count == 0 {
            return;
        }
        let strips = strips.chunks_mut(STRIP * count);
        let mut strips = dense::collect(strips.map(|strip| strip.chunks_mut(strip.len() / count * BAND)));
        let mut tiles = dense::room(count.div_ceil(BAND) * strips.len());
        (0..count.div_ceil(BAND)).for_each(|_| tiles.extend(strips.iter_mut().filter_map(Iterator::next)));
        tiles.par_chunks_mut(strips.len()).enumerate().for_each_init(
            || self.row_buffers(),
            |buffers, (band, tiles)| {
                dense::checkpoint();
                let [real, modes, scratch] = buffers.each_mut().map(Buffer::get);
                let rows = BAND.min(count - band * BAND);
                for y in 0..rows {
                    let row = if T::IS_COMPLEX { &mut *modes } else { &mut *real };
                    row.fill(Complex::ZERO);
                    fill(band * BAND + y, cast_slice_mut(row));
                    match &self.rows {
                        RowTransform::Real(forward, _) => {
                            forward
                                .process_with_scratch(cast_slice_mut(real), modes, scratch)
                                .expect("the buffers fit the plan");
                        }
                        RowTransform::Complex(forward, _) => forward.process_with_scratch(modes, scratch),
                    }
                    for (modes, tile) in modes.chunks(STRIP).zip(&mut *tiles) {
                        copy_piece(&mut tile[y * modes.len()..][..modes.len()], modes);
                    }
                }
            },
        );
    }

    /// Transforms back the rows that `x` has room for. `store` is given the number of each, its part of `x`, and its
    /// values.
    pub fn rows_back(
        &self,
        strips: &[Complex],
        x: &mut [T],
        store: impl Fn(usize, &mut [T], &mut [T]) + Sync,
    ) {
        let (nx, count) = (self.size[0], x.len() / self.size[0]);
        x.par_chunks_mut(nx).enumerate().with_min_len(BAND).for_each_init(
            || self.row_buffers(),
            |buffers, (y, x)| {
                let [real, modes, scratch] = buffers.each_mut().map(Buffer::get);
                for (modes, strip) in modes.chunks_mut(STRIP).zip(strips.chunks(STRIP * count)) {
                    let width = modes.len();
                    copy_piece(modes, &strip[y * width..][..width]);
                }
                match &self.rows {
                    // The only complaint possible is about rounding in imaginary parts, which it then ignores.
                    RowTransform::Real(_, back) => {
                        drop(back.process_with_scratch(modes, cast_slice_mut(real), scratch))
                    }
                    RowTransform::Complex(_, back) => back.process_with_scratch(modes, scratch),
                }
                store(y, x, &mut cast_slice_mut(if T::IS_COMPLEX { modes } else { real })[..nx]);
            },
        );
    }

    /// Replaces strips of all padded rows by the transforms of their columns, one column after another.
    pub fn columns_forward(&self, strips: &mut [Complex]) {
        let py = self.padded[1];
        self.each_strip(strips, py, |_, strip, columns, stride, _| {
            strip
                .chunks_mut(py)
                .zip(columns.chunks(stride))
                .for_each(|(to, from)| to.copy_from_slice(&from[..py]));
        });
    }

    /// Transforms each column of some strips of the grid's rows, lets `filter` change it, and transforms it back.
    /// That is told the column's number.
    pub fn filter_columns(&self, strips: &mut [Complex], filter: impl Fn(usize, &mut [Complex]) + Sync) {
        let (ny, py) = (self.size[1], self.padded[1]);
        self.each_strip(strips, ny, |number, strip, columns, stride, scratch| {
            let width = strip.len() / ny;
            for (j, column) in columns.chunks_mut(stride).enumerate() {
                filter(number * STRIP + j, &mut column[..py]);
                self.columns[1].process_with_scratch(&mut column[..py], scratch);
            }
            for (y, rows) in strip.chunks_mut(LINE * width).enumerate() {
                for (j, column) in columns.chunks(stride).enumerate() {
                    rows[j..]
                        .iter_mut()
                        .step_by(width)
                        .zip(&column[LINE * y..])
                        .for_each(|(to, from)| *to = *from);
                }
            }
        });
    }

    /// Gives `finish` the number of each strip of `count` rows, the strip, the transforms of its padded columns,
    /// the distance between those, and scratch space.
    fn each_strip(
        &self,
        strips: &mut [Complex],
        count: usize,
        finish: impl Fn(usize, &mut [Complex], &mut [Complex], usize, &mut [Complex]) + Sync,
    ) {
        // Columns a power of two apart would compete for the same lines of the cache.
        let (py, stride) = (self.padded[1], self.padded[1].next_multiple_of(2 * LINE) + LINE);
        let scratch = self.columns.iter().map(|plan| plan.get_inplace_scratch_len()).max().unwrap_or(0);
        strips.par_chunks_mut(STRIP * count).enumerate().for_each_init(
            || [STRIP.min(self.modes()) * stride, scratch].map(Buffer::new),
            |[columns, scratch], (number, strip)| {
                dense::checkpoint();
                let (width, scratch) = (strip.len() / count, scratch.get());
                let columns = &mut columns.get()[..width * stride];
                for (j, column) in columns.chunks_mut(stride).enumerate() {
                    column.iter_mut().zip(strip.chunks_exact(width)).for_each(|(to, row)| *to = row[j]);
                    column[count..].fill(Complex::ZERO);
                    self.columns[0].process_with_scratch(&mut column[..py], scratch);
                }
                finish(number, strip, columns, stride, scratch);
            },
        );
    }

    /// For a real row, for its transform, and for scratch.
    fn row_buffers(&self) -> [Buffer; 3] {
        let (real, scratch) = match &self.rows {
            RowTransform::Real(forward, back) => {
                (self.padded[0] / 2, forward.get_scratch_len().max(back.get_scratch_len()))
            }
            RowTransform::Complex(forward, back) => {
                (0, forward.get_inplace_scratch_len().max(back.get_inplace_scratch_len()))
            }
        };
        [real, self.modes(), scratch].map(Buffer::new)
    }
}

/// Copies one row of a strip. A whole one takes a few instructions, and no call.
#[inline]
fn copy_piece(to: &mut [Complex], from: &[Complex]) {
    match (to.first_chunk_mut::<STRIP>(), from.first_chunk()) {
        (Some(to), Some(from)) => *to = *from,
        _ => to.copy_from_slice(from),
    }
}
