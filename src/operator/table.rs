//! A translation-invariant kernel at every offset of a grid. Each block of `K` is then a [`Lookup`](super::Lookup).

use std::sync::Arc;

use dense::{Matrix, Scalar};
use runtime::Job;
use runtime::error::Result;
use team::Team;
use tree::Grid;

use super::tabulation::{Tabulation, Term};
use super::{BlockFn, Callback, Places, Slab, Stencil, Units};

#[derive(Clone)]
pub struct Table<T> {
    pub grid: Grid,
    pub symmetric: bool,
    /// The radius of the quadrature stencil, within which the values are not smooth.
    pub rough_radius: usize,
    pub places: Places,
    pub values: Arc<Matrix<T>>,
    /// Which of them are here.
    pub slab: Slab<T>,
    /// The image kernel, by the offset of the target from the source's mirror image in the middle row of the grid.
    pub image: Option<Box<Self>>,
    pub units: Units,
    /// About the 2-norm of a column of `K`, in those units.
    pub column_norm: f64,
    /// Whether it is known to match every entry of the user's kernel.
    pub is_confirmed: bool,
    /// What a lookup takes off the values at the places around zero, which is in the middle.
    pub omitted: Vec<T>,
}

/// Some unknowns, as the rows or the columns of a block.
pub struct Lines {
    pub(super) places: Vec<isize>,
    /// Those in the table of the image kernel, if there is one.
    pub(super) mirrored: Vec<isize>,
}

impl Lines {
    /// Makes rows of columns, or columns of rows. A block between two such lists is the transpose.
    pub fn turned(mut self) -> Self {
        self.places.iter_mut().chain(&mut self.mirrored).for_each(|place| *place = -*place);
        self
    }
}

/// An unknown of a box that may lie anywhere along the grid's rows.
#[derive(Clone, Copy)]
pub struct Unknown {
    /// Its steps from the corner of the box.
    pub at: [isize; 2],
    pub component: usize,
    /// The row in which the box begins is the sum of this for the target and for the source.
    pub lift: isize,
}

impl<T: Scalar> Table<T> {
    #[inline(never)]
    pub fn new(
        job: &Job,
        team: &Team,
        grid: &Grid,
        kernel: &Callback<BlockFn<f64, T>>,
        stencil: Option<&Stencil<T>>,
        symmetric: bool,
    ) -> Result<Self> {
        let places = Places::new(grid, symmetric);
        let slab = Slab::new(team, places.count());
        let values = Tabulation { job, grid, places, kernel, term: Term::Direct(stencil), symmetric }
            .values(slab.range())?;
        Ok(Self {
            rough_radius: stencil.map_or(0, Stencil::radius),
            ..Self::of_values(grid, symmetric, slab, values)
        })
    }

    /// From the `values` of a `slab`.
    #[inline(never)]
    pub fn of_values(grid: &Grid, symmetric: bool, slab: Slab<T>, values: Matrix<T>) -> Self {
        let this = Self {
            grid: *grid,
            symmetric,
            rough_radius: 0,
            places: Places::new(grid, symmetric),
            values: Arc::new(values),
            slab,
            image: None,
            units: Units::new(&Matrix::identity(grid.components)),
            column_norm: 0.0,
            is_confirmed: false,
            omitted: vec![],
        };
        this.measured()
    }

    /// Adds an image `kernel`, for a single process.
    #[inline(never)]
    pub fn with_image(self, job: &Job, kernel: &Callback<BlockFn<f64, T>>) -> Result<Self> {
        let (grid, places) = (&self.grid, Places::new(&self.grid, false));
        let tabulation =
            Tabulation { job, grid, places, kernel, term: Term::Image, symmetric: kernel.flags.symmetric };
        let values = tabulation.values(0..places.count())?;
        Ok(self.with_image_values(values))
    }

    pub fn with_image_values(self, values: Matrix<T>) -> Self {
        let image = Self::of_values(&self.grid, false, Slab::new(Team::alone(), values.nrows()), values);
        Self { image: Some(Box::new(image)), ..self }.measured()
    }

    /// With its units and its norm.
    fn measured(self) -> Self {
        let order = self.grid.components;
        let mut sizes = Matrix::from_fn(order, order, |i, j| {
            self.image.iter().fold(self.size(i, j), |size, image| size.hypot(image.size(i, j)))
        });
        if self.symmetric {
            sizes.symmetrize();
        }
        let units = Units::new(&sizes);
        let balanced =
            Matrix::from_fn(order, order, |i, j| units.of_field(i) * sizes[(i, j)] * units.of_charge(j));
        Self { column_norm: balanced.norm() / (order as f64).sqrt(), units, ..self }
    }

    /// About the 2-norm of a column, between two components.
    fn size(&self, i: usize, j: usize) -> f64 {
        let (values, space, block) = (self.values.as_slice(), self.slab.space(), self.places.block());
        let skipped = (i + self.places.components * j + block - self.slab.range().start % block) % block;
        let norm = match block {
            1 => space.norm(values),
            _ => space.norm(&dense::collect(values.iter().copied().skip(skipped).step_by(block))),
        };
        norm / if self.places.is_half { 2f64.sqrt() } else { 2.0 }
    }

    pub fn bytes(&self) -> usize {
        self.values.bytes() + self.image.as_ref().map_or(0, |image| image.bytes())
    }

    /// Some unknowns as rows.
    pub fn targets(&self, unknowns: impl Iterator<Item = Unknown> + Clone) -> Lines {
        let place = |Unknown { at, component, .. }| self.places.of_target(at, component);
        let mirrored = |image: &Self| -> Vec<isize> {
            let place = |Unknown { at: [x, y], component, lift }| {
                image.places.of_target([x, y + 2 * lift], component)
            };
            unknowns.clone().map(place).collect()
        };
        Lines {
            mirrored: self.image.as_deref().map_or(vec![], mirrored),
            places: unknowns.map(place).collect(),
        }
    }

    /// Some unknowns as columns.
    pub fn sources(&self, unknowns: impl Iterator<Item = Unknown> + Clone) -> Lines {
        let (top, place) = (self.grid.size[1] as isize - 1, |Unknown { at, component, .. }| {
            self.places.of_source(at, component)
        });
        let mirrored = |image: &Self| -> Vec<isize> {
            let place = |Unknown { at: [x, y], component, lift }| {
                image.places.of_source([x, top - y - 2 * lift], component)
            };
            unknowns.clone().map(place).collect()
        };
        Lines {
            mirrored: self.image.as_deref().map_or(vec![], mirrored),
            places: unknowns.map(place).collect(),
        }
    }

    /// The diagonal of `K`, if that is the same for all unknowns.
    pub fn centre(&self) -> Option<T> {
        let is_uniform = self.image.is_none() && self.grid.components == 1;
        is_uniform.then(|| self.consult(|lookup| lookup.block(&[0], &[0])[(0, 0)]))
    }

    /// The same values of a scalar kernel, without the `weights` that a correction has beside the diagonal.
    pub fn without(&self, weights: &[([isize; 2], T)]) -> Self {
        // The offsets in the table that a step has along an axis, each with the periods that lie between.
        let images = |axis: usize, step: isize| {
            let period = self.grid.periods[axis].map_or(0, |period| period.steps as isize);
            let most = if period == 0 { 0 } else { 1 + step.abs() / period };
            let images = (-most..=most).map(move |turns| (step + turns * period, turns as f64));
            images.filter(move |(offset, _)| offset.unsigned_abs() < self.grid.size[axis])
        };
        let mut terms = vec![];
        for &([x, y], weight) in weights {
            for ((x, across), (y, up)) in images(0, x).flat_map(|x| images(1, y).map(move |y| (x, y))) {
                terms
                    .push((self.places.of([x, y]), weight * T::from_complex(self.grid.factor([across, up]))));
            }
        }
        let reach = terms.iter().map(|(place, _)| place.unsigned_abs()).max().unwrap_or(0);
        let mut omitted = dense::zeros(2 * reach + 1);
        terms.into_iter().for_each(|(place, weight)| omitted[reach.wrapping_add_signed(place)] += weight);
        Self { rough_radius: 0, omitted, ..self.clone() }
    }

    /// The values that are here between a `component` and itself, in runs along x, each with its first offset.
    pub(super) fn runs(
        &self,
        component: usize,
    ) -> impl Iterator<Item = ([isize; 2], impl Iterator<Item = &T>)> {
        let (start, block) = (self.slab.range().start, self.places.block());
        let mut at = (component * (self.places.components + 1) + block - start % block) % block;
        std::iter::from_fn(move || {
            let rest = self.values.as_slice().get(at..).filter(|rest| !rest.is_empty())?;
            let first = self.places.offsets_from(start + at).next()?;
            let count = self.places.size[0].wrapping_add_signed(-first[0]);
            at += count * block;
            Some((first, rest.iter().step_by(block).take(count)))
        })
    }
}
