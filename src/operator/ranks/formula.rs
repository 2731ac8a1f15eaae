//! A built-in kernel in place of its table, where that is spread over ranks. They then need not wait for each other.
//!
//! Two ranks that ask each other for the values instead send five times as much, and take a quarter longer to factor.

use std::sync::Arc;

use dense::{Matrix, Scalar};
use runtime::error::Result;
use tree::Grid;

use crate::{Green, Kernel, Stencil};

#[derive(Clone)]
pub struct Formula<T> {
    kernel: Arc<Kernel<T>>,
    spacing: [f64; 2],
    /// The values at the nearest offsets, by `|dx|` and `|dy|`. They are asked for most.
    near: Arc<Matrix<T>>,
}

impl<T: Scalar> Formula<T> {
    /// It keeps about `room` values.
    pub fn new(green: Green, grid: &Grid, room: usize) -> Result<Self> {
        let (kernel, near) = (Arc::new(green.kernel(grid)?), Arc::new(Matrix::zeros(0, 0)));
        let this = Self { kernel, spacing: grid.spacing, near };
        let shrink = (room as f64 / grid.unknowns() as f64).sqrt().min(1.0);
        // Columns a power of two apart would compete for the same lines of the cache.
        let [nx, ny] = grid.size.map(|n| (n as f64 * shrink) as usize | 1);
        let mut near = Matrix::zeros(nx, ny);
        for y in 0..ny {
            near.col_mut(y)
                .copy_from_slice(this.evaluate(&dense::collect((0..nx).map(|x| [x, y])))?.as_slice());
        }
        Ok(Self { near: Arc::new(near), ..this })
    }

    /// Shows each column of the block of `K` between points of the lattice in turn, with its number.
    pub fn columns(
        &self,
        targets: &[[isize; 2]],
        sources: &[[isize; 2]],
        mut visit: impl FnMut(usize, &mut [T]),
    ) {
        let (stencil, near) = (self.kernel.stencil.as_ref(), &*self.near);
        let radius = stencil.map_or(0, Stencil::radius);
        let (mut column, mut far, mut steps) = (dense::zeros::<T>(targets.len()), vec![], vec![]);
        for (j, source) in sources.iter().enumerate() {
            for (i, (value, target)) in column.iter_mut().zip(targets).enumerate() {
                let offset = [target[0] - source[0], target[1] - source[1]];
                let [x, y] = offset.map(isize::unsigned_abs);
                *value = stencil.filter(|_| x.max(y) <= radius).map_or(T::ZERO, |stencil| stencil.at(offset));
                if x < near.nrows() && y < near.ncols() {
                    *value += near[(x, y)];
                } else {
                    far.push(i);
                    steps.push([x, y]);
                }
            }
            if !far.is_empty() {
                let values = self.evaluate(&steps).unwrap_or_else(|error| error.unwind());
                far.drain(..).zip(values.as_slice()).for_each(|(i, &value)| column[i] += value);
                steps.clear();
            }
            visit(j, &mut column);
        }
    }

    /// The kernel without its correction at these offsets, which is zero on the diagonal.
    fn evaluate(&self, steps: &[[usize; 2]]) -> Result<Matrix<T>> {
        // The kernel is singular there, so a neighbour stands in.
        let point = |&[x, y]: &[usize; 2]| {
            [x.max(usize::from(y == 0)) as f64 * self.spacing[0], y as f64 * self.spacing[1]]
        };
        let mut values = self.kernel.callback.block(
            2,
            dense::collect(steps.iter().map(point)).as_flattened(),
            &[0.0; 2],
        )?;
        let diagonal = values.as_mut_slice().iter_mut().zip(steps).filter(|(_, step)| **step == [0; 2]);
        diagonal.for_each(|(value, _)| *value = T::ZERO);
        Ok(values)
    }
}
