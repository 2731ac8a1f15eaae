//! The Fourier transform of a kernel's table.

use std::ops::Range;

use dense::{Complex, Matrix, Scalar};

use super::Table;
use super::ranks::Transposition;
use super::transform::Transform;
use super::twist::Twist;

pub struct Spectrum {
    /// A column for each entry of the block at each frequency in x that is here, with the transforms' factor taken out.
    /// Of a symmetric kernel it may hold only the first half of the frequencies.
    values: Matrix<Complex>,
    components: usize,
    /// The length of the transform in x.
    length: usize,
}

impl Spectrum {
    /// Whether half of the frequencies tell the others.
    pub fn is_half(symmetric: bool, ranks: usize, twist: &Twist) -> bool {
        symmetric && ranks == 1 && twist.is_none()
    }

    /// `offset` gives the offset in y that belongs in each row of the padded table, if any does.
    pub fn new<T: Scalar>(
        table: &Table<T>,
        transform: &Transform<T>,
        twist: &Twist,
        offset: &(dyn Fn(usize) -> Option<isize> + Sync),
    ) -> Self {
        let (transform, team) = (transform.for_blocks(), table.slab.team());
        let [px, py] = transform.padded;
        let is_half = Self::is_half(table.symmetric, team.size(), twist);
        let kept = if is_half { (px / 2 + 1).next_multiple_of(transform.frequencies) } else { px };
        let padded = Transposition::even(team, py, transform.strip());
        let mut rows = Matrix::zeros(padded.rows().len(), kept.min(transform.modes()) * table.places.block());
        transform_rows(table, &transform, twist, offset, padded.rows(), rows.as_mut_slice());
        let mut values = padded.to_strips(rows);
        transform.columns_forward(values.as_mut_slice());
        Self { values, components: table.grid.components, length: px }
    }

    pub fn bytes(&self) -> usize {
        self.values.bytes()
    }

    /// Multiplies the `column` of a frequency in x by the entry `[i, j]` of the kernel's blocks, or of their adjoints.
    pub fn multiply(&self, column: &mut [Complex], mode: usize, [i, j]: [usize; 2], adjoint: bool) {
        let order = self.components;
        let entry = |mode: usize, i: usize, j: usize| self.values.col(i + order * (j + order * mode));
        if mode * order * order >= self.values.ncols() {
            // A symmetric kernel has the transposed blocks at minus the frequency.
            let (factors, (zero, others)) = (entry(self.length - mode, j, i), column.split_at_mut(1));
            zero[0] *= factors[0];
            dense::multiply_entries_backwards(others, &factors[1..]);
        } else if adjoint {
            column.iter_mut().zip(entry(mode, j, i)).for_each(|(value, factor)| *value *= factor.conj());
        } else {
            dense::multiply_entries(column, entry(mode, i, j));
        }
    }
}

/// Transforms some `rows` of the padded table into `strips`.
fn transform_rows<T: Scalar>(
    table: &Table<T>,
    transform: &Transform<T>,
    twist: &Twist,
    offset: &(dyn Fn(usize) -> Option<isize> + Sync),
    rows: Range<usize>,
    strips: &mut [Complex],
) {
    let (nx, [px, py], places) = (table.grid.size[0], transform.padded, table.places);
    let block = places.block();
    // Along a period, the offsets from zero on fill the row.
    let before = if Transform::<T>::wraps(&table.grid, 0) { 0 } else { nx - 1 };
    let targets = dense::collect(places.of([-(before as isize), 0])..places.of([nx as isize, 0]));
    // A source as far below the origin as a row is above it gives that row.
    let source = |y: usize| offset(y).map(|dy| places.of([0, -dy]));
    let pad = |y: usize, values: &[T], row: &mut [T]| {
        let places = ((px - before) * block..px * block).chain(0..nx * block);
        places.zip(values).for_each(|(x, value)| row[x] = value.times(1.0 / (px * py) as f64));
        twist.undo(y, row, block);
    };
    table.consult(|lookup| {
        // Values from other ranks come faster all at once.
        let sources = dense::collect(rows.clone().map(|y| source(y).unwrap_or(0)));
        let fetched = lookup.asks_others().then(|| lookup.block(&targets, &sources));
        transform.rows_forward(strips, rows.len(), &|own, row| {
            let y = rows.start + own;
            match (source(y), &fetched) {
                (None, _) => {}
                (_, Some(fetched)) => pad(y, fetched.col(own), row),
                (Some(source), None) => {
                    lookup.columns(&targets, &[source], &mut |_, values| pad(y, values, row))
                }
            }
        });
    });
}
