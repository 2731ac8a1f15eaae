//! The steps of a two-dimensional FFT of a grid that is padded with zeros, except along a period.
//!
//! Between the steps, the transforms of the rows lie in strips of a few frequencies, each stored row by row.
//! Each point has one or more *parts*, which are transformed alike and stay side by side.

use std::marker::PhantomData;

use bytemuck::cast_slice_mut;
use dense::{Complex, MatMut, Scalar, parallel};
use fft::{ComplexPlan, RealPlan};
use runtime::Budget;
use tree::Grid;

/// About the columns in a strip.
const STRIP: usize = 8;
/// Rows in one task.
const BAND: usize = 16;
/// The numbers in a cache line.
const LINE: usize = 4;

/// Is given the number of a row, its part of `x`, and its values.
type StoreRow<'a, T> = &'a (dyn Fn(usize, &mut [T], &mut [T]) + Sync);

#[derive(Clone)]
enum RowTransform {
    Real(RealPlan),
    Complex(ComplexPlan),
}

#[derive(Clone)]
pub struct Transform<T> {
    size: [usize; 2],
    pub padded: [usize; 2],
    parts: usize,
    /// The frequencies in a strip.
    pub frequencies: usize,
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

/// What a thread needs to transform rows.
struct RowWork<T> {
    /// For one part: its real values, its transform, and scratch.
    line: [Buffer; 3],
    /// For all parts side by side, if there are several.
    values: Vec<T>,
    modes: Vec<Complex>,
}

/// The least length from `n` on whose prime factors are all small.
pub fn fast_length(n: usize) -> usize {
    let odd_parts: [usize; 12] = [1, 3, 5, 7, 9, 15, 21, 25, 27, 45, 63, 81];
    odd_parts.map(|odd| odd * n.div_ceil(odd).next_power_of_two()).into_iter().min().unwrap_or(n)
}

impl<T: Scalar> Transform<T> {
    /// Whether the transform needs no padding along an `axis`. Real numbers cannot carry a phase from point to point.
    // Inlined, it lets the compiler compute with the unset bytes of an absent period, which valgrind reports.
    #[inline(never)]
    pub fn wraps(grid: &Grid, axis: usize) -> bool {
        grid.wraps(grid.size, axis)
            && grid.periods[axis].is_some_and(|period| T::IS_COMPLEX || period.phase == 0.0)
    }

    /// The period, or else an even length of at least twice the size.
    pub fn padded(grid: &Grid) -> [usize; 2] {
        [0, 1].map(
            |axis| if Self::wraps(grid, axis) { grid.size[axis] } else { 2 * fast_length(grid.size[axis]) },
        )
    }

    /// The memory of the plans and of each thread's buffers. On a thin grid it outweighs the data.
    pub fn expected_bytes(grid: &Grid) -> usize {
        let [px, py] = Self::padded(grid);
        let buffers = (3 * px).max((STRIP.min(px) + 1) * py) * grid.components.pow(2) * size_of::<Complex>();
        fft::planning_bytes(px + py) + buffers * parallel::threads().min(grid.size[0].min(grid.size[1]))
    }

    /// For the unknowns of a `grid`.
    pub fn new(grid: &Grid) -> Self {
        let padded @ [px, py] = Self::padded(grid);
        let room = Budget::new(None).expect(fft::planning_bytes(px + py), "the plans of the FFT");
        room.unwrap_or_else(|error| error.unwind());
        let rows = match T::IS_COMPLEX {
            true => RowTransform::Complex(ComplexPlan::new(px)),
            false => RowTransform::Real(RealPlan::new(px)),
        };
        let (size, parts) = (grid.size, grid.components);
        let frequencies = (STRIP / parts).max(1);
        Self { size, padded, parts, frequencies, rows, columns: ComplexPlan::new(py), scalar: PhantomData }
    }

    /// The same for the blocks of a kernel.
    pub fn for_blocks(&self) -> Self {
        Self { parts: self.parts * self.parts, ..self.clone() }
    }

    /// The columns in a strip.
    pub fn strip(&self) -> usize {
        self.frequencies * self.parts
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
        let strips = strips.chunks_mut(self.strip() * count);
        let mut strips = dense::collect(strips.map(|strip| strip.chunks_mut(strip.len() / count * BAND)));
        let mut tiles = dense::room(count.div_ceil(BAND) * strips.len());
        (0..count.div_ceil(BAND)).for_each(|_| tiles.extend(strips.iter_mut().filter_map(Iterator::next)));
        parallel::in_runs(tiles.chunks_mut(strips.len()), |bands| {
            let mut work = self.row_work();
            for (band, tiles) in bands {
                dense::checkpoint();
                for y in 0..BAND.min(count - band * BAND) {
                    let modes = self.row_forward(&mut work, |row| fill(band * BAND + y, row));
                    for (modes, tile) in modes.chunks(self.strip()).zip(&mut *tiles) {
                        copy_piece(&mut tile[y * modes.len()..][..modes.len()], modes);
                    }
                }
            }
        });
    }

    /// The transform of the row that `fill` writes.
    fn row_forward<'w>(&self, work: &'w mut RowWork<T>, fill: impl FnOnce(&mut [T])) -> &'w [Complex] {
        let RowWork { line, values, modes } = work;
        if self.parts == 1 {
            return self.line_forward(line, fill);
        }
        values.fill(T::ZERO);
        fill(values);
        for part in 0..self.parts {
            let gather = |line: &mut [T]| {
                line.iter_mut()
                    .zip(values.chunks_exact(self.parts))
                    .for_each(|(to, point)| *to = point[part]);
            };
            let line = self.line_forward(line, gather);
            modes.chunks_exact_mut(self.parts).zip(line).for_each(|(mode, &from)| mode[part] = from);
        }
        modes
    }

    /// The same for one part.
    fn line_forward<'w>(&self, buffers: &'w mut [Buffer; 3], fill: impl FnOnce(&mut [T])) -> &'w [Complex] {
        let [real, modes, scratch] = buffers.each_mut().map(Buffer::get);
        let line = if T::IS_COMPLEX { &mut *modes } else { &mut *real };
        line.fill(Complex::ZERO);
        fill(&mut cast_slice_mut(line)[..self.padded[0]]);
        match &self.rows {
            RowTransform::Real(plan) => {
                plan.forward(&mut cast_slice_mut(real)[..self.padded[0]], modes, scratch)
            }
            RowTransform::Complex(plan) => plan.forward(modes, scratch),
        }
        modes
    }

    /// Transforms back the rows that `x` has room for.
    pub fn rows_back(&self, strips: &[Complex], x: &mut [T], store: StoreRow<T>) {
        let (width, count) = (self.parts * self.size[0], x.len() / (self.parts * self.size[0]));
        parallel::in_runs(x.chunks_mut(width * BAND), |bands| {
            let mut work = self.row_work();
            for (y, x) in bands.flat_map(|(band, x)| (band * BAND..).zip(x.chunks_mut(width))) {
                let row = self.row_back(&mut work, |modes| {
                    for (modes, strip) in
                        modes.chunks_mut(self.strip()).zip(strips.chunks(self.strip() * count))
                    {
                        let width = modes.len();
                        copy_piece(modes, &strip[y * width..][..width]);
                    }
                });
                store(y, x, &mut row[..width]);
            }
        });
    }

    /// The row whose transform `fill` writes.
    fn row_back<'w>(&self, work: &'w mut RowWork<T>, fill: impl FnOnce(&mut [Complex])) -> &'w mut [T] {
        let RowWork { line, values, modes } = work;
        if self.parts == 1 {
            return self.line_back(line, fill);
        }
        fill(modes);
        for part in 0..self.parts {
            let gather = |line: &mut [Complex]| {
                line.iter_mut().zip(modes.chunks_exact(self.parts)).for_each(|(to, mode)| *to = mode[part]);
            };
            let line = &self.line_back(line, gather)[..self.size[0]];
            values.chunks_exact_mut(self.parts).zip(line).for_each(|(point, &from)| point[part] = from);
        }
        values
    }

    /// The same for one part.
    fn line_back<'w>(&self, buffers: &'w mut [Buffer; 3], fill: impl FnOnce(&mut [Complex])) -> &'w mut [T] {
        let [real, modes, scratch] = buffers.each_mut().map(Buffer::get);
        fill(modes);
        match &self.rows {
            RowTransform::Real(plan) => {
                plan.back(modes, &mut cast_slice_mut(real)[..self.padded[0]], scratch)
            }
            RowTransform::Complex(plan) => plan.back(modes, scratch),
        }
        cast_slice_mut(if T::IS_COMPLEX { modes } else { real })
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

    /// Transforms the columns of some strips of the grid's rows, lets `filter` change those of each frequency, and
    /// transforms them back. That is told the number of the frequency.
    pub fn filter_columns(&self, strips: &mut [Complex], filter: &(dyn Fn(usize, MatMut<Complex>) + Sync)) {
        let (ny, py) = (self.size[1], self.padded[1]);
        self.each_strip(strips, ny, |number, strip, columns, stride, scratch| {
            let width = strip.len() / ny;
            for (j, parts) in columns.chunks_mut(self.parts * stride).enumerate() {
                let view = MatMut::from_column_major_slice_mut(parts, stride, self.parts);
                filter(number * self.frequencies + j, view.subrows_mut(0, py));
                parts.chunks_mut(stride).for_each(|column| self.columns.back(&mut column[..py], scratch));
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
        parallel::in_runs(strips.chunks_mut(self.strip() * count), |strips| {
            let [mut columns, mut scratch] =
                [self.strip().min(self.parts * self.modes()) * stride, scratch].map(Buffer::new);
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

    fn row_work(&self) -> RowWork<T> {
        let (real, scratch) = match &self.rows {
            RowTransform::Real(plan) => (self.padded[0].div_ceil(2), plan.scratch_len()),
            RowTransform::Complex(plan) => (0, plan.scratch_len()),
        };
        let parts = if self.parts == 1 { 0 } else { self.parts };
        RowWork {
            line: [real, self.modes(), scratch].map(Buffer::new),
            values: dense::zeros(parts * self.padded[0]),
            modes: dense::zeros(parts * self.modes()),
        }
    }
}

/// Copies one row of a strip. A whole one takes a few instructions, and no call.
#[inline]
fn copy_piece(to: &mut [Complex], from: &[Complex]) {
    match (<&mut [Complex; STRIP]>::try_from(&mut *to), from.first_chunk()) {
        (Ok(to), Some(from)) => *to = *from,
        _ => to.copy_from_slice(from),
    }
}
