//! What defines a factor, and the way from there to a path.

use std::sync::Arc;

use dense::Scalar;

use crate::error::{Result, error};
use crate::factor::agreement;
use crate::operator::{
    self, Callback, Coefficients, Convolution, Entries, GridMatrix, Kernel, OwnProduct, ProductFn, Proxy,
    Source, Table, TrueMatrix,
};
use crate::plan::{Check, GeneralPath, Method};
use crate::runtime::Job;
use crate::team::Team;
use crate::tree::{Geometry, Grid};

pub struct Problem<T> {
    pub source: Option<Source<T>>,
    /// It belongs to the source.
    pub proxy: Option<Proxy<T>>,
    /// The user's own product with the whole matrix.
    pub product: Option<Callback<ProductFn<T>>>,
    pub check: Check,
    pub coefficients: Arc<Coefficients<T>>,
    pub tolerance: f64,
    pub method: Method,
}

impl<T: Scalar> Default for Problem<T> {
    fn default() -> Self {
        let coefficients = Arc::new(Coefficients::shift(T::ONE));
        Self {
            source: None,
            proxy: None,
            product: None,
            check: Check::Auto,
            coefficients,
            tolerance: 1e-10,
            method: Method::Auto,
        }
    }
}

impl<T: Scalar> Problem<T> {
    pub fn set_source(&mut self, source: Option<Source<T>>) {
        (self.source, self.proxy, self.product) = (source, None, None);
    }

    pub fn set_coefficients(&mut self, coefficients: Coefficients<T>) {
        (self.coefficients, self.product) = (Arc::new(coefficients), None);
    }

    pub fn own_product<'a>(&'a self, job: &'a Job<'a>) -> Option<OwnProduct<'a, T>> {
        self.product.as_ref().map(|callback| OwnProduct::new(callback, job))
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

    pub fn kernel(&self) -> Option<&Kernel<T>> {
        self.source.as_ref()?.kernel()
    }

    /// The grid, if the matrix is a convolution on one.
    pub fn invariant_grid<'a>(&self, geometry: &'a Geometry) -> Result<Option<&'a Grid>> {
        Ok(match (self.source()?.kernel(), geometry) {
            (Some(kernel), Geometry::Grid(grid)) if kernel.callback.flags.translation_invariant => Some(grid),
            _ => None,
        })
    }

    /// The exact product, where [`Self::invariant_grid`] gives a grid.
    pub fn exact(&self, job: &Job, geometry: &Geometry, team: &Team) -> Result<GridMatrix<T>> {
        let (Some(grid), Some(Kernel { callback, stencil, green, image })) =
            (self.invariant_grid(geometry)?, self.kernel())
        else {
            return Err(error!(
                Unsupported,
                "the FFT product needs a translation-invariant kernel on a grid"
            ));
        };
        let entries = Entries { geometry, source: self.source()?, job };
        let (symmetric, is_built_in) = (entries.source.is_symmetric(), green.is_some() && image.is_none());
        let bytes = |symmetric| Convolution::<T>::expected_bytes(grid, symmetric, team.size());
        job.budget
            .charge(bytes(symmetric) + image.as_ref().map_or(0, |_| bytes(false)), "the FFT product")?;
        if !is_built_in {
            operator::check_symmetry(&entries, self.tolerance)?;
        }
        self.check_product(job, geometry)?;
        let mut table =
            Table::new(job, team, grid, callback, stencil.as_ref(), symmetric)?.knowing(*green)?;
        if let Some(image) = image {
            table = table.with_image(job, image)?;
        }
        table.is_confirmed = is_built_in
            || operator::check_invariance(&entries, &table, self.tolerance, self.check == Check::Full)?;
        Ok(GridMatrix {
            convolution: Arc::new(Convolution::new(table)),
            coefficients: self.coefficients.clone(),
        })
    }

    /// The matrix by its entries.
    fn true_matrix<'a>(&'a self, job: &'a Job<'a>, geometry: &'a Geometry) -> Result<TrueMatrix<'a, T>> {
        let entries = Entries { geometry, source: self.source()?, job };
        let coefficients = match entries.source {
            Source::Kernel(_) => self.coefficients.clone(),
            Source::Entries(_) => Arc::new(Coefficients::shift(T::ZERO)),
        };
        Ok(TrueMatrix { entries, coefficients })
    }

    /// Fails if the user's own product is not that of the matrix.
    pub fn check_product(&self, job: &Job, geometry: &Geometry) -> Result<()> {
        let Some(product) = self.own_product(job) else { return Ok(()) };
        agreement(&product, &self.true_matrix(job, geometry)?, &[], self.tolerance)
    }

    pub fn general_path<'a>(
        &'a self,
        job: &'a Job<'a>,
        geometry: &'a Geometry,
    ) -> Result<GeneralPath<'a, T>> {
        let matrix = self.true_matrix(job, geometry)?;
        operator::check_symmetry(&matrix.entries, self.tolerance)?;
        self.check_product(job, geometry)?;
        GeneralPath::new(matrix, self.proxy.as_ref(), self.own_product(job), self.check, self.tolerance)
    }
}
