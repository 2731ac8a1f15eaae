//! The field of each source at each receiver, on one grid.
//!
//! With the ports' waves as the columns of `S` and `R`, the scattered field is `Rᵀ (V⁻¹ − G)⁻¹ S`. The matrix in the middle
//! is symmetric, so the solves may start from whichever side has fewer independent waves.

use dense::{Complex, MatMut, Matrix, ReborrowMut, parallel};
use runtime::Job;
use runtime::error::{Result, ensure};

use super::basis::Basis;
use super::contrast::Subject;
use super::lattice::Point;
use super::level::Level;
use super::measurement::{Measurement, Terms};
use super::ports::{Beams, Ports, Wave, green};
use super::witness::Witness;

/// The error in a wave that is replaced by a combination of others, over the tolerance of a solve.
const MIXING: f64 = 0.02;
/// Directions are combined at the receiving end too, if there are this many solves.
const MANY_SOLVES: usize = 48;
/// The receivers at which the error of the linear algebra is measured, and the tolerance of that sum.
const CHECKED_RECEIVERS: usize = 12;
const CHECK_TOLERANCE: f64 = 1e-2;
/// A sample has so many random mixtures of all sources, and so many of the receivers. It is taken if there are over twice
/// as many of either. Even if the error has rank one, the mixtures show a third of it in all but four draws in a million.
const SAMPLE_MIXTURES: usize = 8;
const SAMPLE_RECEIVERS: usize = 4096;
/// A grid's field of a point source is as large at the source as the true one is this many cells away.
const CORE: f64 = 0.27;
/// The receivers in one task of the last pass.
const STRETCH: usize = 1 << 12;
/// The memory for each port, with its copies on the way.
const PORT_BYTES: usize = 160;

#[derive(Clone, Copy, PartialEq)]
pub enum Field {
    Total,
    /// Less the source's wave in vacuum.
    Scattered,
}

/// The ports whose waves are solved for.
#[derive(Clone, Copy, PartialEq)]
enum Senders {
    Sources,
    Receivers,
}

pub struct Response {
    sources: Ports,
    receivers: Ports,
    field: Field,
    /// The strengths of the sources in each column of the result, unless each source has its own.
    mixtures: Option<Matrix<Complex>>,
    /// It is chosen on the first grid, so that all grids have the same witness.
    senders: Option<Senders>,
}

/// The true field over the grid's field at each port.
struct LocalFactors {
    sources: Vec<Complex>,
    receivers: Vec<Complex>,
}

/// The grid's scattered field between the chosen ports of two bases, with a row for each receiver.
struct Core {
    values: Matrix<Complex>,
    sources: Basis,
    receivers: Basis,
    witness: Witness,
    /// About the relative error that the linear algebra has left.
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
        mut u: MatMut<Complex>,
    ) -> Result<Witness> {
        job.budget
            .charge((self.sources.waves.len() + self.receivers.waves.len()) * PORT_BYTES, "the ports")?;
        let factors = LocalFactors {
            sources: local_factors(job, subject, level, &self.sources)?,
            receivers: local_factors(job, subject, level, &self.receivers)?,
        };
        let core = loop {
            let core = match &self.mixtures {
                Some(mixtures) => self.solve_mixtures(job, level, &factors, mixtures, terms)?,
                None => self.solve(job, level, &factors, terms)?,
            };
            if core.error <= terms.error {
                break core;
            }
            // The waves nearly cancel at the receivers, or a resonance magnifies the residual.
            ensure!(
                terms.tolerance > Terms::FINEST,
                Accuracy,
                "the scattered field at the receivers is so weak that rounding leaves an error of {:.1e}",
                core.error
            );
            terms.tolerance = Terms::FINEST.max(terms.tolerance * terms.error / core.error / 3.0);
        };
        core.expand(job, u.rb_mut())?;
        self.finish(subject.k, level.contrast.lattice.spacing, &factors, u);
        Ok(core.witness)
    }

    fn sample(&self) -> Option<Box<dyn Measurement>> {
        let [receivers, sources] = self.size();
        let mixtures = (sources > 2 * SAMPLE_MIXTURES)
            .then(|| Matrix::random(sources, SAMPLE_MIXTURES, &mut dense::random(2)));
        (mixtures.is_some() || receivers > 2 * SAMPLE_RECEIVERS).then(|| {
            let receivers = self.receivers.thinned(SAMPLE_RECEIVERS);
            Box::new(Self { sources: self.sources.clone(), receivers, mixtures, ..*self }) as _
        })
    }
}

impl Response {
    pub fn new(sources: Ports, receivers: Ports, field: Field) -> Result<Self> {
        if field == Field::Total {
            receivers.check_apart(&sources)?;
        }
        Ok(Self { sources, receivers, field, mixtures: None, senders: None })
    }

    fn solve(&mut self, job: &Job, level: &mut Level, factors: &LocalFactors, terms: &Terms) -> Result<Core> {
        let basis_of = |ports: &Ports| Basis::new(job, level, &ports.waves, MIXING * terms.tolerance);
        let of_sources =
            (self.senders != Some(Senders::Receivers)).then(|| basis_of(&self.sources)).transpose()?;
        let has_fewer =
            of_sources.as_ref().is_none_or(|basis| self.receivers.waves.len() < basis.chosen.len());
        let senders =
            *self.senders.get_or_insert(if has_fewer { Senders::Receivers } else { Senders::Sources });
        let (from, to, factors, sending) = match (senders, of_sources) {
            (Senders::Sources, Some(basis)) => (&self.sources, &self.receivers, &factors.sources, basis),
            _ => (&self.receivers, &self.sources, &factors.receivers, basis_of(&self.receivers)?),
        };
        // The treecode serves any number of points, but each direction costs a pass over the grid.
        let has_directions = to.waves[0].angle().is_some() && sending.chosen.len() >= MANY_SOLVES;
        let receiving = if has_directions { basis_of(to)? } else { Basis::of_all(to.waves.len()) };
        let beams = Beams { waves: &sending.select(&from.waves), strengths: None };
        let mixture = sending.gather(Witness::mixture(factors));
        let core = Core::new(job, level, beams, &mixture, &receiving.select(&to.waves), terms)?;
        Ok(match senders {
            Senders::Sources => Core { sources: sending, receivers: receiving, ..core },
            Senders::Receivers => Core {
                values: Matrix::copy_of(core.values.t()),
                sources: receiving,
                receivers: sending,
                ..core
            },
        })
    }

    fn solve_mixtures(
        &self,
        job: &Job,
        level: &mut Level,
        factors: &LocalFactors,
        mixtures: &Matrix<Complex>,
        terms: &Terms,
    ) -> Result<Core> {
        let strength =
            |j: usize, column: usize| mixtures[(j, column)] * factors.sources[j] * self.sources.amplitudes[j];
        let strengths = Matrix::from_fn(mixtures.nrows(), mixtures.ncols(), strength);
        let beams = Beams { waves: &self.sources.waves, strengths: Some(&strengths) };
        let mixture = Witness::mixture(&vec![Complex::ONE; beams.count()]);
        Core::new(job, level, beams, &mixture, &self.receivers.waves, terms)
    }

    /// Turns the grid's scattered field into the field that was asked for.
    fn finish(&self, k: f64, spacing: f64, factors: &LocalFactors, u: MatMut<Complex>) {
        // What reaches a receiver from a source without passing the grid's medium.
        let direct = |i: usize, j: usize| {
            let (source, receiver) = (self.sources.waves[j], self.receivers.waves[i]);
            let local = factors.sources[j] * factors.receivers[i];
            let mut value = Complex::ZERO;
            if local != Complex::ONE {
                value += (local - 1.0) * blunt_wave(k, spacing, source, receiver);
            }
            if let (Field::Total, Some(offset)) = (self.field, receiver.point()) {
                value += source.at(k, offset);
            }
            value * self.sources.amplitudes[j]
        };
        // The mixtures share the direct waves, so those are found once for all of them.
        let mixed = self.mixtures.as_ref().map(|mixtures| {
            parallel::map(0..u.nrows(), |i| {
                dense::mul(Matrix::from_fn(1, mixtures.nrows(), |_, j| direct(i, j)).view(), mixtures.view())
            })
        });
        let stretches = dense::columns(u).enumerate().flat_map(|(j, column)| {
            column.chunks_mut(STRETCH).enumerate().map(move |(number, values)| (j, number * STRETCH, values))
        });
        parallel::map(stretches, |(j, first, values)| {
            for (i, value) in (first..).zip(values) {
                let scattered = *value * factors.receivers[i];
                let whole = match &mixed {
                    Some(rows) => scattered + rows[i][(0, j)],
                    None => scattered * factors.sources[j] * self.sources.amplitudes[j] + direct(i, j),
                };
                *value = whole * self.receivers.amplitudes[i];
            }
        });
    }
}

impl Core {
    /// Between each of the `beams` and each of the `received` waves. The witness has that `mixture` of the beams.
    fn new(
        job: &Job,
        level: &mut Level,
        beams: Beams,
        mixture: &Matrix<Complex>,
        received: &[Wave],
        terms: &Terms,
    ) -> Result<Self> {
        job.budget.charge(2 * received.len() * beams.count() * size_of::<Complex>(), "the response")?;
        let mut values = Matrix::zeros(received.len(), beams.count());
        let (witness, error) =
            level.scatter(job, beams, mixture, terms, &mut |job, vacuum, numbers, densities| {
                let part = vacuum.receive(job, received, densities, terms.tolerance)?;
                values.paste(0, numbers.start, part.view());
                Ok(())
            })?;
        let checked =
            dense::collect(received.iter().step_by(received.len().div_ceil(CHECKED_RECEIVERS)).copied());
        let errors = level.vacuum.receive(&job.stage(1.0..1.0), &checked, error.view(), CHECK_TOLERANCE)?;
        let typical = |values: &Matrix<Complex>| values.norm() / (values.nrows() as f64).sqrt();
        let error =
            typical(&errors) / typical(&dense::mul(values.view(), mixture.view())).max(f64::MIN_POSITIVE);
        let [receivers, sources] = [received.len(), beams.count()].map(Basis::of_all);
        Ok(Self { values, sources, receivers, witness, error })
    }

    /// Overwrites `u` with the response between all ports.
    fn expand(&self, job: &Job, mut u: MatMut<Complex>) -> Result<()> {
        let mixed = self.receivers.mixing.as_ref().map(|mixing| {
            job.budget.expect(u.nrows() * self.values.ncols() * size_of::<Complex>(), "the response")?;
            Ok(dense::mul(mixing.t(), self.values.view()))
        });
        let mixed: Option<Matrix<Complex>> = mixed.transpose()?;
        let rows = mixed.as_ref().unwrap_or(&self.values);
        match &self.sources.mixing {
            Some(mixing) => {
                parallel::map(dense::columns(u.rb_mut()), |column| column.fill(Complex::ZERO));
                dense::add_mul(u, rows.view(), mixing.view());
            }
            None => rows.copy_into(u),
        }
        Ok(())
    }
}

fn local_factors(job: &Job, subject: &Subject, level: &Level, ports: &Ports) -> Result<Vec<Complex>> {
    let offsets: Vec<Point> = dense::collect(ports.waves.iter().filter_map(Wave::point));
    let mut factors = level.contrast.local_factors(job, subject, &offsets)?;
    factors.resize(ports.waves.len(), Complex::ONE);
    Ok(factors)
}

/// What one port receives of another's wave in vacuum, as a grid has it: it is finite at a point source.
fn blunt_wave(k: f64, spacing: f64, first: Wave, second: Wave) -> Complex {
    match (first, second) {
        (Wave::Point(a), Wave::Point(b)) => green(k * (a[0] - b[0]).hypot(a[1] - b[1]).max(CORE * spacing)),
        (Wave::Point(offset), wave) | (wave, Wave::Point(offset)) => wave.at(k, offset),
        (Wave::Plane(_), Wave::Plane(_)) => Complex::ZERO,
    }
}
