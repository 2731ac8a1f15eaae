//! What defines a factor, and the way from there to a path.

use std::sync::Arc;

use dense::Scalar;

use crate::error::{Result, error};
use crate::factor::plan::{GeneralPath, Method};
use crate::operator::{self, Coefficients, Convolution, Entries, GridMatrix, Proxy, Source, Table};
use crate::runtime::Job;
use crate::tree::{Geometry, Grid};

pub struct Problem<T> {
    pub source: Option<Source<T>>,
    /// It belongs to the source.
    pub proxy: Option<Proxy<T>>,
    pub coefficients: Arc<Coefficients<T>>,
    pub tolerance: f64,
    pub method: Method,
}

impl<T: Scalar> Default for Problem<T> {
    fn default() -> Self {
        let coefficients = Arc::new(Coefficients::shift(T::ONE));
        Self { source: None, proxy: None, coefficients, tolerance: 1e-10, method: Method::Auto }
    }
}

impl<T: Scalar> Problem<T> {
    pub fn set_source(&mut self, source: Source<T>) {
        (self.source, self.proxy) = (Some(source), None);
    }

    pub fn source(&self) -> Result<&Source<T>> {
        let missing = || {
            error!(
                State,
                "there is no kernel: call hss_set_kernel, hss_set_green_kernel or hss_set_entries first"
            )
        };
        self.source.as_ref().ok_or_else(missing)
    }

    /// The grid, if the matrix is a convolution on one.
    pub fn invariant_grid<'a>(&self, geometry: &'a Geometry) -> Result<Option<&'a Grid>> {
        Ok(match (self.source()?, geometry) {
            (Source::Kernel { callback, .. }, Geometry::Grid(grid))
                if callback.flags.translation_invariant =>
            {
                Some(grid)
            }
            _ => None,
        })
    }

    /// The exact product, where [`Self::invariant_grid`] gives a grid.
    pub fn exact(&self, job: &Job, geometry: &Geometry) -> Result<GridMatrix<T>> {
        let source = self.source()?;
        let (Some(grid), Source::Kernel { callback, stencil, .. }) = (self.invariant_grid(geometry)?, source)
        else {
            return Err(error!(
                Unsupported,
                "the FFT product needs a translation-invariant kernel on a grid"
            ));
        };
        job.budget
            .charge(Convolution::<T>::expected_bytes(grid.size, source.is_symmetric()), "the FFT product")?;
        let entries = Entries { geometry, source, job };
        operator::check_symmetry(&entries, self.tolerance)?;
        let table = Table::new(job, grid, callback, stencil.as_ref(), source.is_symmetric())?;
        operator::check_invariance(&entries, grid, &table, self.tolerance)?;
        Ok(GridMatrix {
            convolution: Arc::new(Convolution::new(table)),
            coefficients: self.coefficients.clone(),
        })
    }

    pub fn general_path<'a>(
        &'a self,
        job: &'a Job<'a>,
        geometry: &'a Geometry,
    ) -> Result<GeneralPath<'a, T>> {
        let entries = Entries { geometry, source: self.source()?, job };
        operator::check_symmetry(&entries, self.tolerance)?;
        let coefficients = match entries.source {
            Source::Kernel { .. } => self.coefficients.clone(),
            Source::Entries(_) => Arc::new(Coefficients::shift(T::ZERO)),
        };
        GeneralPath::new(entries, self.proxy.as_ref(), coefficients, self.tolerance)
    }
}
