//! The exact product with a translation-invariant kernel on a grid, by FFT.
//!
//! The grid is padded to about twice its size each way. Rows are transformed first, and only those that
//! hold data. Each strip of columns is then transformed, multiplied and transformed back in the cache.

use std::ops::Range;

use dense::{Complex, MatMut, Matrix, Scalar};

use super::Table;
use super::ranks::Transposition;
use super::transform::{STRIP, Transform};

/// Writes the charges of a grid row. It is told the column and the row's first unknown, and gets the row of `x`.
type Load<'a, T> = &'a (dyn Fn(usize, usize, &[T], &mut [T]) + Sync);
/// The same, where it may change the row of `x`, and is given the field of the charges there.
type Store<'a, T> = &'a (dyn Fn(usize, usize, &mut [T], &mut [T]) + Sync);

pub struct Convolution<T> {
    pub table: Table<T>,
    transform: Transform<T>,
    transposition: Transposition,
    /// The kernel's transform, a column for each frequency in x that is here, with the transforms' factor taken out.
    /// Of a symmetric table that is whole, it holds the first half.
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

    /// For vectors in even bands.
    #[inline(never)]
    pub fn new(table: Table<T>) -> Self {
        let transform = Transform::<T>::new(table.size);
        let [px, py] = transform.padded;
        let halved = table.symmetric && table.slab.is_whole();
        let modes = if halved { (px / 2 + 1).next_multiple_of(STRIP) } else { px }.min(transform.modes());
        let padded = Transposition::even(table.slab.team(), py);
        let mut rows = Matrix::zeros(padded.rows().len(), modes);
        Self::transform_rows(&table, &transform, padded.rows(), rows.as_mut_slice());
        let mut spectrum = padded.to_strips(rows);
        transform.columns_forward(spectrum.as_mut_slice());
        let transposition = Transposition::even(table.slab.team(), table.size[1]);
        Self { table, transform, transposition, spectrum }
    }

    /// For vectors in other `bands`.
    pub fn in_bands(table: Table<T>, bands: Vec<Range<usize>>) -> Self {
        Self { transposition: Transposition::new(table.slab.team(), bands), ..Self::new(table) }
    }

    /// The rows of the grid whose entries lie here.
    pub fn rows(&self) -> Range<usize> {
        self.transposition.rows()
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
        let transform = &self.transform;
        let nx = self.table.size[0];
        let count = self.rows().len();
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
        let mut work = Matrix::zeros(count, transform.modes());
        for (j, x) in dense::columns(x).enumerate() {
            transform.rows_forward(work.as_mut_slice(), count, &|y, row| {
                load(j, y * nx, &x[y * nx..][..nx], &mut row[..nx]);
                conjugate(&mut row[..nx]);
            });
            self.transposition.in_strips(&mut work, &filter);
            transform.rows_back(work.as_slice(), x, &|y, x, field| {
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
