//! Saving a solver's factor, and making a solver from a saved one.

use std::path::Path;
use std::sync::Arc;

use dense::Scalar;

use super::{Computed, Rows, Solver};
use crate::error::{Result, ensure};
use crate::operator::Source;
use crate::storage::{self, Header, Role, Setting};
use crate::stream::{Reader, Writer};
use crate::team::Team;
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
        let (team, own) = (self.team(), self.rows.given[self.team().rank()]);
        let body = |writer: &mut Writer| {
            if team.is_linked() {
                writer.put(&self.geometry.unknowns());
            }
            writer.put(&*self.geometry);
            if team.is_linked() {
                writer.put(&[own.corner[1], own.size[1]]);
            }
            storage::put_factor(writer.put(&setting), factored);
        };
        self.run(|_| match team.is_linked() {
            true => storage::replace_parts(team, path, T::IS_COMPLEX, body),
            false => storage::replace(path, Header::new(T::IS_COMPLEX, Role::Whole), body).map(drop),
        })
    }

    /// Reads what follows the header. The factor is then tried on the matrix that was saved with it.
    pub fn load(mut reader: Reader, team: &Team) -> Result<Self> {
        let mut solver = if team.is_linked() {
            reader.get().map(|unknowns| reader.allow_sizes(unknowns))?;
            let (geometry, [first, count]) = (Arc::new(reader.get::<Geometry>()?), reader.get()?);
            let rows = Rows::new(team.clone(), geometry.grid("a part of a factor")?, first, count)?;
            Self::new(geometry, rows)
        } else {
            let geometry = Arc::new(reader.get::<Geometry>()?);
            Self::new(geometry.clone(), Rows::whole(geometry))
        };
        let (setting, source, factored) = solver.run(|job| {
            job.budget.expect(reader.remaining(), "the saved factor")?;
            let setting: Setting<T> = reader.get()?;
            let source = setting.source(&solver.geometry)?;
            let factored = storage::get_factor(reader, &solver.geometry, &setting, team)?;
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
