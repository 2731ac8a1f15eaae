//! The exact product with a translation-invariant kernel on a grid, by FFT.
//!
//! The grid is padded to about twice its size each way. Rows are transformed first, and only those that
//! hold data. Each strip of columns is then transformed, multiplied and transformed back in the cache.

use dense::{Complex, MatMut, Matrix, Scalar};

use super::Table;
use super::transform::{STRIP, Transform};

pub struct Convolution<T> {
    pub table: Table<T>,
    transform: Transform<T>,
    /// The kernel's transform, a column for each frequency in x, with the transforms' factor taken out. Of a
    /// symmetric kernel it holds the first half.
    spectrum: Matrix<Complex>,
}

impl<T: Scalar> Convolution<T> {
    /// The memory that a convolution will hold with its table, and the more that it takes to use it.
    pub fn expected_bytes(size: [usize; 2], symmetric: bool) -> usize {
        let padded = Transform::<T>::padded(size).iter().product::<usize>() * size_of::<T>();
        let spectrum = if symmetric && T::IS_COMPLEX { padded / 2 } else { padded };
        Table::<T>::count(size, symmetric) * size_of::<T>()
            + spectrum
            + padded / 2
            + Transform::<T>::expected_bytes(size)
    }

    pub fn bytes(&self) -> usize {
        self.table.values.bytes() + self.spectrum.bytes()
    }

    /// The part of that which products need.
    pub fn spectrum_bytes(&self) -> usize {
        self.spectrum.bytes()
    }

    pub fn new(table: Table<T>) -> Self {
        let transform = Transform::<T>::new(table.size);
        let padded @ [px, py] = transform.padded;
        let offset = |axis: usize, i: usize| {
            let signed = if 2 * i < padded[axis] { i as isize } else { i as isize - padded[axis] as isize };
            (signed.unsigned_abs() < table.size[axis]).then_some(signed)
        };
        let modes =
            if table.symmetric { (px / 2 + 1).next_multiple_of(STRIP) } else { px }.min(transform.modes());
        let mut spectrum = Matrix::zeros(py, modes);
        transform.rows_forward(spectrum.as_mut_slice(), py, |y, row| {
            let Some(dy) = offset(1, y) else { return };
            for (x, value) in row.iter_mut().enumerate() {
                *value = offset(0, x).map_or(T::ZERO, |dx| table.at([dx, dy]).times(1.0 / (px * py) as f64));
            }
        });
        transform.columns_forward(spectrum.as_mut_slice());
        Self { table, transform, spectrum }
    }

    /// Convolves each column of `x` with `K`, or with `Kᵀ`, grid row by grid row. `load` writes the charges of a
    /// row, and `store` is given their field. Both are told the column and the row's first unknown, and get the row
    /// of `x`.
    pub fn convolve(
        &self,
        x: MatMut<T>,
        transposed: bool,
        load: impl Fn(usize, usize, &[T], &mut [T]) + Sync,
        store: impl Fn(usize, usize, &mut [T], &mut [T]) + Sync,
    ) {
        let ([nx, ny], transform) = (self.table.size, &self.transform);
        let mut work: Vec<Complex> = dense::zeros(ny * transform.modes());
        for (j, x) in dense::columns(x).enumerate() {
            transform
                .rows_forward(&mut work, ny, |y, row| load(j, y * nx, &x[y * nx..][..nx], &mut row[..nx]));
            transform
                .filter_columns(&mut work, |mode, column| self.multiply_column(column, mode, transposed));
            transform.rows_back(&work, x, |y, x, field| store(j, y * nx, x, field));
        }
    }

    /// The transposed kernel has the spectrum at minus the frequency: for a real kernel, the conjugate.
    fn multiply_column(&self, column: &mut [Complex], mode: usize, transposed: bool) {
        let mirrored = if self.table.symmetric { mode >= self.spectrum.ncols() } else { transposed };
        match (mirrored, T::IS_COMPLEX) {
            (false, _) => dense::multiply_entries(column, self.spectrum.col(mode)),
            (true, false) => column
                .iter_mut()
                .zip(self.spectrum.col(mode))
                .for_each(|(value, factor)| *value *= factor.conj()),
            (true, true) => {
                let (px, (zero, others)) = (self.transform.padded[0], column.split_at_mut(1));
                let factors = self.spectrum.col((px - mode) % px);
                zero[0] *= factors[0];
                dense::multiply_entries_backwards(others, &factors[1..]);
            }
        }
    }
}
