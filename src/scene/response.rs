//! The field of each source at each receiver, on one grid.

use dense::{Complex, MatMut, Matrix, Reborrow, ReborrowMut, parallel};
use grid::Way;
use medium::contrast::Subject;
use runtime::Job;
use runtime::error::{Result, ensure};

use super::basis::Basis;
use super::level::{Kept, Level};
use super::measurement::{Measurement, Terms};
use super::near::{NEAREST, Near};
use super::ports::{Ports, Wave, green};
use super::remote::{Pairs, Zone};
use super::route::{MIXING, Route};
use super::terminals::{Beams, Terminal};
use super::witness::Witness;

/// Directions are combined at the listening end too, if there are this many solves.
const MANY_SOLVES: usize = 48;
/// The listeners at which the error of the linear algebra is measured, and the tolerance of that sum.
const CHECKED_LISTENERS: usize = 12;
const CHECK_TOLERANCE: f64 = 1e-2;
/// A sample has so many random mixtures of all sources, and so many of the receivers. It is taken if there are over twice
/// as many of either. Even if the error has rank one, the mixtures show a third of it in all but four draws in a million.
const SAMPLE_MIXTURES: usize = 8;
const SAMPLE_RECEIVERS: usize = 4096;
/// With so many sources and receivers, one mixture of the sources first finds the tolerance.
const PILOT_FROM: usize = 128;
/// The receivers in one task of the last pass.
const STRETCH: usize = 1 << 12;
/// The memory for each port, with its copies on the way.
const PORT_BYTES: usize = 300;
/// The most bytes of fields that are kept for a gradient.
const KEPT_BYTES: usize = 1 << 29;

#[derive(Clone, Copy, PartialEq)]
pub enum Field {
    Total,
    /// Less the source's wave in vacuum.
    Scattered,
}

pub struct Response {
    pub sources: Ports,
    pub receivers: Ports,
    field: Field,
    /// The strengths of the sources in each column of the result, unless each source has its own.
    mixtures: Option<Matrix<Complex>>,
    /// It is chosen on the first grid, so that all grids have the same witness.
    way: Option<Way>,
    /// What the bare layers pass between the ports, if some are remote. It is found on the first grid too.
    pairs: Option<Pairs>,
}

/// What the grid gives between some beams and some listeners, with a row for each of those.
struct Core {
    values: Matrix<Complex>,
    witness: Witness,
    /// The mean modulus of the error that the linear algebra has left at a listener, in the witness's mixture.
    error: f64,
}

impl Measurement for Response {
    fn size(&self) -> [usize; 2] {
        [self.receivers.waves.len(), self.mixtures.as_ref().map_or(self.sources.waves.len(), Matrix::ncols)]
    }

    fn measure(
        &mut self,
        job: &Job,
        subject: &Subject,
        level: &mut Level,
        terms: &mut Terms,
        u: MatMut<Complex>,
    ) -> Result<Witness> {
        job.budget
            .charge((self.sources.waves.len() + self.receivers.waves.len()) * PORT_BYTES, "the ports")?;
        let zone = Zone::of(subject);
        let pairs = self.sources.waves.len() * self.receivers.waves.len();
        job.budget
            .charge(zone.map_or(0, |_| pairs * size_of::<Complex>()), "the fields of the bare layers")?;
        let held = job.budget.used().saturating_sub(level.bytes());
        loop {
            job.budget.rewind(held + level.bytes());
            let route = self.route(job, subject, level, terms.tolerance)?;
            if let (Some(zone), None) = (&zone, &self.pairs) {
                let [sources, receivers] = &route.terminals;
                let wanted = |i: usize, j: usize| !sources[j].meets_whole(&receivers[i]);
                let waves = [&self.sources.waves[..], &self.receivers.waves];
                self.pairs = Some(Pairs::new(subject, zone, waves, &wanted, terms.tolerance));
            }
            let (core, listening) = self.solve(job, subject, level, &route, terms.tolerance)?;
            let direct = Direct {
                response: self,
                route: &route,
                near: Near::new(level, subject),
                k: subject.k,
                spacing: level.contrast.lattice.spacing,
            };
            let error = core.error / direct.typical(&core.values, &listening).max(f64::MIN_POSITIVE);
            if error <= terms.error {
                let mut u = u;
                expand(job, &core.values, [&route.basis, &listening], route.way, u.rb_mut())?;
                direct.finish(u.rb_mut());
                let of_pairs = self.pairs.as_ref().filter(|pairs| pairs.error > 0.0);
                let of_pairs =
                    of_pairs.map_or(0.0, |pairs| pairs.error / dense::norm(&dense::lengths(u.rb())));
                return Ok(Witness { error: error + of_pairs, ..core.witness });
            }
            // The waves nearly cancel at the receivers, or a resonance magnifies the residual.
            ensure!(
                terms.tolerance > Terms::FINEST,
                Accuracy,
                "the field at the receivers is so weak that rounding leaves an error of {error:.1e}"
            );
            terms.tolerance = Terms::FINEST.max(terms.tolerance * terms.error / error / 3.0);
            level.forget(job);
        }
    }

    fn sample(&self) -> Option<Box<dyn Measurement>> {
        let [receivers, sources] = self.size();
        let mixtures = (sources.min(receivers) > 2 * SAMPLE_MIXTURES)
            .then(|| Matrix::random(sources, SAMPLE_MIXTURES, &mut dense::random(2)));
        (mixtures.is_some() || receivers > 2 * SAMPLE_RECEIVERS).then(|| {
            let receivers = self.receivers.thinned(SAMPLE_RECEIVERS);
            Box::new(Self { sources: self.sources.clone(), receivers, mixtures, pairs: None, ..*self }) as _
        })
    }

    fn pilot(&self) -> Option<Box<dyn Measurement>> {
        let [receivers, sources] = self.size();
        (sources.min(receivers) >= PILOT_FROM).then(|| {
            let (receivers, mixtures) = (self.receivers.thinned(PILOT_FROM), Some(Witness::mixture(sources)));
            Box::new(Self { sources: self.sources.clone(), receivers, mixtures, pairs: None, ..*self }) as _
        })
    }
}

impl Response {
    pub fn new(sources: Ports, receivers: Ports, field: Field) -> Self {
        Self { sources, receivers, field, mixtures: None, way: None, pairs: None }
    }

    /// Fails if a receiver lies on a source, unless the field is finite there.
    pub fn check_apart(&self, job: &Job, subject: &Subject) -> Result<()> {
        let meetings = self.receivers.meetings(&self.sources, subject.world.surroundings);
        let offsets = dense::collect(meetings.iter().filter_map(|&[i, _]| self.receivers.waves[i].point()));
        let materials = subject.world.materials(job, &offsets)?;
        for (([i, j], offset), material) in meetings.into_iter().zip(offsets).zip(materials) {
            let place = || format!("receiver {i} lies on source {j} (counting from 0)");
            ensure!(
                self.field == Field::Scattered,
                Argument,
                "{}, where the total field is infinite",
                place()
            );
            ensure!(
                self.sources.waves[j] == Wave::Point(offset),
                Argument,
                "{} of another period, where the field is infinite",
                place()
            );
            ensure!(
                material.alpha == Complex::ONE && !subject.world.surroundings.is_on_wall(offset),
                Argument,
                "{}, which is on a wall or where alpha is not 1, so the scattered field is infinite too",
                place()
            );
        }
        Ok(())
    }

    fn route(&mut self, job: &Job, subject: &Subject, level: &Level, tolerance: f64) -> Result<Route> {
        let ports = [&self.sources, &self.receivers];
        let Some(mixtures) = &self.mixtures else {
            return Route::new(job, subject, level, ports, self.way, tolerance)
                .inspect(|route| self.way = Some(route.way));
        };
        let [sources, receivers] = ports.map(|ports| level.connect(job, subject, &ports.waves));
        let terminals = [sources?, receivers?];
        Ok(Route {
            chosen: terminals[0].clone(),
            terminals,
            way: Way::Forward,
            basis: Basis::of_all(mixtures.ncols()),
        })
    }

    /// Also returns the basis of the listeners.
    fn solve(
        &self,
        job: &Job,
        subject: &Subject,
        level: &mut Level,
        route: &Route,
        tolerance: f64,
    ) -> Result<(Core, Basis)> {
        let strengths = self.mixtures.as_ref().map(|mixtures| {
            Matrix::from_fn(mixtures.nrows(), mixtures.ncols(), |j, column| {
                mixtures[(j, column)] * self.sources.amplitudes[j][0]
            })
        });
        let beams = Beams { terminals: &route.chosen, strengths: strengths.as_ref(), way: route.way };
        let mixture = route.basis.gather(Witness::mixture(route.basis.ports()));
        // The treecode serves any number of points, but each direction costs a pass over the grid.
        let listeners = route.listeners();
        let listening = match listeners[0].wave {
            Wave::Plane(_) if beams.count() >= MANY_SOLVES => {
                Basis::new(job, subject, level, listeners, MIXING * tolerance)?
            }
            _ => Basis::of_all(listeners.len()),
        };
        let listeners = listening.select(listeners);
        job.budget.charge(2 * listeners.len() * beams.count() * size_of::<Complex>(), "the response")?;
        let mut values = Matrix::zeros(listeners.len(), beams.count());
        let mut kept = Kept {
            waves: dense::collect(route.chosen.iter().map(|terminal| terminal.wave)),
            way: route.way,
            totals: vec![],
        };
        let mut keeps = subject.pixel().is_some() && self.mixtures.is_none();
        let (witness, mut errors) = level.scatter(
            job,
            subject,
            (beams, &mixture),
            tolerance,
            &mut |job, level, numbers, fields| {
                values.paste(
                    0,
                    numbers.start,
                    level.receive(job, subject, &listeners, fields, tolerance)?.view(),
                );
                // The fields give way to any other use of the memory, long before that is short.
                let bytes = kept.bytes() + fields.total.bytes();
                keeps = keeps && bytes <= KEPT_BYTES && job.budget.could_hold(job.budget.used() + 4 * bytes);
                if keeps {
                    job.budget.charge(fields.total.bytes(), "the fields")?;
                    kept.totals.extend(
                        (0..numbers.len()).map(|j| dense::collect(fields.total.col(j).iter().copied())),
                    );
                }
                Ok(())
            },
        )?;
        level.kept = Some(kept).filter(|kept| !kept.totals.is_empty());
        let checked: Vec<Terminal> = dense::collect(checked(listeners.len()).map(|i| listeners[i]));
        let errors = level.receive(&job.stage(1.0..1.0), subject, &checked, &mut errors, CHECK_TOLERANCE)?;
        Ok((Core { values, witness, error: errors.norm() / (checked.len() as f64).sqrt() }, listening))
    }
}

/// The numbers of a few among so many listeners.
fn checked(count: usize) -> impl Iterator<Item = usize> {
    (0..count).step_by(count.div_ceil(CHECKED_LISTENERS))
}

/// Overwrites `u` with the grid's part of the response between all ports, from the `values` between the chosen ones.
fn expand(
    job: &Job,
    values: &Matrix<Complex>,
    [sending, listening]: [&Basis; 2],
    way: Way,
    mut u: MatMut<Complex>,
) -> Result<()> {
    let values = values.oriented(way == Way::Reversed);
    let [sources, receivers] = if way == Way::Forward { [sending, listening] } else { [listening, sending] };
    let mixed = receivers.mixing.as_ref().map(|mixing| {
        job.budget.expect(u.nrows() * values.ncols() * size_of::<Complex>(), "the response")?;
        Ok(dense::mul(mixing.t(), values))
    });
    let mixed: Option<Matrix<Complex>> = mixed.transpose()?;
    let rows = mixed.as_ref().map_or(values, Matrix::view);
    match &sources.mixing {
        Some(mixing) => {
            parallel::map(dense::columns(u.rb_mut()), |column| column.fill(Complex::ZERO));
            dense::add_mul(u, rows, mixing.view());
        }
        None => dense::columns(u).enumerate().for_each(|(j, column)| {
            column.iter_mut().enumerate().for_each(|(i, value)| *value = rows[(i, j)]);
        }),
    }
    Ok(())
}

/// What reaches a receiver from a source by other ways than the grid.
struct Direct<'a> {
    response: &'a Response,
    route: &'a Route,
    near: Near<'a>,
    k: f64,
    spacing: f64,
}

impl Direct<'_> {
    /// At receiver `i` from source `j`, with their amplitudes.
    #[inline]
    fn between(&self, i: usize, j: usize) -> Complex {
        let Response { sources, receivers, field, pairs, .. } = self.response;
        let (source, receiver) = (&self.route.terminals[0][j], &self.route.terminals[1][i]);
        let mut missing =
            self.near.pair([source, receiver]).map_or(Complex::ZERO, |pair| self.near.missing(&pair));
        let mut nearest = self.spacing * NEAREST;
        let mut is_whole = source.meets_whole(receiver);
        if let (Some(pairs), false) = (pairs, is_whole) {
            missing = pairs.fields[(i, j)] * sources.amplitudes[j][0] * receivers.amplitudes[i][0];
            (nearest, is_whole) = (pairs.nearest, true);
        }
        let sign = f64::from(*field == Field::Total) - f64::from(is_whole);
        let in_vacuum = match (source.wave, receiver.wave) {
            _ if sign == 0.0 => return missing,
            (Wave::Point(from), Wave::Point(to)) if from == to => green(self.k * nearest),
            (Wave::Point(offset), wave) | (wave, Wave::Point(offset)) => wave.at(self.k, offset),
            (Wave::Plane(_), Wave::Plane(_)) => Complex::ZERO,
        };
        missing + sign * in_vacuum * sources.amplitudes[j][1] * receivers.amplitudes[i][1]
    }

    /// The size of the result at a listener, for a mixture of all senders with strengths of one, in the units of the grid's
    /// `values`. The direct part counts only as far as it cancels those.
    fn typical(&self, values: &Matrix<Complex>, listening: &Basis) -> f64 {
        let Response { sources, receivers, mixtures, .. } = self.response;
        let mixing = self.route.basis.mixing.as_ref();
        let [mut bare, mut whole] = [0.0; 2];
        for row in checked(values.nrows()) {
            let on_grid = mixing.map_or_else(
                || Matrix::copy_of(values.rows(row..row + 1)),
                |mixing| dense::mul(values.rows(row..row + 1), mixing.view()),
            );
            let mut direct =
                Matrix::from_fn(1, self.route.ordered([sources, receivers])[0].waves.len(), |_, sender| {
                    let [j, i] = self.route.ordered([sender, listening.chosen[row]]);
                    let amplitude = if mixtures.is_some() { Complex::ONE } else { sources.amplitudes[j][0] };
                    self.between(i, j) / (amplitude * receivers.amplitudes[i][0])
                });
            if let Some(mixtures) = mixtures {
                direct = dense::mul(direct.view(), mixtures.view());
            }
            direct.add_scaled(1.0, &on_grid);
            bare += on_grid.norm().powi(2);
            whole += direct.norm().powi(2);
        }
        let per_port = self.route.basis.ports() as f64 / values.ncols() as f64;
        values.norm() * (per_port / values.nrows() as f64 * (whole / bare).min(1.0)).sqrt()
    }

    /// Turns the grid's part of the response into the field that was asked for.
    fn finish(&self, u: MatMut<Complex>) {
        let Response { sources, receivers, mixtures, .. } = self.response;
        // The mixtures share the direct waves, so those are found once for all of them.
        let mixed = mixtures.as_ref().map(|mixtures| {
            parallel::map(0..u.nrows(), |i| {
                dense::mul(
                    Matrix::from_fn(1, mixtures.nrows(), |_, j| self.between(i, j)).view(),
                    mixtures.view(),
                )
            })
        });
        let stretches = dense::columns(u).enumerate().flat_map(|(j, column)| {
            column.chunks_mut(STRETCH).enumerate().map(move |(number, values)| (j, number * STRETCH, values))
        });
        parallel::map(stretches, |(j, first, values)| {
            for (i, value) in (first..).zip(values) {
                let received = *value * receivers.amplitudes[i][0];
                *value = match &mixed {
                    Some(rows) => received + rows[i][(0, j)],
                    None => received * sources.amplitudes[j][0] + self.between(i, j),
                };
            }
        });
    }
}
