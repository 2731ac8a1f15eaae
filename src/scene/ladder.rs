//! The grids of a scene: one at the user's spacing, or ever finer ones until the estimated error is small enough.

use dense::{Complex, MatMut, Matrix, Reborrow, ReborrowMut};
use runtime::Job;
use runtime::error::{Error, Kind, Result, ensure, error};

use super::contrast::Subject;
use super::estimate::{Change, REFINEMENT, estimate};
use super::lattice::Point;
use super::level::Level;
use super::measurement::{Measurement, Terms};
use super::medium::World;
use super::report::Record;
use super::spacing;
use super::witness::{Witness, relative_distance};

/// The share of the accuracy that the linear algebra may use up when the scene chooses its grids.
pub const LINEAR: f64 = 0.1;
/// The grids that one estimate takes, and that are kept for the next call.
const KEPT: usize = 3;
/// The usual memory for each point of a grid with a factor.
const USUAL_BYTES: f64 = 1200.0;
/// Grids with fewer points are tried even if the accuracy seems out of reach.
const CHEAP: usize = 200_000;
/// Up to this many grids, the error may yet begin to fall at the method's best order.
const PATIENCE: usize = 6;
/// A pilot must stay within this share of the error, so that the whole is very likely within all of it.
const PILOT_MARGIN: f64 = 0.6;
/// The shares of the progress: that of a pilot or a sample, that of each grid in what remains, and that of a grid's contrast.
const PILOT_SHARE: f64 = 0.2;
const SAMPLE_SHARE: f64 = 0.4;
const GRID_SHARE: f64 = 0.3;
const CONTRAST_SHARE: f64 = 0.1;

#[derive(Default)]
pub struct Ladder {
    levels: Vec<Level>,
    /// The spacing at which the next call starts, if an earlier one has shown that coarser grids are of no use.
    start: Option<f64>,
    /// The offsets of points within the thin features that the last grid has met.
    clues: Vec<Point>,
    /// Those of the last call. The last gave the result.
    pub records: Vec<Record>,
    /// A digest of that call's ports, if it was a response and succeeded.
    pub answered: Option<u64>,
}

/// One call's work.
pub struct Task<'a> {
    pub subject: Subject<'a>,
    pub measurement: &'a mut dyn Measurement,
    pub terms: Terms,
    pub result: MatMut<'a, Complex>,
}

impl Ladder {
    /// Measures once, on a grid of that spacing.
    pub fn measure_at(&mut self, job: &Job, spacing: f64, mut task: Task) -> Result<()> {
        self.records.clear();
        self.make_first(job, &task.subject, spacing)?;
        let Some(mut pilot) = task.measurement.pilot() else {
            return self.measure(job, spacing, &mut task).map(drop);
        };
        let held = job.budget.used();
        let [rows, columns] = pilot.size();
        let mut values = Matrix::zeros(rows, columns);
        let terms = Terms { error: PILOT_MARGIN * task.terms.error, ..task.terms };
        let mut trial =
            Task { subject: task.subject, measurement: &mut *pilot, terms, result: values.view_mut() };
        self.measure(&job.stage(0.0..PILOT_SHARE), spacing, &mut trial)?;
        task.terms.tolerance = trial.terms.tolerance;
        self.records.clear();
        job.budget.rewind(held);
        self.measure(&job.stage(PILOT_SHARE..1.0), spacing, &mut task).map(drop)
    }

    /// Makes the grid of the user's `spacing`, unless it is there.
    fn make_first(&mut self, job: &Job, subject: &Subject, aim: f64) -> Result<()> {
        if self.levels.is_empty() {
            let held = job.budget.used();
            let (anchor, spacing) = subject.world.surroundings.fit(aim);
            let contrast = spacing::exactly(job, &subject.for_spacing(spacing), anchor, spacing)?;
            self.levels.push(Level::new(job, subject, contrast, aim)?);
            job.budget.rewind(held);
        }
        Ok(())
    }

    /// Does some `work` on the grid of the user's `spacing`, or else on the one that gave the last result.
    pub fn visit(
        &mut self,
        job: &Job,
        subject: &Subject,
        spacing: Option<f64>,
        work: &mut dyn FnMut(&mut Level) -> Result<()>,
    ) -> Result<()> {
        let aim = spacing.unwrap_or_else(|| self.last().aim);
        spacing.map_or(Ok(()), |spacing| self.make_first(job, subject, spacing))?;
        self.with_room(job, aim, &mut |ladder| work(ladder.level(job, subject, aim)?))?;
        if spacing.is_some() {
            self.records = dense::collect(self.levels.iter().map(Record::of));
        }
        Ok(())
    }

    /// Measures to the subject's accuracy. If that is out of reach, the result and the `error` hold the best that it had.
    pub fn refine(&mut self, job: &Job, mut task: Task, error: &mut f64) -> Result<()> {
        self.records.clear();
        task.terms = Terms::new(LINEAR * task.terms.error);
        let Some(mut sample) = task.measurement.sample() else { return self.climb(job, &mut task, error) };

        // The sample chooses the grid, and only that one gets all sources and receivers.
        let [rows, columns] = sample.size();
        let mut values = Matrix::zeros(rows, columns);
        let mut trial = Task {
            subject: task.subject,
            measurement: &mut *sample,
            terms: task.terms,
            result: values.view_mut(),
        };
        let mut estimate = f64::INFINITY;
        let held = job.budget.used();
        let outcome = self.climb(&job.stage(0.0..SAMPLE_SHARE), &mut trial, &mut estimate);
        let has_best = |failure: &Error| matches!(failure.kind, Kind::Accuracy | Kind::Memory);
        if self.records.is_empty() || !outcome.as_ref().err().is_none_or(has_best) {
            return outcome;
        }
        job.budget.rewind(held);
        task.terms.tolerance = trial.terms.tolerance;
        let (aim, estimate) = self.coarsest_within(task.subject.accuracy);
        self.measure(&job.stage(SAMPLE_SHARE..1.0), aim, &mut task)?;
        self.last().estimate = estimate;
        *error = estimate;
        outcome
    }

    /// Measures on ever finer grids, and keeps the result and the `error` up to date.
    fn climb(&mut self, job: &Job, task: &mut Task, error: &mut f64) -> Result<()> {
        let Subject { k, world: World { region, .. }, accuracy, .. } = task.subject;
        let [rows, columns] = task.measurement.size();
        job.budget.charge(rows * columns * size_of::<Complex>(), "the result of a second grid")?;
        let mut coarser = Matrix::zeros(rows, columns);
        let mut earlier: Option<Witness> = None;
        let mut aim = self.start.unwrap_or(spacing::first(k, region));
        let held = job.budget.used();
        loop {
            let left = (1.0 - GRID_SHARE).powi(self.records.len() as i32);
            let job = &job.stage(1.0 - left..1.0 - left * (1.0 - GRID_SHARE));
            job.budget.rewind(held + earlier.as_ref().map_or(0, |witness| witness.values.bytes()));
            let witness = self.measure(job, aim, task).map_err(|failure| match failure.kind {
                Kind::Memory if error.is_finite() => {
                    error!(
                        Memory,
                        "the estimated error is {error:.1e}, and a finer grid does not fit: {failure}"
                    )
                }
                _ => failure,
            })?;
            if let Some(earlier) = &earlier {
                let change = Change {
                    result: relative_distance(task.result.rb(), coarser.view()),
                    interior: witness.distance(earlier, region.longer_side()),
                };
                *error = self.judge(&task.subject, aim, change, witness.error);
            }
            self.start = Some(self.records[self.records.len().saturating_sub(KEPT)].aim);
            if *error <= accuracy {
                return Ok(());
            }
            self.check_prospects(job, accuracy)?;
            coarser.paste(0, 0, task.result.rb());
            earlier = Some(witness);
            aim = self.last().spacing / REFINEMENT;
        }
    }

    /// Measures on the grid for that `aim`, and records it.
    fn measure(&mut self, job: &Job, aim: f64, task: &mut Task) -> Result<Witness> {
        self.with_room(job, aim, &mut |ladder| {
            let level = ladder.level(job, &task.subject, aim)?;
            level.forget(job);
            let job = &job.stage(CONTRAST_SHARE..1.0);
            let witness =
                task.measurement.measure(job, &task.subject, level, &mut task.terms, task.result.rb_mut())?;
            let record = Record::of(level);
            ladder.records.push(record);
            Ok(witness)
        })
    }

    /// Does some `work` that needs the grid for that `aim`. If memory is short, all else gives way.
    fn with_room<R>(
        &mut self,
        job: &Job,
        aim: f64,
        work: &mut dyn FnMut(&mut Self) -> Result<R>,
    ) -> Result<R> {
        let held = job.budget.used();
        let outcome = work(self);
        let is_short = outcome.as_ref().is_err_and(|failure| failure.kind == Kind::Memory);
        if !is_short || self.levels.iter().all(|level| level.aim == aim && level.kept.is_none()) {
            return outcome;
        }
        self.levels.retain(|level| level.aim == aim);
        self.levels.iter_mut().for_each(|level| level.forget(job));
        job.budget.rewind(held);
        work(self)
    }

    /// The grid for that `aim`, which holds the subject's points. It takes the memory of all grids.
    fn level(&mut self, job: &Job, subject: &Subject, aim: f64) -> Result<&mut Level> {
        let found = self.levels.iter().position(|level| level.aim == aim);
        if found.is_none() && self.levels.len() == KEPT {
            self.levels.remove(0);
        }
        job.budget.charge(self.levels.iter().map(Level::bytes).sum(), "the grids")?;
        let level = match found {
            Some(number) => self.levels.remove(number).covering(job, subject)?,
            None => {
                let contrast = spacing::at_most(job, &Subject { clues: &self.clues, ..*subject }, aim)?;
                self.clues.clone_from(&contrast.clues);
                Level::new(job, subject, contrast, aim)?
            }
        };
        let number = found.unwrap_or(self.levels.len());
        self.levels.insert(number, level);
        Ok(&mut self.levels[number])
    }

    fn last(&mut self) -> &mut Record {
        self.records.last_mut().expect("a grid has been measured")
    }

    /// Records the `change` that the last grid has made, which has that `aim`, and returns its estimated error. The linear
    /// algebra has `left` a part of it.
    fn judge(&mut self, subject: &Subject, aim: f64, change: Change, left: f64) -> f64 {
        let level = self.levels.iter().find(|level| level.aim == aim).expect("the last grid is kept");
        let doubt = level.doubt() + subject.world.region.rounding_error(subject.k) + left;
        let recent = &self.records[self.records.len().saturating_sub(KEPT)..];
        // The changes between different forms of the medium say nothing of an order.
        let is_alike = recent.iter().all(|record| record.form == recent[0].form);
        let before = recent[recent.len() - 2].change.filter(|_| is_alike);
        let last = self.last();
        last.change = Some(change);
        last.estimate = estimate(change, before, last.orders) + doubt;
        last.estimate
    }

    /// The aim and the estimate of the last grid, or of the one before if the last has shown that it is good enough.
    fn coarsest_within(&self, accuracy: f64) -> (f64, f64) {
        let last = self.records[self.records.len() - 1];
        match (&self.records[..], last.change) {
            ([.., before, _], Some(change)) if last.estimate + change.size() <= accuracy => {
                (before.aim, last.estimate + change.size())
            }
            _ => (last.aim, last.estimate),
        }
    }

    /// Fails if no grid that fits in memory is expected to reach the `accuracy`.
    fn check_prospects(&self, job: &Job, accuracy: f64) -> Result<()> {
        let [_, .., before, last] = &self.records[..] else { return Ok(()) };
        let points = last.size[0] * last.size[1];
        let best = REFINEMENT.powf(last.orders.best);
        let seen = (before.estimate / last.estimate).max(REFINEMENT);
        let gain = if self.records.len() < PATIENCE { seen.max(best) } else { seen };
        let steps = (last.estimate / accuracy).ln() / gain.ln();
        let needed = points as f64 * REFINEMENT.powf(2.0 * steps);
        ensure!(
            points < CHEAP || steps <= 1.0 || job.budget.could_hold((needed * USUAL_BYTES) as usize),
            Accuracy,
            "the estimated error is {:.1e} on {points} points, and the accuracy {accuracy:.1e} would take about {needed:.0e} points",
            last.estimate
        );
        Ok(())
    }
}
