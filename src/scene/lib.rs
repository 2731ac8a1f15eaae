//! Scenes: from a medium to its field, with an estimate of the physical error. `docs/scenes.md` describes the method.
//!
//! A scene is a layer above the solver. Its steps are these, and each is a folder or a few files.
//!
//! | step | where |
//! |---|---|
//! | The medium's values, and its interfaces | `medium`, `interfaces` |
//! | The potential on a grid | `contrast` |
//! | The linear system on that grid | `vacuum`, `system`, `level` |
//! | Sources and receivers | `ports`, `basis` |
//! | What a call measures | `measurement`, `response`, `sections` |
//! | The choice of grids, and the estimate | `spacing`, `ladder`, `estimate`, `witness`, `report` |

mod banded;
mod basis;
mod contrast;
mod estimate;
mod interfaces;
mod ladder;
mod lattice;
mod level;
mod measurement;
mod medium;
mod ports;
mod report;
mod response;
mod sections;
mod spacing;
mod system;
mod vacuum;
mod witness;

use dense::{Complex, MatMut, Matrix};
use runtime::error::{Result, ensure, error};
use runtime::{Budget, Job, Pool, Progress};

pub use lattice::{Point, Region};
pub use medium::{MaterialFn, Medium};
pub use ports::Places;
pub use report::Record;
pub use response::Field;

use contrast::Subject;
use ladder::{Ladder, Task};
use measurement::{Measurement, Terms};
use medium::Survey;
use ports::Ports;
use response::Response;
use sections::Sections;

/// What stands for the estimate on a grid of the user's spacing.
const NO_ESTIMATE: f64 = -1.0;

pub struct Scene {
    pub memory_limit: Option<usize>,
    pub progress: Option<Box<dyn Fn(f64) -> bool + Send + Sync>>,
    k: f64,
    region: Region,
    medium: Option<Medium>,
    /// The width of the smallest feature that must be found, or zero.
    feature_size: f64,
    accuracy: f64,
    /// The user's, if the scene does not choose.
    spacing: Option<f64>,
    threads: usize,
    pool: Option<Pool>,
    survey: Option<Survey>,
    ladder: Ladder,
}

impl Scene {
    pub fn new(k: f64, region: Region) -> Result<Self> {
        check_positive("k", k)?;
        Ok(Self {
            memory_limit: None,
            progress: None,
            k,
            region,
            medium: None,
            feature_size: 0.0,
            accuracy: 1e-3,
            spacing: None,
            threads: 0,
            pool: None,
            survey: None,
            ladder: Ladder::default(),
        })
    }

    pub fn set_wavenumber(&mut self, k: f64) -> Result<()> {
        check_positive("k", k)?;
        self.k = k;
        self.ladder = Ladder::default();
        Ok(())
    }

    pub fn set_medium(&mut self, medium: Medium) {
        self.medium = Some(medium);
        self.survey = None;
        self.ladder = Ladder::default();
    }

    /// Zero stands for no particular size.
    pub fn set_feature_size(&mut self, size: f64) -> Result<()> {
        self.feature_size = optional("size", size)?.unwrap_or(0.0);
        self.survey = None;
        self.ladder = Ladder::default();
        Ok(())
    }

    pub fn set_accuracy(&mut self, accuracy: f64) -> Result<()> {
        ensure!(
            (0.999e-11..=0.1001).contains(&accuracy),
            Argument,
            "accuracy is {accuracy:e}, but must be from 1e-11 to 1e-1"
        );
        if std::mem::replace(&mut self.accuracy, accuracy) != accuracy {
            self.ladder = Ladder::default();
        }
        Ok(())
    }

    /// Zero lets the scene choose.
    pub fn set_spacing(&mut self, h: f64) -> Result<()> {
        let spacing = optional("h", h)?;
        if std::mem::replace(&mut self.spacing, spacing) != spacing {
            self.ladder = Ladder::default();
        }
        Ok(())
    }

    pub fn set_threads(&mut self, threads: usize) {
        self.threads = threads;
        self.pool = None;
    }

    /// The grids of the last call, from the coarsest to the one that gave the result.
    pub fn records(&self) -> Result<&[Record]> {
        ensure!(!self.ladder.records.is_empty(), State, "the scene has solved nothing since its last change");
        Ok(&self.ladder.records)
    }

    pub fn report(&self) -> Result<String> {
        self.records().map(report::table)
    }

    /// Overwrites `u` with the field of each source at each receiver, and `error` with its estimate.
    pub fn response(
        &mut self,
        sources: Places,
        receivers: Places,
        field: Field,
        u: MatMut<Complex>,
        error: &mut f64,
    ) -> Result<()> {
        sources.check("source")?;
        receivers.check("receiver")?;
        let sources = Ports::sources(self.k, &self.region, sources);
        let receivers = Ports::receivers(self.k, &self.region, receivers);
        self.measure(&mut Response::new(sources, receivers, field)?, u, error)
    }

    /// The same for the cross-sections, with the rows scattering, absorption and extinction.
    pub fn cross_sections(
        &mut self,
        angles: &[f64],
        sections: MatMut<Complex>,
        error: &mut f64,
    ) -> Result<()> {
        Places::Angles(angles).check("source")?;
        self.measure(&mut Sections::new(angles), sections, error)
    }

    /// The contrast on the user's own grid, and the order of the rule that it is made for.
    pub fn contrast(
        &mut self,
        size: [usize; 2],
        first: Point,
        spacing: f64,
    ) -> Result<(Matrix<Complex>, i32)> {
        check_positive("h", spacing)?;
        tree::Grid::new(size, first, [spacing; 2])?;
        self.run(Some(spacing), |job, subject, _| {
            let first = subject.region.offset(first);
            let contrast = spacing::exactly(job, &subject, first.map(|x| x.rem_euclid(spacing)), spacing)?;
            job.budget.charge(size[0] * size[1] * size_of::<Complex>(), "the contrast")?;
            Ok((contrast.on_grid(&subject, first, size)?, contrast.order()))
        })
    }

    fn measure(
        &mut self,
        measurement: &mut dyn Measurement,
        result: MatMut<Complex>,
        error: &mut f64,
    ) -> Result<()> {
        let Self { spacing, memory_limit, .. } = *self;
        *error = if spacing.is_some() { NO_ESTIMATE } else { f64::INFINITY };
        if result.nrows() == 0 || result.ncols() == 0 {
            *error = error.min(0.0);
            return self.medium.as_ref().map(drop).ok_or_else(no_medium);
        }
        self.run(spacing, |job, subject, ladder| {
            let task =
                Task { subject, measurement, terms: Terms::new(subject.accuracy, memory_limit), result };
            match spacing {
                Some(spacing) => ladder.measure_at(job, spacing, task),
                None => ladder.refine(job, task, error),
            }
        })
    }

    /// Runs `work` on the scene's threads, once the medium has been surveyed. Its first grid has that `spacing`.
    fn run<R: Send>(
        &mut self,
        spacing: Option<f64>,
        work: impl FnOnce(&Job, Subject, &mut Ladder) -> Result<R> + Send,
    ) -> Result<R> {
        let Self { k, region, feature_size, accuracy, .. } = *self;
        let medium = self.medium.as_ref().ok_or_else(no_medium)?;
        let pool = match &mut self.pool {
            Some(pool) => pool,
            none => none.insert(Pool::new(self.threads, usize::MAX)?),
        };
        let (survey, ladder) = (&mut self.survey, &mut self.ladder);
        let progress = self.progress.as_deref().map(|progress| progress as Progress);
        pool.run(&Budget::new(self.memory_limit), progress, |job| {
            spacing::check_size(job, k, &region, spacing.unwrap_or(spacing::first(k, &region)))?;
            let rounding = region.rounding_error(k);
            ensure!(
                rounding < accuracy / 2.0,
                Argument,
                "the box is so far from the origin that rounding leaves an error of {rounding:.1e}, and the accuracy is {accuracy:.1e}"
            );
            let survey = match survey {
                Some(survey) => survey,
                none => none.insert(Survey::new(job, &region, medium, feature_size)?),
            };
            job.budget.rewind(survey.bytes());
            work(job, Subject { k, region: &region, medium, survey, clues: &[], accuracy }, ladder)
        })
    }
}

fn no_medium() -> runtime::error::Error {
    error!(State, "there is no medium: call hss_scene_set_material or hss_scene_set_pixels first")
}

fn check_positive(name: &str, value: f64) -> Result<()> {
    ensure!(value.is_finite(), NotFinite, "{name} is {value}, but must be finite");
    ensure!(value > 0.0, Argument, "{name} is {value}, but must be positive");
    Ok(())
}

/// A positive length, or none for zero.
fn optional(name: &str, length: f64) -> Result<Option<f64>> {
    if length == 0.0 { Ok(None) } else { check_positive(name, length).map(|()| Some(length)) }
}
