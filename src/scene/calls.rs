//! What a scene computes. Each call checks its ports, and hands a measurement to the ladder of grids.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use dense::{Complex, MatMut, MatRef, Matrix, ReborrowMut};
use medium::contrast::{Cover, Subject};
use medium::lattice::{Lattice, Point};
use medium::{Survey, World};
use runtime::error::{Error, Result, ensure, error};
use runtime::{Budget, Job, Pool, Progress};

use super::gradient::Objective;
use super::ladder::{LINEAR, Ladder, Task};
use super::measurement::{Measurement, Terms};
use super::orders::Diffraction;
use super::ports::{Places, Site};
use super::response::{Field, Response};
use super::sections::Sections;
use super::{Scene, check_positive, remote, spacing};

/// What stands for the estimate on a grid of the user's spacing.
const NO_ESTIMATE: f64 = -1.0;

/// The progress of a call.
const WHOLE: Range<f64> = 0.0..1.0;

/// The sources and the receivers of a call.
#[derive(Clone, Copy)]
pub struct Ends<'a> {
    pub sources: Places<'a>,
    pub receivers: Places<'a>,
    pub field: Field,
}

impl Ends<'_> {
    fn digest(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        for places in [self.sources, self.receivers] {
            let (kind, numbers) = match places {
                Places::Angles(angles) => (0, angles),
                Places::Points(points) => (1, points.as_flattened()),
            };
            (kind, bytemuck::cast_slice::<f64, u64>(numbers), self.field == Field::Total).hash(&mut hasher);
        }
        hasher.finish()
    }
}

impl Scene {
    /// Overwrites `u` with the field of each source at each receiver, and `error` with its estimate.
    pub fn response(&mut self, ends: Ends, u: MatMut<Complex>, error: &mut f64) -> Result<()> {
        self.respond(ends, WHOLE, u, error)
    }

    /// The same, with that `span` of the progress.
    fn respond(&mut self, ends: Ends, span: Range<f64>, u: MatMut<Complex>, error: &mut f64) -> Result<()> {
        let (mut response, cover) = self.connect(ends)?;
        self.measure(&mut response, cover, span, u, error)?;
        self.ladder.answered = Some(ends.digest());
        Ok(())
    }

    /// The same for the cross-sections, with the rows scattering, absorption and extinction.
    pub fn cross_sections(
        &mut self,
        angles: &[f64],
        sections: MatMut<Complex>,
        error: &mut f64,
    ) -> Result<()> {
        ensure!(
            self.surroundings.is_vacuum(),
            Unsupported,
            "cross-sections are those of a medium in vacuum, with no layers, period or edges"
        );
        self.site()?.sources(Places::Angles(angles))?;
        self.measure(&mut Sections::new(angles), Cover::default(), WHOLE, sections, error)
    }

    /// The same for the `orders` of a plane wave that travels at an `angle`. The `amplitudes` and the `efficiencies` have a
    /// row for each order, and a column for reflection and one for transmission.
    pub fn orders(
        &mut self,
        angle: f64,
        orders: Range<i64>,
        mut amplitudes: MatMut<Complex>,
        mut efficiencies: MatMut<f64>,
        error: &mut f64,
    ) -> Result<()> {
        ensure!(
            self.surroundings.phase.is_some(),
            State,
            "only a periodic scene has orders: call hss_scene_set_periodic first"
        );
        self.site()?.sources(Places::Angles(&[angle]))?;
        let mut diffraction =
            Diffraction { k: self.k, surroundings: self.surroundings.clone(), angle, orders: orders.clone() };
        ensure!(
            diffraction.arrives(),
            Argument,
            "the wave at the angle {angle} brings no power: it runs along the layers, or comes from a lossy one"
        );
        let cover = Cover { corners: self.surroundings.cover(&mut [].into_iter()), unit: None };
        let outcome = self.measure(&mut diffraction, cover, WHOLE, amplitudes.rb_mut(), error);
        for column in 0..2 {
            for (row, order) in orders.clone().enumerate() {
                efficiencies[(row, column)] =
                    diffraction.efficiency(order, column, amplitudes[(row, column)]);
            }
        }
        outcome
    }

    /// The derivatives of the sum of the `weights` times the response, with a row for each pixel and the columns `α` and
    /// `β`. The first is found only `with_alpha`.
    pub fn gradient(
        &mut self,
        ends: Ends,
        weights: MatRef<Complex>,
        with_alpha: bool,
    ) -> Result<Matrix<Complex>> {
        let [mx, my] = self.pixels()?;
        let (response, cover) = self.connect(ends)?;
        let mut gradient = Matrix::zeros(mx * my, 2);
        if weights.nrows() == 0 || weights.ncols() == 0 {
            return Ok(gradient);
        }
        let spacing = self.spacing;
        let mut span = WHOLE;
        // Without a spacing, the grid is the one that the response needs.
        if spacing.is_none() && self.ladder.answered != Some(ends.digest()) {
            span.start = 0.5;
            self.respond(
                ends,
                0.0..span.start,
                Matrix::zeros(weights.nrows(), weights.ncols()).view_mut(),
                &mut 0.0,
            )?;
        }
        let follows_response = self.ladder.answered == Some(ends.digest());
        let objective = Objective {
            sources: &response.sources,
            receivers: &response.receivers,
            weights,
            with_alpha,
            follows_response,
        };
        self.run(spacing, cover, span, &mut |job, subject, ladder| {
            job.budget.charge(gradient.bytes(), "the gradient")?;
            let Terms { tolerance, .. } =
                Terms::new(subject.accuracy * if spacing.is_some() { 1.0 } else { LINEAR });
            ladder.visit(job, &subject, spacing, &mut |level| {
                objective.differentiate(job, &subject, level, tolerance, &mut gradient)
            })
        })?;
        Ok(gradient)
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
        ensure!(
            self.surroundings.is_vacuum(),
            Unsupported,
            "a contrast describes a medium in vacuum, with no layers, period or edges"
        );
        let mut found = None;
        self.run(Some(spacing), Cover::default(), WHOLE, &mut |job, subject, _| {
            let first = subject.world.region.offset(first);
            let subject = Subject { is_for_rule: true, ..subject };
            let contrast = spacing::exactly(job, &subject, first.map(|x| x.rem_euclid(spacing)), spacing)?;
            job.budget.charge(size[0] * size[1] * size_of::<Complex>(), "the contrast")?;
            contrast.for_rule(&Lattice { first, spacing, size }).map(|values| found = Some(values))
        })?;
        Ok(found.expect("the work has succeeded"))
    }

    fn site(&self) -> Result<Site<'_>> {
        self.surroundings.check()?;
        Ok(Site { k: self.k, region: &self.region, surroundings: &self.surroundings })
    }

    /// The response between some `ends`, and what a grid must cover for it.
    fn connect(&mut self, ends: Ends) -> Result<(Response, Cover)> {
        let site = self.site()?;
        let response =
            Response::new(site.sources(ends.sources)?, site.receivers(ends.receivers)?, ends.field);
        let ports = [&response.sources.waves[..], &response.receivers.waves];
        let cover = remote::cover(site, ports, self.spacing, &Budget::new(self.memory_limit));
        self.run(self.spacing, cover, 0.0..0.0, &mut |job, subject, _| response.check_apart(job, &subject))?;
        Ok((response, cover))
    }

    fn measure(
        &mut self,
        measurement: &mut dyn Measurement,
        cover: Cover,
        span: Range<f64>,
        mut result: MatMut<Complex>,
        error: &mut f64,
    ) -> Result<()> {
        let spacing = self.spacing;
        self.ladder.answered = None;
        *error = if spacing.is_some() { NO_ESTIMATE } else { f64::INFINITY };
        if result.nrows() == 0 || result.ncols() == 0 {
            *error = error.min(0.0);
            return self.medium.as_ref().map(drop).ok_or_else(no_medium);
        }
        self.run(spacing, cover, span, &mut |job, subject, ladder| {
            let task = Task {
                subject,
                measurement: &mut *measurement,
                terms: Terms::new(subject.accuracy),
                result: result.rb_mut(),
            };
            match spacing {
                Some(spacing) => ladder.measure_at(job, spacing, task),
                None => ladder.refine(job, task, error),
            }
        })
    }

    /// Runs `work` on the scene's threads, once the medium has been surveyed. Its first grid has that `spacing` and `cover`.
    /// It fills that `span` of the call's progress.
    fn run(
        &mut self,
        spacing: Option<f64>,
        cover: Cover,
        span: Range<f64>,
        work: &mut (dyn FnMut(&Job, Subject, &mut Ladder) -> Result<()> + Send),
    ) -> Result<()> {
        let Self { k, region, feature_size, accuracy, .. } = *self;
        let medium = self.medium.as_ref().ok_or_else(no_medium)?;
        let world = World { region: &region, surroundings: &self.surroundings, medium, spread: &self.spread };
        let pool = match &mut self.pool {
            Some(pool) => pool,
            none => none.insert(Pool::new(self.threads, usize::MAX)?),
        };
        let (survey, ladder) = (&mut self.survey, &mut self.ladder);
        let of_call = |fraction: f64| span.start + fraction * (span.end - span.start);
        let progress = self.progress.as_deref().map(|progress| move |fraction| progress(of_call(fraction)));
        pool.run(&Budget::new(self.memory_limit), progress.as_ref().map(|progress| progress as Progress), |job| {
            let sides = world.surroundings.sides(cover.corners);
            spacing::check_size(job, k, sides, spacing.unwrap_or(spacing::first(k, &region)))?;
            let rounding = region.rounding_error(k);
            ensure!(
                rounding < accuracy / 2.0,
                Argument,
                "the box is so far from the origin that rounding leaves an error of {rounding:.1e}, and the accuracy is {accuracy:.1e}"
            );
            let survey = match survey {
                Some(survey) => survey,
                none => none.insert(Survey::new(job, world, feature_size)?),
            };
            job.budget.rewind(survey.bytes());
            work(job, Subject { k, world, survey, clues: &[], accuracy, cover, is_for_rule: false }, ladder)
        })
    }
}

fn no_medium() -> Error {
    error!(State, "there is no medium: call hss_scene_set_material or hss_scene_set_pixels first")
}
