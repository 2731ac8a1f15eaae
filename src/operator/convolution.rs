//! The exact product with a translation-invariant kernel on a grid, by FFT.
//!
//! The grid is padded to about twice its size each way, except along a period. Rows are transformed first, and only
//! those that hold data. Each strip of columns is then transformed, multiplied and transformed back in the cache.
//!
//! An image kernel is a convolution with the charges upside down. That reverses their frequencies in y, and so takes no
//! transform of its own.

use std::ops::Range;

use dense::{Complex, MatMut, Matrix, Reborrow, Scalar};
use tree::Grid;

use super::ranks::Transposition;
use super::spectrum::Spectrum;
use super::transform::Transform;
use super::twist::Twist;
use super::{Places, Table};

/// Writes the charges of a grid row. It is told the column and the row's first unknown, and gets the row of `x`.
type Load<'a, T> = &'a (dyn Fn(usize, usize, &[T], &mut [T]) + Sync);
/// The same, where it may change the row of `x`, and is given the field of the charges there.
type Store<'a, T> = &'a (dyn Fn(usize, usize, &mut [T], &mut [T]) + Sync);

pub struct Convolution<T> {
    pub table: Table<T>,
    transform: Transform<T>,
    twist: Twist,
    transposition: Transposition,
    spectrum: Spectrum,
    image: Option<Spectrum>,
}

impl<T: Scalar> Convolution<T> {
    /// The memory that each rank will hold with its table, and the more that it takes to use it. An image kernel takes
    /// as much again as a kernel that is not symmetric.
    pub fn expected_bytes(grid: &Grid, symmetric: bool, ranks: usize) -> usize {
        let places = Places::new(grid, symmetric);
        let padded = Transform::<T>::padded(grid).iter().product::<usize>() * size_of::<T>();
        let is_half = T::IS_COMPLEX && Spectrum::is_half(symmetric, ranks, &Twist::new::<T>(grid));
        let spectrum = padded * places.block() / if is_half { 2 } else { 1 };
        // Several ranks hold the values on their way twice, and a formula keeps as many as a slab has.
        let twice = ranks.min(2) * (places.count() * size_of::<T>() + grid.components * padded / 2);
        (spectrum + twice) / ranks + Transform::<T>::expected_bytes(grid)
    }

    pub fn bytes(&self) -> usize {
        self.table.bytes() + self.spectrum_bytes()
    }

    /// The part of that which products need.
    pub fn spectrum_bytes(&self) -> usize {
        self.spectrum.bytes() + self.image.as_ref().map_or(0, Spectrum::bytes)
    }

    /// For vectors in even bands.
    #[inline(never)]
    pub fn new(table: Table<T>) -> Self {
        let (transform, twist) = (Transform::<T>::new(&table.grid), Twist::new::<T>(&table.grid));
        let (ny, py) = (table.grid.size[1], transform.padded[1]);
        // The negative offsets come last, where there is room for them.
        let offset = |y: usize| match y {
            _ if y < ny => Some(y as isize),
            _ => (py - y < ny).then_some(y as isize - py as isize),
        };
        let spectrum = Spectrum::new(&table, &transform, &twist, &offset);
        // The row of an image kernel is the sum of those of the target and the source.
        let from_mirror = |y: usize| (y < 2 * ny - 1).then_some(y as isize + 1 - ny as isize);
        let image = table.image.as_ref().map(|image| Spectrum::new(image, &transform, &twist, &from_mirror));
        let transposition = Transposition::even(table.slab.team(), ny, transform.strip());
        Self { table, transform, twist, transposition, spectrum, image }
    }

    /// For vectors in other `bands`.
    pub fn in_bands(table: Table<T>, bands: Vec<Range<usize>>) -> Self {
        let this = Self::new(table);
        Self {
            transposition: Transposition::new(this.table.slab.team(), bands, this.transform.strip()),
            ..this
        }
    }

    /// The rows of the grid whose entries lie here.
    pub fn rows(&self) -> Range<usize> {
        self.transposition.rows()
    }

    /// Convolves each column of `x` with `K`, or with `Kᵀ`, grid row by grid row.
    #[inline(never)]
    pub fn convolve(&self, x: MatMut<T>, transposed: bool, load: Load<T>, store: Store<T>) {
        let (transform, rows) = (&self.transform, self.rows());
        let ([width, _], components) = (self.table.grid.extent(), self.table.grid.components);
        // `Kᵀ x` is the conjugate of `Kᴴ` times that of `x`, and `Kᴴ` has the conjugate spectrum.
        let adjoint = transposed && !self.table.symmetric;
        let conjugate = |values: &mut [T]| {
            if adjoint && T::IS_COMPLEX {
                values.iter_mut().for_each(|value| *value = value.conj());
            }
        };
        let filter = |strips: &mut [Complex]| {
            transform.filter_columns(strips, &|mode, columns| self.filter(columns, mode, adjoint));
        };
        let mut work = Matrix::zeros(rows.len(), components * transform.modes());
        for (j, x) in dense::columns(x).enumerate() {
            transform.rows_forward(work.as_mut_slice(), rows.len(), &|y, row| {
                let charges = &mut row[..width];
                load(j, y * width, &x[y * width..][..width], charges);
                conjugate(charges);
                self.twist.undo(rows.start + y, charges, components);
            });
            self.transposition.in_strips(&mut work, &filter);
            transform.rows_back(work.as_slice(), x, &|y, x, field| {
                self.twist.restore(rows.start + y, field, components);
                conjugate(field);
                store(j, y * width, x, field);
            });
        }
    }

    /// Replaces the charges of one frequency in x by their field. There is a column for each component.
    fn filter(&self, columns: MatMut<Complex>, mode: usize, adjoint: bool) {
        if columns.ncols() == 1 && self.image.is_none() {
            return dense::columns(columns)
                .for_each(|column| self.spectrum.multiply(column, mode, [0; 2], adjoint));
        }
        let (charges, mut term) = (Matrix::copy_of(columns.rb()), dense::zeros(columns.nrows()));
        let add = |field: &mut [Complex], term: &[Complex]| {
            field.iter_mut().zip(term).for_each(|(sum, term)| *sum += term)
        };
        for (i, field) in dense::columns(columns).enumerate() {
            field.fill(Complex::ZERO);
            for j in 0..charges.ncols() {
                term.copy_from_slice(charges.col(j));
                self.spectrum.multiply(&mut term, mode, [i, j], adjoint);
                add(field, &term);
                let Some(image) = &self.image else { continue };
                term.copy_from_slice(charges.col(j));
                if adjoint {
                    image.multiply(&mut term, mode, [i, j], true);
                    term[1..].reverse();
                } else {
                    term[1..].reverse();
                    image.multiply(&mut term, mode, [i, j], false);
                }
                add(field, &term);
            }
        }
    }
}
