//! The calls that go down one of the two paths: factoring, compressing, and what they will take.

use std::sync::Arc;

use dense::{LogDet, Scalar};

use super::{Computed, Followed, Solver, cached};
use crate::error::Result;
use crate::factor::{Compressed, Product};
use crate::operator::{Coefficients, Convolution, GridMatrix};
use crate::plan::{Earlier, Forecast, GridPath, Method, Repertoire, Request};
use crate::runtime::Job;

/// What a factor on a grid holds that does not depend on the coefficients.
pub struct Reusable<T: Scalar> {
    convolution: Arc<Convolution<T>>,
    skeletons: Option<Earlier<T>>,
}

impl<T: Scalar> Solver<T> {
    pub fn factor(&mut self) -> Result<()> {
        // A loaded factor has no kernel to make it again, so it stays.
        self.problem.source()?;
        self.edit();
        self.factor_with_reusable()
    }

    /// Factors with new coefficients. Whatever happens, the old factor is gone.
    pub fn refactor(&mut self, coefficients: Coefficients<T>) -> Result<()> {
        let Computed { factored, design, reusable, .. } = &mut self.computed;
        let reusable = match factored.as_ref().map(|factored| (&factored.matrix, &factored.inverse)) {
            Some((Product::Fft(matrix), inverse)) => Some(Reusable {
                convolution: matrix.convolution.clone(),
                skeletons: design.map(|design| Earlier { design, shapes: inverse.shapes() }),
            }),
            _ => reusable.take(),
        };
        if reusable.is_none() {
            self.problem.source()?;
        }
        self.edit().set_coefficients(coefficients);
        self.computed.reusable = reusable;
        self.factor_with_reusable()
    }

    fn factor_with_reusable(&mut self) -> Result<()> {
        let (factored, design) = self.run_long(|job| {
            let (matrix, earlier) = match &self.computed.reusable {
                Some(Reusable { convolution, skeletons }) => {
                    job.budget.charge(convolution.bytes(), "the FFT product")?;
                    let coefficients = self.problem.coefficients.clone();
                    (GridMatrix { convolution: convolution.clone(), coefficients }, skeletons.as_ref())
                }
                None if self.is_on_grid()? => (self.build_exact(job)?, None),
                None => return Ok((self.problem.general_path(job, &self.geometry)?.factorize()?, None)),
            };
            let (factored, design) = self.grid_path(job, matrix, self.problem.method)?.factorize(earlier)?;
            Ok((factored, Some(design)))
        })?;
        self.computed = Computed { design, ..Computed::new(Some(factored)) };
        Ok(())
    }

    pub fn compress(&mut self) -> Result<()> {
        self.team().refuse("hss_compress")?;
        self.computed.compressed = Some(self.run_long(|job| self.compressed_form(job))?);
        Ok(())
    }

    pub(super) fn compressed_form(&self, job: &Job) -> Result<Arc<Compressed<T>>> {
        Ok(Arc::new(match self.is_on_grid()? {
            true => self.grid_path(job, self.build_exact(job)?, self.problem.method)?.compress()?,
            false => self.problem.general_path(job, &self.geometry)?.compress()?,
        }))
    }

    /// The most memory that [`Self::factor`] is expected to hold.
    pub fn expected_bytes(&self) -> Result<usize> {
        self.run_with(None, self.watcher(Followed::All), |job| match self.is_on_grid()? {
            true => self.grid_path(job, self.build_exact(job)?, self.problem.method)?.expected_bytes(),
            false => self.problem.general_path(job, &self.geometry)?.expected_bytes(),
        })
    }

    /// What the planner expects of its first attempt on a grid.
    pub fn forecast(&self) -> Result<Forecast> {
        self.run(|job| Ok(self.grid_path(job, self.build_exact(job)?, self.problem.method)?.forecast()))
    }

    /// A coarse factor has too few digits, so one at the tolerance is built for the purpose and dropped.
    pub fn log_determinant(&self) -> Result<LogDet> {
        let factored = self.factored()?;
        let (true, Product::Fft(matrix)) = (factored.refinement.coarse, &factored.matrix) else {
            return Ok(factored.inverse.log_det());
        };
        let fine =
            |job: &Job| self.grid_path(job, matrix.clone(), Method::Direct(Repertoire::All))?.factorize(None);
        cached(&self.computed.determinant, || self.run(|job| Ok(fine(job)?.0.inverse.log_det())))
    }

    /// Fails if the general path is needed and not served.
    fn is_on_grid(&self) -> Result<bool> {
        match self.problem.invariant_grid(&self.geometry)? {
            Some(_) => Ok(true),
            None => self.team().refuse("a matrix other than a translation-invariant kernel").map(|()| false),
        }
    }

    fn grid_path<'a>(
        &self,
        job: &'a Job<'a>,
        matrix: GridMatrix<T>,
        method: Method,
    ) -> Result<GridPath<'a, T>> {
        let memory = self.planned_memory();
        let request =
            Request { tolerance: self.problem.tolerance, method, solves: self.expected_solves, memory };
        GridPath::new(job, matrix, self.problem.source.as_ref(), request)
    }
}
