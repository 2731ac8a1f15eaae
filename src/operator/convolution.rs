//! The exact product with a translation-invariant kernel on a grid, by FFT.
//!
//! The grid is padded to about twice its size each way. Rows are transformed first, and only those that
//! hold data. Each strip of columns is then transformed, multiplied and transformed back in the cache.
//! Each rank has a band of the rows and a share of the strips, and the values travel between the two steps.

use std::ops::Range;

use dense::{Complex, MatMut, Matrix, Scalar};
use team::Team;

use super::Table;
use super::transform::{STRIP, Transform};

/// Writes the charges of a grid row. It is told the column and the row's first unknown, and gets the row of `x`.
type Load<'a, T> = &'a (dyn Fn(usize, usize, &[T], &mut [T]) + Sync);
/// The same, where it may change the row of `x`, and is given the field of the charges there.
type Store<'a, T> = &'a (dyn Fn(usize, usize, &mut [T], &mut [T]) + Sync);

pub struct Convolution<T> {
    pub table: Table<T>,
    transform: Transform<T>,
    /// The rows of each rank, in ascending order.
    bands: Vec<Range<usize>>,
    /// The kernel's transform, a column for each of this rank's frequencies in x, with the transforms' factor taken
    /// out. A single rank holds the first half for a symmetric kernel.
    spectrum: Matrix<Complex>,
}

impl<T: Scalar> Convolution<T> {
    /// The memory that each rank will hold with its table, and the more that it takes to use it.
    pub fn expected_bytes(size: [usize; 2], symmetric: bool, ranks: usize) -> usize {
        let padded = Transform::<T>::padded(size).iter().product::<usize>() * size_of::<T>();
        let spectrum = if symmetric && T::IS_COMPLEX && ranks == 1 { padded / 2 } else { padded };
        // Several ranks hold the values on their way twice, and a formula keeps as many as a slab has.
        let twice = ranks.min(2) * (Table::<T>::count(size, symmetric) * size_of::<T>() + padded / 2);
        (spectrum + twice) / ranks + Transform::<T>::expected_bytes(size)
    }

    pub fn bytes(&self) -> usize {
        self.table.values.bytes() + self.spectrum.bytes()
    }

    /// The part of that which products need.
    pub fn spectrum_bytes(&self) -> usize {
        self.spectrum.bytes()
    }

    /// For vectors in the team's even bands.
    pub fn new(table: Table<T>) -> Self {
        let bands = shares(&table.team, table.size[1]);
        Self::in_bands(table, bands)
    }

    #[inline(never)]
    pub fn in_bands(table: Table<T>, bands: Vec<Range<usize>>) -> Self {
        let (transform, team) = (Transform::<T>::new(table.size), &table.team);
        let [px, py] = transform.padded;
        let halved = table.symmetric && team.size() == 1;
        let modes = if halved { (px / 2 + 1).next_multiple_of(STRIP) } else { px }.min(transform.modes());
        let padded_bands = shares(team, py);
        let own = padded_bands[team.rank()].clone();
        let mut spectrum = Matrix::zeros(own.len(), modes);
        Self::transform_rows(&table, &transform, own, spectrum.as_mut_slice());
        if team.size() > 1 {
            let mut columns = Matrix::zeros(py, own_modes(team, modes).len());
            let [rows, strips] =
                pieces(team, &padded_bands, modes, spectrum.as_mut_slice(), columns.as_mut_slice());
            carry(team, rows, strips);
            spectrum = columns;
        }
        transform.columns_forward(spectrum.as_mut_slice());
        Self { table, transform, bands, spectrum }
    }

    /// Transforms some `rows` of the padded table into `strips`.
    fn transform_rows(
        table: &Table<T>,
        transform: &Transform<T>,
        rows: Range<usize>,
        strips: &mut [Complex],
    ) {
        let ([nx, ny], [px, py]) = (table.size, transform.padded);
        let offsets = dense::collect(1 - nx as isize..nx as isize);
        // A source as far below the origin as a row is above it gives that row.
        let source = |y: usize| {
            let dy = if 2 * y < py { y as isize } else { y as isize - py as isize };
            (dy.unsigned_abs() < ny).then(|| table.place([0, -dy]))
        };
        let pad = |values: &[T], row: &mut [T]| {
            let places = (px + 1 - nx..px).chain(0..nx);
            places.zip(values).for_each(|(x, value)| row[x] = value.times(1.0 / (px * py) as f64));
        };
        table.consult(|lookup| {
            // Values from other ranks come faster all at once.
            let sources = dense::collect(rows.clone().map(|y| source(y).unwrap_or(0)));
            let fetched = lookup.asks_others().then(|| lookup.block(&offsets, &sources));
            transform.rows_forward(strips, rows.len(), &|y, row| match (source(rows.start + y), &fetched) {
                (None, _) => {}
                (_, Some(fetched)) => pad(fetched.col(y), row),
                (Some(source), None) => lookup.columns(&offsets, &[source], |_, values| pad(values, row)),
            });
        });
    }

    /// Convolves each column of `x` with `K`, or with `Kᵀ`, grid row by grid row.
    #[inline(never)]
    pub fn convolve(&self, x: MatMut<T>, transposed: bool, load: Load<T>, store: Store<T>) {
        let ([nx, ny], team, transform) = (self.table.size, &self.table.team, &self.transform);
        let (count, modes) = (self.bands[team.rank()].len(), transform.modes());
        // `Kᵀ x` is the conjugate of `Kᴴ` times that of `x`, and `Kᴴ` has the conjugate spectrum.
        let adjoint = transposed && !self.table.symmetric;
        let conjugate = |values: &mut [T]| {
            if adjoint && T::IS_COMPLEX {
                values.iter_mut().for_each(|value| *value = value.conj());
            }
        };
        let filter = |strips: &mut [Complex]| {
            transform.filter_columns(strips, &|mode, column| self.multiply_column(column, mode, adjoint));
        };
        let mut work: Vec<Complex> = dense::zeros(count * modes);
        let mut columns = (team.size() > 1).then(|| dense::zeros(ny * self.spectrum.ncols()));
        for (j, x) in dense::columns(x).enumerate() {
            transform.rows_forward(&mut work, count, &|y, row| {
                load(j, y * nx, &x[y * nx..][..nx], &mut row[..nx]);
                conjugate(&mut row[..nx]);
            });
            if let Some(columns) = &mut columns {
                let [rows, strips] = pieces(team, &self.bands, modes, &mut work, columns);
                carry(team, rows, strips);
                filter(columns);
                let [rows, strips] = pieces(team, &self.bands, modes, &mut work, columns);
                carry(team, strips, rows);
            } else {
                filter(&mut work);
            }
            transform.rows_back(&work, x, &|y, x, field| {
                conjugate(field);
                store(j, y * nx, x, field);
            });
        }
    }

    fn multiply_column(&self, column: &mut [Complex], mode: usize, adjoint: bool) {
        if mode >= self.spectrum.ncols() {
            // A symmetric kernel has the same spectrum at minus the frequency.
            let (factors, (zero, others)) =
                (self.spectrum.col(self.transform.padded[0] - mode), column.split_at_mut(1));
            zero[0] *= factors[0];
            dense::multiply_entries_backwards(others, &factors[1..]);
        } else if adjoint {
            column
                .iter_mut()
                .zip(self.spectrum.col(mode))
                .for_each(|(value, factor)| *value *= factor.conj());
        } else {
            dense::multiply_entries(column, self.spectrum.col(mode));
        }
    }
}

fn shares(team: &Team, count: usize) -> Vec<Range<usize>> {
    (0..team.size()).map(|rank| team.share(count, rank)).collect()
}

/// The frequencies in this rank's strips.
fn own_modes(team: &Team, modes: usize) -> Range<usize> {
    let strips = team.share(modes.div_ceil(STRIP), team.rank());
    modes.min(STRIP * strips.start)..modes.min(STRIP * strips.end)
}

type Pieces<'a> = Vec<(usize, &'a mut [Complex])>;

/// Cuts all strips of this rank's `rows`, and all rows of its `strips`, into the pieces that travel. Each comes with
/// the rank at its other end.
fn pieces<'a>(
    team: &Team,
    bands: &[Range<usize>],
    modes: usize,
    rows: &'a mut [Complex],
    strips: &'a mut [Complex],
) -> [Pieces<'a>; 2] {
    let (own, all) = (bands[team.rank()].len(), bands[bands.len() - 1].end);
    let rows = rows.chunks_mut(STRIP * own.max(1)).enumerate();
    let strips = strips.chunks_mut(STRIP * all).flat_map(|mut strip| {
        let (width, bands) =
            (strip.len() / all, bands.iter().enumerate().filter(|(_, band)| !band.is_empty()));
        bands.filter_map(move |(rank, band)| Some((rank, strip.split_off_mut(..width * band.len())?)))
    });
    [
        rows.map(|(number, piece)| (team.owner(modes.div_ceil(STRIP), number), piece)).collect(),
        strips.collect(),
    ]
}

fn carry(team: &Team, from: Pieces, to: Pieces) {
    team.exchange(from.into_iter().map(|(rank, piece)| (rank, &*piece)), to);
}
