//! Saving a solver's factor, and making a solver from a saved one.

use std::path::Path;
use std::sync::Arc;

use dense::Scalar;

use super::{Computed, Rows, Solver, ranks};
use crate::error::{Result, ensure};
use crate::factor::Factored;
use crate::runtime::{Budget, Job, Progress};
use crate::storage::{self, Draft, Header, Role, Setting};
use crate::stream::{Meter, Reader, Writer, fits};
use crate::team::Team;
use crate::tree::Geometry;

/// The progress of a load when the file has been read. The trial solve follows.
const READ: f64 = 0.9;

/// A saved factor whose header has been read.
pub struct Saved<'a> {
    pub is_complex: bool,
    reader: Reader<'a>,
    team: &'a Team,
    job: &'a Job<'a>,
}

/// Lets `load` have the file at `path`, on threads that are started for the purpose.
pub fn open<R: Send>(
    path: &Path,
    team: &Team,
    progress: Option<Progress>,
    load: fn(Saved) -> Result<R>,
) -> Result<R> {
    let pool = ranks::new_pool(team, 0).map(Arc::new);
    ranks::launch(team, pool, &Budget::shared(None, team.sharers()), progress, |job| {
        let report = |fraction| job.report(READ * fraction);
        let (header, reader) = ranks::open_file(team, path, &report)?;
        load(Saved { is_complex: header.complex, reader, team, job })
    })
}

impl Saved<'_> {
    /// Reads the rest. The factor is then tried on the matrix that was saved with it.
    pub fn solver<T: Scalar>(self) -> Result<Solver<T>> {
        let Self { mut reader, team, job, .. } = self;
        let (geometry, rows) = if team.is_linked() {
            ranks::get_rows(&mut reader, team)?
        } else {
            let geometry = Arc::new(reader.get::<Geometry>()?);
            (geometry.clone(), Rows::whole(geometry))
        };
        job.budget.expect(reader.remaining(), "the saved factor")?;
        let setting: Setting<T> = reader.get()?;
        let source = setting.source(&geometry)?;
        let factored = storage::get_factor(reader, &geometry, &setting, team)?;
        fits!(factored.inverse.is_on_grid() || !team.is_linked(), "the layout of a part");
        ensure!(
            factored.holds(&geometry, setting.tolerance),
            Format,
            "the saved factor does not fit the saved matrix"
        );
        let mut solver = Solver::new(geometry, rows);
        solver.problem.source = source;
        solver.problem.coefficients = setting.coefficients;
        solver.problem.tolerance = setting.tolerance;
        solver.computed = Computed::new(Some(factored));
        Ok(solver)
    }
}

impl<T: Scalar> Solver<T> {
    /// The old file is replaced only once the call can no longer be cancelled.
    pub fn save(&self, path: &Path) -> Result<()> {
        if self.team().is_linked() {
            return self.save_parts(path);
        }
        let factored = self.factored()?;
        let mut draft = self.run(|job| {
            let body = |writer: &mut Writer| self.put_factor(writer.put(&*self.geometry), factored);
            Draft::new(path, Header::new(T::IS_COMPLEX, Role::Whole), Self::meter(job, factored), &body)
        })?;
        draft.place()
    }

    /// Writes what follows the points.
    pub(super) fn put_factor(&self, writer: &mut Writer, factored: &Factored<T>) {
        // The image kernel cannot be saved, and the built-in kernel alone would give wrong fields.
        let green =
            self.problem.kernel().filter(|kernel| kernel.image.is_none()).and_then(|kernel| kernel.green);
        let setting = Setting {
            tolerance: self.problem.tolerance,
            green,
            coefficients: self.problem.coefficients.clone(),
        };
        storage::put_factor(writer.put(&setting), factored);
    }

    /// Reports the progress of a save.
    pub(super) fn meter<'a>(job: &'a Job<'a>, factored: &Factored<T>) -> Meter<'a> {
        let expected = storage::factor_bytes(factored).max(1) as f64;
        Box::new(move |written| job.report((written as f64 / expected).min(1.0)))
    }
}
