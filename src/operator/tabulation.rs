//! Asking a kernel for the values of its table. Offsets that a period or a symmetry makes alike are asked about once.

use std::ops::Range;

use dense::{Matrix, Scalar, parallel};
use runtime::Job;
use runtime::error::Result;
use tree::Grid;

use super::{BlockFn, Callback, Places, Stencil};

/// Values in one call of the kernel: enough to hide the call, few enough to stay in the cache.
const BLOCK: usize = 1 << 14;

/// Which term of the kernel is meant.
#[derive(Clone, Copy)]
pub enum Term<'a, T> {
    /// The one that depends on the offset, with its correction.
    Direct(Option<&'a Stencil<T>>),
    /// The one that depends on the offset from the source's mirror image in the middle row of the grid.
    Image,
}

pub struct Tabulation<'a, T> {
    pub job: &'a Job<'a>,
    pub grid: &'a Grid,
    pub places: Places,
    pub kernel: &'a Callback<BlockFn<f64, T>>,
    pub term: Term<'a, T>,
    pub symmetric: bool,
}

/// The offset whose block another one follows from.
struct Original {
    offset: [isize; 2],
    /// The periods that lie between them.
    turns: [isize; 2],
    transposed: bool,
}

impl<T: Scalar> Tabulation<'_, T> {
    /// The values with the indices `held`.
    pub fn values(&self, held: Range<usize>) -> Result<Matrix<T>> {
        let size = self.places.block();
        let whole = held.start / size * size..held.end.next_multiple_of(size);
        let mut values = dense::zeros(whole.len());
        let has_copies = self.grid.is_periodic() || (self.symmetric && !self.places.is_half);
        let index = |offset| self.places.index(self.places.of(offset));
        // Over MPI the original may lie on another rank.
        let original = |offset| {
            let original = has_copies.then(|| self.original(offset))?;
            (original.offset != offset && whole.contains(&index(original.offset))).then_some(original)
        };
        let chunk = BLOCK.next_multiple_of(size);
        parallel::try_map(values.chunks_mut(chunk).enumerate(), |(number, values)| {
            let blocks = self.places.offsets_from(whole.start + number * chunk).zip(values.chunks_mut(size));
            self.ask(blocks.filter(|&(offset, _)| original(offset).is_none()).collect())
        })?;
        let copies = (0..values.len()).step_by(size).zip(self.places.offsets_from(whole.start));
        for (to, offset) in copies.take_while(|_| has_copies) {
            let Some(Original { offset, turns, transposed }) = original(offset) else { continue };
            let from = index(offset) - whole.start;
            let factor = T::from_complex(self.grid.factor(turns.map(|turns| turns as f64)));
            let order = self.places.components;
            for at in 0..size {
                values[to + at] =
                    factor * values[from + if transposed { at / order + order * (at % order) } else { at }];
            }
        }
        values.truncate(held.end - whole.start);
        values.drain(..held.start - whole.start);
        Ok(Matrix::from_vec(held.len(), 1, values))
    }

    fn original(&self, offset: [isize; 2]) -> Original {
        let periods = self.grid.periods;
        let turns = [0, 1].map(|axis| periods[axis].map_or(0, |period| period.turns(offset[axis])));
        let [x, y] = [0, 1]
            .map(|axis| offset[axis] - turns[axis] * periods[axis].map_or(0, |period| period.steps as isize));
        let mirrored = match self.term {
            Term::Direct(_) => [-x, -y],
            Term::Image => [-x, y],
        };
        let transposed = self.symmetric && self.places.of(mirrored) > self.places.of([x, y]);
        Original { offset: if transposed { mirrored } else { [x, y] }, turns, transposed }
    }

    /// Fills the block of each offset.
    fn ask(&self, mut blocks: Vec<([isize; 2], &mut [T])>) -> Result<()> {
        if let Term::Direct(stencil) = self.term {
            for (stencil, (offset, block)) in stencil.into_iter().cycle().zip(&mut blocks) {
                stencil.add_to(*offset, block);
            }
            let is_periodic = self.grid.is_periodic();
            blocks.retain(|&(offset, _)| {
                (if is_periodic { self.original(offset).offset } else { offset }) != [0; 2]
            });
        }
        let order = self.places.components;
        for run in blocks.chunk_by_mut(|a, b| self.source_row(a.0) == self.source_row(b.0)) {
            let (source, targets) = self.points(run.iter().map(|(offset, _)| *offset));
            let values =
                self.kernel.session(self.job, || self.kernel.block(2, targets.as_flattened(), &source))?;
            for j in 0..order {
                for ((_, block), column) in run.iter_mut().zip(values.col(j).chunks_exact(order)) {
                    block[order * j..].iter_mut().zip(column).for_each(|(value, &entry)| *value += entry);
                }
            }
        }
        Ok(())
    }

    /// An image kernel is asked only about the heights of the grid, so its source lies in the first row or the last.
    fn source_row(&self, offset: [isize; 2]) -> isize {
        if matches!(self.term, Term::Image) && offset[1] > 0 { self.grid.size[1] as isize - 1 } else { 0 }
    }

    /// A source and its targets, for `offsets` with one source row. As far as it can, the source lies at the origin, so
    /// that the offsets are exact however far away the grid is.
    fn points(&self, offsets: impl Iterator<Item = [isize; 2]>) -> ([f64; 2], Vec<[f64; 2]>) {
        let Grid { size, origin, spacing, .. } = *self.grid;
        let mut offsets = offsets.peekable();
        let row = offsets.peek().map_or(0, |&offset| self.source_row(offset));
        let (floor, rise) = match self.term {
            Term::Direct(_) => (0.0, 0),
            Term::Image => (origin[1], size[1] as isize - 1 - row),
        };
        let point = |x: isize, y: isize| [x as f64 * spacing[0], floor + y as f64 * spacing[1]];
        (point(0, row), offsets.map(|[x, y]| point(x, y + rise)).collect())
    }
}
