//! A translation-invariant kernel at every offset of a grid. Each block of `K` is then a look-up.

use dense::{Matrix, Scalar};
use rayon::prelude::*;

use super::{BlockFn, Callback, Stencil};
use crate::error::Result;
use crate::runtime::Job;
use crate::tree::Grid;

/// Offsets in one call of the kernel: enough to hide the call, few enough to stay in the cache.
const BLOCK: usize = 1 << 14;

pub struct Table<T> {
    /// The grid's `[nx, ny]`.
    pub size: [usize; 2],
    pub symmetric: bool,
    /// The radius of the quadrature stencil, within which the values are not smooth.
    pub rough_radius: usize,
    /// By the offset of the target from the source, x fastest. The offset zero is in the middle or, if only
    /// half is kept for symmetry, first.
    pub values: Matrix<T>,
}

impl<T: Scalar> Table<T> {
    /// How many values a table holds.
    pub fn count([nx, ny]: [usize; 2], symmetric: bool) -> usize {
        let half = (2 * nx - 1) * (2 * ny - 1) / 2;
        if symmetric { half + 1 } else { 2 * half + 1 }
    }

    /// The source lies at the origin, so the offsets are exact however far away the grid is.
    pub fn new(
        job: &Job,
        grid: &Grid,
        kernel: &Callback<BlockFn<f64, T>>,
        stencil: Option<&Stencil<T>>,
        symmetric: bool,
    ) -> Result<Self> {
        let mut values = Matrix::zeros(Self::count(grid.size, symmetric), 1);
        let [nx, ny] = grid.size.map(|n| n as isize);
        let width = 2 * nx - 1;
        let fill = |first: isize, values: &mut [T]| {
            values.par_chunks_mut(BLOCK).enumerate().try_for_each(|(chunk, values)| {
                let place = first + (chunk * BLOCK) as isize + nx - 1;
                let mut offset = [place.rem_euclid(width) - (nx - 1), place.div_euclid(width)];
                let mut targets = Vec::with_capacity(2 * values.len());
                for value in values.iter_mut() {
                    targets.extend([offset[0] as f64 * grid.spacing[0], offset[1] as f64 * grid.spacing[1]]);
                    *value = stencil.map_or(T::ZERO, |stencil| stencil.at(offset));
                    offset = if offset[0] == nx - 1 {
                        [1 - nx, offset[1] + 1]
                    } else {
                        [offset[0] + 1, offset[1]]
                    };
                }
                let block = kernel.session(job, || kernel.block(2, &targets, &[0.0; 2]))?;
                values.iter_mut().zip(block.as_slice()).for_each(|(value, &entry)| *value += entry);
                Ok(())
            })
        };
        let middle = if symmetric { 0 } else { width * (2 * ny - 1) / 2 };
        let (before, rest) = values.as_mut_slice().split_at_mut(middle as usize);
        rest[0] = stencil.map_or(T::ZERO, |stencil| stencil.at([0, 0]));
        fill(-middle, before)?;
        fill(1, &mut rest[1..])?;
        Ok(Self { size: grid.size, symmetric, rough_radius: stencil.map_or(0, Stencil::radius), values })
    }

    /// `K` for a target at `offset` from its source.
    #[inline]
    pub fn at(&self, offset: [isize; 2]) -> T {
        self.at_place(self.place(offset))
    }

    /// An offset as one number. It is linear in the offset.
    #[inline]
    pub fn place(&self, offset: [isize; 2]) -> isize {
        offset[0] + offset[1] * (2 * self.size[0] as isize - 1)
    }

    #[inline]
    pub fn at_place(&self, place: isize) -> T {
        self.values.as_slice()[self.index(place)]
    }

    #[inline]
    fn index(&self, place: isize) -> usize {
        if self.symmetric {
            place.unsigned_abs()
        } else {
            (self.values.nrows() / 2).wrapping_add_signed(place)
        }
    }

    /// A copy without the `weights` of a symmetric correction, at the offsets that make it rough.
    pub fn without(&self, weights: impl Iterator<Item = ([isize; 2], T)>) -> Self {
        let mut copy = Self { values: self.values.clone(), rough_radius: 0, ..*self };
        for (offset, weight) in
            weights.filter(|(offset, _)| (0..2).all(|axis| offset[axis].unsigned_abs() < self.size[axis]))
        {
            let index = self.index(self.place(offset));
            copy.values.as_mut_slice()[index] = self.at(offset) - weight;
        }
        copy
    }

    /// About the 2-norm of a column of `K`.
    pub fn column_norm(&self) -> f64 {
        self.values.norm() / if self.symmetric { 2f64.sqrt() } else { 2.0 }
    }
}
