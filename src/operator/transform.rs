//! The steps of a two-dimensional FFT of a grid that is padded with zeros.
//!
//! Between the steps, the transforms of the rows lie in strips of a few frequencies, each stored row by row.

use std::marker::PhantomData;

use bytemuck::cast_slice_mut;
use dense::{Complex, Scalar, parallel};
use fft::{ComplexPlan, RealPlan};
use runtime::Budget;

/// Frequencies in a strip.
pub const STRIP: usize = 8;
/// Rows in one task.
const BAND: usize = 16;
/// The numbers in a cache line.
const LINE: usize = 4;

/// Is given the number of a row, its part of `x`, and its values.
type StoreRow<'a, T> = &'a (dyn Fn(usize, &mut [T], &mut [T]) + Sync);

enum RowTransform {
    Real(RealPlan),
    Complex(ComplexPlan),
}

pub struct Transform<T> {
    size: [usize; 2],
    pub padded: [usize; 2],
    rows: RowTransform,
    columns: ComplexPlan,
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

/// The least length from `n` on whose prime factors are all small.
pub fn fast_length(n: usize) -> usize {
    let odd_parts: [usize; 12] = [1, 3, 5, 7, 9, 15, 21, 25, 27, 45, 63, 81];
    odd_parts.map(|odd| odd * n.div_ceil(odd).next_power_of_two()).into_iter().min().unwrap_or(n)
}

impl<T: Scalar> Transform<T> {
    /// Even lengths of at least twice the size.
    pub fn padded(size: [usize; 2]) -> [usize; 2] {
        size.map(|n| 2 * fast_length(n))
    }

    /// The memory of the plans and of each thread's buffers. On a thin grid it outweighs the data.
    pub fn expected_bytes(size: [usize; 2]) -> usize {
        let [px, py] = Self::padded(size);
        let buffers = (3 * px).max((STRIP.min(px) + 1) * py) * size_of::<Complex>();
        fft::planning_bytes(px + py) + buffers * parallel::threads().min(size[0].min(size[1]))
    }

    pub fn new(size: [usize; 2]) -> Self {
        let padded @ [px, py] = Self::padded(size);
        let room = Budget::new(None).expect(fft::planning_bytes(px + py), "the plans of the FFT");
        room.unwrap_or_else(|error| error.unwind());
        let rows = match T::IS_COMPLEX {
            true => RowTransform::Complex(ComplexPlan::new(px)),
            false => RowTransform::Real(RealPlan::new(px)),
        };
        Self { size, padded, rows, columns: ComplexPlan::new(py), scalar: PhantomData }
    }

    /// How many frequencies in x there are.
    pub fn modes(&self) -> usize {
        if T::IS_COMPLEX { self.padded[0] } else { self.padded[0] / 2 + 1 }
    }

    /// Transforms `count` rows into as many of the first `strips` as there is room for. `fill` is given each row
    /// full of zeros.
    pub fn rows_forward(
        &self,
        strips: &mut [Complex],
        count: usize,
        fill: &(dyn Fn(usize, &mut [T]) + Sync),
    ) {
        if count == 0 {
            return;
        }
        let strips = strips.chunks_mut(STRIP * count);
        let mut strips = dense::collect(strips.map(|strip| strip.chunks_mut(strip.len() / count * BAND)));
        let mut tiles = dense::room(count.div_ceil(BAND) * strips.len());
        (0..count.div_ceil(BAND)).for_each(|_| tiles.extend(strips.iter_mut().filter_map(Iterator::next)));
        parallel::in_runs(tiles.chunks_mut(strips.len()), |bands| {
            let mut buffers = self.row_buffers();
            for (band, tiles) in bands {
                dense::checkpoint();
                let [real, modes, scratch] = buffers.each_mut().map(Buffer::get);
                let rows = BAND.min(count - band * BAND);
                for y in 0..rows {
                    let row = if T::IS_COMPLEX { &mut *modes } else { &mut *real };
                    row.fill(Complex::ZERO);
                    fill(band * BAND + y, cast_slice_mut(row));
                    match &self.rows {
                        RowTransform::Real(plan) => plan.forward(cast_slice_mut(real), modes, scratch),
                        RowTransform::Complex(plan) => plan.forward(modes, scratch),
                    }
                    for (modes, tile) in modes.chunks(STRIP).zip(&mut *tiles) {
                        copy_piece(&mut tile[y * modes.len()..][..modes.len()], modes);
                    }
                }
            }
        });
    }

    /// Transforms back the rows that `x` has room for.
    pub fn rows_back(&self, strips: &[Complex], x: &mut [T], store: StoreRow<T>) {
        let (nx, count) = (self.size[0], x.len() / self.size[0]);
        parallel::in_runs(x.chunks_mut(nx * BAND), |bands| {
            let mut buffers = self.row_buffers();
            for (y, x) in bands.flat_map(|(band, x)| (band * BAND..).zip(x.chunks_mut(nx))) {
                let [real, modes, scratch] = buffers.each_mut().map(Buffer::get);
                for (modes, strip) in modes.chunks_mut(STRIP).zip(strips.chunks(STRIP * count)) {
                    let width = modes.len();
                    copy_piece(modes, &strip[y * width..][..width]);
                }
                match &self.rows {
                    RowTransform::Real(plan) => plan.back(modes, cast_slice_mut(real), scratch),
                    RowTransform::Complex(plan) => plan.back(modes, scratch),
                }
                store(y, x, &mut cast_slice_mut(if T::IS_COMPLEX { modes } else { real })[..nx]);
            }
        });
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
    pub fn filter_columns(&self, strips: &mut [Complex], filter: &(dyn Fn(usize, &mut [Complex]) + Sync)) {
        let (ny, py) = (self.size[1], self.padded[1]);
        self.each_strip(strips, ny, |number, strip, columns, stride, scratch| {
            let width = strip.len() / ny;
            for (j, column) in columns.chunks_mut(stride).enumerate() {
                filter(number * STRIP + j, &mut column[..py]);
                self.columns.back(&mut column[..py], scratch);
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
        let scratch = self.columns.scratch_len();
        parallel::in_runs(strips.chunks_mut(STRIP * count), |strips| {
            let [mut columns, mut scratch] = [STRIP.min(self.modes()) * stride, scratch].map(Buffer::new);
            for (number, strip) in strips {
                dense::checkpoint();
                let (width, scratch) = (strip.len() / count, scratch.get());
                let columns = &mut columns.get()[..width * stride];
                for (j, column) in columns.chunks_mut(stride).enumerate() {
                    column.iter_mut().zip(strip.chunks_exact(width)).for_each(|(to, row)| *to = row[j]);
                    column[count..].fill(Complex::ZERO);
                    self.columns.forward(&mut column[..py], scratch);
                }
                finish(number, strip, columns, stride, scratch);
            }
        });
    }

    /// For a real row, for its transform, and for scratch.
    fn row_buffers(&self) -> [Buffer; 3] {
        let (real, scratch) = match &self.rows {
            RowTransform::Real(plan) => (self.padded[0] / 2, plan.scratch_len()),
            RowTransform::Complex(plan) => (0, plan.scratch_len()),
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
