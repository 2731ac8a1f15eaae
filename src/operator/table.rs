//! A translation-invariant kernel at every offset of a grid. Each block of `K` is then a [`Lookup`](super::Lookup).

use std::sync::Arc;

use dense::{Matrix, Scalar, parallel};
use runtime::Job;
use runtime::error::Result;
use team::Team;
use tree::Grid;

use super::{BlockFn, Callback, Slab, Stencil};

/// Offsets in one call of the kernel: enough to hide the call, few enough to stay in the cache.
const BLOCK: usize = 1 << 14;

#[derive(Clone)]
pub struct Table<T> {
    /// The grid's `[nx, ny]`.
    pub size: [usize; 2],
    pub symmetric: bool,
    /// The radius of the quadrature stencil, within which the values are not smooth.
    pub rough_radius: usize,
    /// By the offset of the target from the source, x fastest. The offset zero is in the middle or, if only
    /// half is kept for symmetry, first.
    pub values: Arc<Matrix<T>>,
    /// Which of them are here.
    pub slab: Slab<T>,
    /// Whether it is known to match every entry of the user's kernel.
    pub is_confirmed: bool,
    /// What a lookup takes off the values at the places around zero, which is in the middle.
    pub omitted: Vec<T>,
}

impl<T: Scalar> Table<T> {
    /// How many values a table holds.
    pub fn count([nx, ny]: [usize; 2], symmetric: bool) -> usize {
        let half = (2 * nx - 1) * (2 * ny - 1) / 2;
        if symmetric { half + 1 } else { 2 * half + 1 }
    }

    /// The source lies at the origin, so the offsets are exact however far away the grid is.
    #[inline(never)]
    pub fn new(
        job: &Job,
        team: &Team,
        grid: &Grid,
        kernel: &Callback<BlockFn<f64, T>>,
        stencil: Option<&Stencil<T>>,
        symmetric: bool,
    ) -> Result<Self> {
        let slab = Slab::new(team, Self::count(grid.size, symmetric));
        let held = slab.range();
        let mut values = Matrix::zeros(held.len(), 1);
        let [nx, ny] = grid.size.map(|n| n as isize);
        let width = 2 * nx - 1;
        let fill = |first: isize, values: &mut [T]| {
            parallel::try_map(values.chunks_mut(BLOCK).enumerate(), |(chunk, values)| -> Result<()> {
                let mut offset = Self::offset(grid.size, first + (chunk * BLOCK) as isize);
                let mut targets = Vec::with_capacity(2 * values.len());
                for value in values.iter_mut() {
                    targets.extend([offset[0] as f64 * grid.spacing[0], offset[1] as f64 * grid.spacing[1]]);
                    *value = stencil.map_or(T::ZERO, |stencil| stencil.at(offset));
                    offset = Self::next(grid.size, offset);
                }
                let block = kernel.session(job, || kernel.block(2, &targets, &[0.0; 2]))?;
                values.iter_mut().zip(block.as_slice()).for_each(|(value, &entry)| *value += entry);
                Ok(())
            })
        };
        let middle = if symmetric { 0 } else { width * (2 * ny - 1) / 2 };
        let first = held.start as isize - middle;
        let (before, rest) =
            values.as_mut_slice().split_at_mut((-first).clamp(0, held.len() as isize) as usize);
        let (centre, after) = rest.split_at_mut(usize::from(held.contains(&(middle as usize))));
        centre.fill(stencil.map_or(T::ZERO, |stencil| stencil.at([0, 0])));
        fill(first, before)?;
        fill(first.max(1), after)?;
        let rough_radius = stencil.map_or(0, Stencil::radius);
        let values = Arc::new(values);
        Ok(Self {
            size: grid.size,
            symmetric,
            rough_radius,
            values,
            slab,
            is_confirmed: false,
            omitted: vec![],
        })
    }

    /// The offset of a target from its source, as one number. It is linear, so a point has a place too.
    #[inline]
    pub fn place(&self, offset: [isize; 2]) -> isize {
        offset[0] + offset[1] * (2 * self.size[0] as isize - 1)
    }

    /// The offset that has this place.
    pub(super) fn offset(size: [usize; 2], place: isize) -> [isize; 2] {
        let (reach, width) = (size[0] as isize - 1, 2 * size[0] as isize - 1);
        [(place + reach).rem_euclid(width) - reach, (place + reach).div_euclid(width)]
    }

    #[inline]
    pub(super) fn index(&self, place: isize) -> usize {
        if self.symmetric {
            place.unsigned_abs()
        } else {
            (Self::count(self.size, false) / 2).wrapping_add_signed(place)
        }
    }

    /// The diagonal of `K`.
    pub fn centre(&self) -> T {
        self.consult(|lookup| lookup.block(&[0], &[0])[(0, 0)])
    }

    /// The same values, without the `weights` that a correction has beside the diagonal.
    pub fn without(&self, weights: &[([isize; 2], T)]) -> Self {
        let is_inside = |offset: [isize; 2]| (0..2).all(|axis| offset[axis].unsigned_abs() < self.size[axis]);
        let places = weights.iter().filter(|(offset, _)| is_inside(*offset));
        let places = places.map(|&(offset, weight)| (self.place(offset), weight));
        let reach = places.clone().map(|(place, _)| place.unsigned_abs()).max().unwrap_or(0);
        let mut omitted = dense::zeros(2 * reach + 1);
        places.for_each(|(place, weight)| omitted[reach.wrapping_add_signed(place)] = weight);
        Self { rough_radius: 0, omitted, ..self.clone() }
    }

    /// Each value that is here, with its offset. Half of a symmetric table shows the other half too.
    pub(super) fn for_each(&self, mut visit: impl FnMut([isize; 2], T)) {
        let middle = self.index(0) as isize;
        let mut offset = Self::offset(self.size, self.slab.range().start as isize - middle);
        for &value in self.values.as_slice() {
            visit(offset, value);
            if self.symmetric && offset != [0, 0] {
                visit(offset.map(|step| -step), value);
            }
            offset = Self::next(self.size, offset);
        }
    }

    /// The offset at the next place.
    #[inline]
    fn next(size: [usize; 2], [x, y]: [isize; 2]) -> [isize; 2] {
        if x + 1 == size[0] as isize { [-x, y + 1] } else { [x + 1, y] }
    }

    /// About the 2-norm of a column of `K`.
    pub fn column_norm(&self) -> f64 {
        self.slab.space().norm(self.values.as_slice()) / if self.symmetric { 2f64.sqrt() } else { 2.0 }
    }
}
