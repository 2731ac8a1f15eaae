//! Saving a solver's factor, and making a solver from a saved one.

use std::path::Path;
use std::sync::Arc;

use dense::Scalar;

use super::{Computed, Solver};
use crate::error::{Result, ensure};
use crate::operator::Source;
use crate::storage::{self, Header, Reader, Setting};
use crate::tree::Geometry;

impl<T: Scalar> Solver<T> {
    pub fn save(&self, path: &Path) -> Result<()> {
        let factored = self.factored()?;
        let green = if let Some(Source::Kernel { green, .. }) = self.problem.source { green } else { None };
        let setting = Setting {
            tolerance: self.problem.tolerance,
            green,
            coefficients: self.problem.coefficients.clone(),
        };
        self.run(|_| {
            storage::replace(path, Header { complex: T::IS_COMPLEX }, |writer| {
                writer.put(&*self.geometry).put(&setting);
                storage::put_factor(writer, factored);
            })
        })
    }

    /// Reads what follows the header. The factor is then tried on the matrix that was saved with it.
    pub fn load(mut reader: Reader) -> Result<Self> {
        let mut solver = Self::new(Arc::new(reader.get::<Geometry>()?));
        let (setting, source, factored) = solver.run(|job| {
            job.budget.expect(reader.remaining(), "the saved factor")?;
            let setting: Setting<T> = reader.get()?;
            let source = setting.source(&solver.geometry)?;
            let factored = storage::get_factor(reader, &solver.geometry, &setting)?;
            ensure!(
                factored.holds(&solver.geometry, setting.tolerance),
                Format,
                "the saved factor does not fit the saved matrix"
            );
            Ok((setting, source, factored))
        })?;
        let problem = &mut solver.problem;
        (problem.source, problem.coefficients, problem.tolerance) =
            (source, setting.coefficients, setting.tolerance);
        solver.computed = Computed::new(Some(factored));
        Ok(solver)
    }
}
