//! The cross-sections of a medium for plane waves, on one grid. In the plane they are lengths.
//!
//! Scattering is the integral of the squared far field, and absorption that of the loss over the medium. Their sum is the
//! extinction. The optical theorem would give it too, but as a small difference if the medium is weak.

use std::f64::consts::TAU;

use dense::{Complex, MatMut};
use grid::Way;
use medium::contrast::Subject;
use runtime::Job;
use runtime::error::Result;

use super::level::Level;
use super::measurement::{Measurement, Terms};
use super::ports::{Wave, far_factor};
use super::terminals::Beams;
use super::witness::Witness;

/// The tolerance of the solves, over the error that they may leave. A cross-section is a square of the field.
const SOLVES: f64 = 0.1;
/// A loss below this share of the sum's terms is rounding, and counts as none.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// Its result has a column for each angle: scattering, absorption and extinction.
pub struct Sections<'a> {
    angles: &'a [f64],
    /// The waves that are solved for. They are chosen on the first grid, so that all grids have the same witness.
    waves: Vec<Wave>,
}

impl<'a> Sections<'a> {
    pub fn new(angles: &'a [f64]) -> Self {
        Self { angles, waves: vec![] }
    }
}

impl Measurement for Sections<'_> {
    fn size(&self) -> [usize; 2] {
        [3, self.angles.len()]
    }

    fn measure(
        &mut self,
        job: &Job,
        subject: &Subject,
        level: &mut Level,
        terms: &mut Terms,
        result: MatMut<Complex>,
    ) -> Result<Witness> {
        let tolerance = (SOLVES * terms.error).max(Terms::FINEST);
        let orders = highest_order(level, tolerance);
        // A square of the field has twice its orders in the angle, and so many angles determine it.
        if self.waves.is_empty() {
            let given = self.angles.iter().map(|&angle| Wave::Plane(angle));
            self.waves =
                if self.angles.len() > 4 * orders + 1 { all_around(4 * orders + 1) } else { given.collect() };
        }
        let directions = level.connect(job, subject, &all_around(2 * orders + 1))?;
        let terminals = level.connect(job, subject, &self.waves)?;
        let beams = Beams { terminals: &terminals, strengths: None, way: Way::Forward };
        let mut found = dense::room(self.waves.len());
        let mixture = Witness::mixture(beams.count());
        let (witness, _) =
            level.scatter(job, subject, (beams, &mixture), tolerance, &mut |job, level, _, fields| {
                let far = level.receive(job, subject, &directions, fields, tolerance)?;
                level.system.induce(&fields.total, Way::Forward, &mut fields.x);
                let densities = &fields.x;
                for (j, length) in far.col_norms().into_iter().enumerate() {
                    let scattering =
                        (far_factor(subject.k).norm() * length).powi(2) * TAU / directions.len() as f64;
                    let power = dense::dot(fields.total.col(j), densities.col(j));
                    let rounding =
                        ROUNDING * dense::norm(fields.total.col(j)) * dense::norm(densities.col(j));
                    found.push([
                        scattering,
                        if power.im.abs() > rounding { power.im / subject.k } else { 0.0 },
                    ]);
                }
                Ok(())
            })?;
        for (j, (column, &angle)) in dense::columns(result).zip(self.angles).enumerate() {
            let [scattering, absorption] =
                if found.len() == self.angles.len() { found[j] } else { interpolate(&found, angle) };
            column.copy_from_slice(&[scattering, absorption, scattering + absorption].map(Complex::from));
        }
        Ok(Witness { error: tolerance, ..witness })
    }
}

/// The highest order in the angle that a far field of the grid has, about the grid's centre.
fn highest_order(level: &Level, tolerance: f64) -> usize {
    let [nx, ny] = level.contrast.lattice.size;
    let phase = level.contrast.kh * (nx as f64).hypot(ny as f64) / 2.0;
    // Bessel functions fall as Airy's does once their order passes their argument.
    (phase + (-tolerance.ln()).powf(2.0 / 3.0) * phase.cbrt().max(1.0)).ceil() as usize
}

fn all_around(count: usize) -> Vec<Wave> {
    dense::collect((0..count).map(|j| Wave::Plane(TAU * j as f64 / count as f64)))
}

/// The trigonometric polynomials through an odd number of `values` all around, by the barycentric formula.
fn interpolate(values: &[[f64; 2]], angle: f64) -> [f64; 2] {
    let mut sums = [0.0; 3];
    for (j, &[first, second]) in values.iter().enumerate() {
        let sine = ((angle - TAU * j as f64 / values.len() as f64) / 2.0).sin();
        if sine.abs() < f64::EPSILON {
            return [first, second];
        }
        let weight = if j % 2 == 0 { sine.recip() } else { -sine.recip() };
        sums.iter_mut().zip([first, second, 1.0]).for_each(|(sum, value)| *sum += weight * value);
    }
    [0, 1].map(|i| sums[i] / sums[2])
}
