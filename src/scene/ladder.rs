//! The grids of a scene: one at the user's spacing, or ever finer ones until the estimated error is small enough.

use dense::{Complex, MatMut, Matrix, Reborrow, ReborrowMut};
use medium::contrast::Subject;
use medium::lattice::Point;
use runtime::Job;
use runtime::error::{Error, Kind, Result, ensure, error};

use super::estimate::{Change, REFINEMENT, estimate, steps_to};
use super::level::Level;
use super::measurement::{Measurement, Terms};
use super::report::Record;
use super::spacing;
use super::witness::{Witness, relative_distance};

/// The share of the accuracy that the linear algebra may use up when the scene chooses its grids.
pub const LINEAR: f64 = 0.1;
/// The grids that one estimate takes, and that are kept for the next call.
const KEPT: usize = 3;
/// The usual memory for each point of a grid with a factor.
pub const USUAL_BYTES: f64 = 1200.0;
/// Grids with fewer points are tried even if the accuracy seems out of reach.
const CHEAP: usize = 200_000;
/// The second rung is skipped if the first has fewer points. Small grids cost nearly alike, and two are seldom enough.
const SMALL: usize = 40_000;
/// Up to this many rungs, the error may yet begin to fall at the method's best order.
const PATIENCE: i32 = 6;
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
    /// The aims of the grids that gave the last estimate. The next call starts with those.
    plan: Vec<f64>,
    /// The offsets of points within the thin features that the last grid has met.
    clues: Vec<Point>,
    /// Those of the last call. The last gave the result.
    pub records: Vec<Record>,
    /// A digest of that call's ports, if it was a response and succeeded.
    pub answered: Option<u64>,
}

/// What a grid has given.
struct Rung {
    result: Matrix<Complex>,
    witness: Witness,
    /// The relative error that a comparison of grids may not show.
    doubt: f64,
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
        let subject = task.subject;
        let [rows, columns] = task.measurement.size();
        job.budget.charge(KEPT * rows * columns * size_of::<Complex>(), "the results of other grids")?;
        let plan = self.plan.clone();
        let mut aim = plan.first().map_or_else(|| spacing::first_in_medium(job, &subject), |&aim| Ok(aim))?;
        // Those of the last two records.
        let mut rungs: Vec<Rung> = vec![];
        let held = job.budget.used();
        loop {
            let left = (1.0 - GRID_SHARE).powi(self.records.len() as i32);
            let job = &job.stage(1.0 - left..1.0 - left * (1.0 - GRID_SHARE));
            job.budget.rewind(held + rungs.iter().map(|rung| rung.witness.values.bytes()).sum::<usize>());
            let witness = self.measure(job, aim, task).map_err(|failure| match failure.kind {
                Kind::Memory if error.is_finite() => {
                    error!(
                        Memory,
                        "the estimated error is {error:.1e}, and a finer grid does not fit: {failure}"
                    )
                }
                _ => failure,
            })?;
            let level = self.levels.iter().find(|level| level.aim == aim).expect("the last grid is kept");
            let doubt = level.doubt() + subject.world.region.rounding_error(subject.k) + witness.error;
            rungs.push(Rung { result: Matrix::copy_of(task.result.rb()), witness, doubt });
            *error = self.judge(&subject, &mut rungs);
            rungs[rungs.len() - 1].result.copy_into(task.result.rb_mut());
            let recent = &self.records[self.records.len().saturating_sub(KEPT)..];
            if *error <= subject.accuracy {
                self.plan = dense::collect(recent.iter().map(|record| record.aim));
                return Ok(());
            }
            self.check_prospects(job, subject.accuracy)?;
            aim = plan.get(self.records.len()).copied().unwrap_or_else(|| self.next(job, &subject, aim));
            // The coarser ones are needed again only by a rung between the last two.
            let needed = if aim > self.last().aim { 2 } else { 1 };
            rungs.drain(..rungs.len() - needed);
        }
    }

    /// The aim of the grid to measure on after the one for that `aim`. It is a skipped rung if that should be enough.
    fn next(&self, job: &Job, subject: &Subject, aim: f64) -> f64 {
        let above = |spacing: f64| subject.world.surroundings.fit(spacing / REFINEMENT).1;
        let last = &self.records[self.records.len() - 1];
        let points = last.size[0] * last.size[1];
        let skips = match (&self.records[..], last.change) {
            ([.., before, _], Some(change)) => {
                let steps = steps_to(subject.accuracy, change, before.change, last.orders);
                let skipped = above(before.spacing);
                if steps <= 0.0 && change.rungs == 2 && aim == last.aim && skipped > aim {
                    return skipped;
                }
                steps > 2.0
            }
            _ => points < SMALL,
        };
        // The prospects are judged between neighbours, so the rungs that come near the end of the memory are all taken.
        let fits = job.budget.could_hold((points as f64 * REFINEMENT.powi(10) * USUAL_BYTES) as usize);
        if skips && fits { above(above(last.spacing)) } else { above(last.spacing) }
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
            let coarsest = (0..KEPT).max_by(|&i, &j| self.levels[i].aim.total_cmp(&self.levels[j].aim));
            self.levels.remove(coarsest.unwrap_or(0));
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

    /// Puts the newest of the `rungs` and its record in their places, and compares it with those beside it. Returns the
    /// estimated error of the finest.
    fn judge(&mut self, subject: &Subject, rungs: &mut [Rung]) -> f64 {
        let first = self.records.len() - rungs.len();
        let records = &mut self.records[first..];
        if rungs.len() == KEPT {
            rungs.swap(1, 2);
            records.swap(1, 2);
        }
        for number in first + 1..self.records.len() {
            let [coarser, finer] = [&rungs[number - first - 1], &rungs[number - first]];
            let recent = &self.records[(number + 1).saturating_sub(KEPT)..=number];
            let [.., before, last] = recent else { unreachable!("a finer grid has a coarser one") };
            // Short waves may have made a skipped rung too fine to count as one.
            let steps = (before.spacing / last.spacing).log(REFINEMENT);
            let change = Change {
                result: relative_distance(finer.result.view(), coarser.result.view()),
                interior: finer.witness.distance(&coarser.witness, subject.world.region.longer_side()),
                rungs: steps.round().max(1.0) as i32,
            };
            // The changes between different forms of the medium say nothing of an order.
            let is_alike = recent.iter().all(|record| record.form == recent[0].form);
            let estimate = estimate(change, before.change.filter(|_| is_alike), last.orders) + finer.doubt;
            let record = &mut self.records[number];
            if steps > 0.99 {
                (record.change, record.estimate) = (Some(change), estimate);
            }
        }
        self.last().estimate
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
        // An estimate across a skipped rung is far too large, and so says nothing of the finer grid.
        let is_next = |record: &Record| record.change.is_some_and(|change| change.rungs == 1);
        if !is_next(last) {
            return Ok(());
        }
        let seen = if is_next(before) { (before.estimate / last.estimate).max(REFINEMENT) } else { best };
        let rungs: i32 =
            self.records.iter().map(|record| record.change.map_or(1, |change| change.rungs)).sum();
        let gain = if rungs < PATIENCE { seen.max(best) } else { seen };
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
