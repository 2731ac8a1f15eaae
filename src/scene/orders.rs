//! The orders that a periodic scene reflects and transmits, on one grid.
//!
//! Above and below the medium the field is a sum of plane waves. So the amplitudes are the Fourier coefficients of the
//! grid's outermost rows between the absorbers.

use std::f64::consts::TAU;
use std::ops::Range;

use dense::{Complex, MatMut, Matrix};
use grid::Way;
use medium::contrast::Subject;
use medium::surroundings::{End, Surroundings};
use runtime::Job;
use runtime::error::Result;

use super::level::Level;
use super::measurement::{Measurement, Terms};
use super::ports::Wave;
use super::terminals::Beams;
use super::witness::Witness;

/// The tolerance of the solve, over the error that it may leave. A weak reflection is a small part of the field.
const SOLVE: f64 = 0.01;

/// Its result has a row for each order, and the columns of the reflected and the transmitted amplitudes.
pub struct Diffraction {
    pub k: f64,
    pub surroundings: Surroundings,
    /// That of the incident wave.
    pub angle: f64,
    pub orders: Range<i64>,
}

impl Diffraction {
    /// The side through which the orders of a column leave.
    fn side(&self, column: usize) -> usize {
        Surroundings::origin(self.angle) ^ column
    }

    /// The wavenumbers along x and y of an order in a column, if it travels away without loss.
    fn wavenumbers(&self, order: i64, column: usize) -> Option<[f64; 2]> {
        let side = self.side(column);
        let kx = self.k * self.surroundings.index(self.angle).re * self.angle.cos()
            + TAU * order as f64 / self.surroundings.period();
        let k = self.k * self.surroundings.outer(side).index();
        let travels = self.surroundings.ends(1)[side] == End::Absorbing && k.im == 0.0 && kx.abs() < k.re;
        travels.then(|| [kx, (k.re * k.re - kx * kx).sqrt() * [-1.0, 1.0][side]])
    }

    /// The share of the incident power that an order in a column carries, for its `amplitude`.
    pub fn efficiency(&self, order: i64, column: usize, amplitude: Complex) -> f64 {
        let flux = |order: i64, column: usize| {
            self.wavenumbers(order, column)
                .map_or(0.0, |[_, ky]| ky.abs() * self.surroundings.outer(self.side(column)).alpha.re)
        };
        amplitude.norm_sqr() * flux(order, column) / flux(0, 0)
    }

    /// Whether the incident wave carries power towards the medium.
    pub fn arrives(&self) -> bool {
        self.wavenumbers(0, 0).is_some()
    }
}

impl Measurement for Diffraction {
    fn size(&self) -> [usize; 2] {
        [(self.orders.end - self.orders.start) as usize, 2]
    }

    fn measure(
        &mut self,
        job: &Job,
        subject: &Subject,
        level: &mut Level,
        terms: &mut Terms,
        result: MatMut<Complex>,
    ) -> Result<Witness> {
        let terminals = level.connect(job, subject, &[Wave::Plane(self.angle)])?;
        let beams = Beams { terminals: &terminals, strengths: None, way: Way::Forward };
        let [incident_x, reflected_y] = self.wavenumbers(0, 0).expect("the wave arrives");
        let centre = subject.world.region.centre();
        let phase = |[kx, ky]: [f64; 2], [x, y]: [f64; 2]| Complex::cis(kx * x + ky * y);
        let mut found = Matrix::zeros(result.nrows(), 2);
        let tolerance = Terms::FINEST.max(SOLVE * terms.error);
        let (witness, _) = level.scatter(
            job,
            subject,
            (beams, &Matrix::identity(1)),
            tolerance,
            &mut |_, level, _, fields| {
                let grid = &level.system.grid;
                let (nx, rows) = (grid.size()[0], grid.axes[1].clear());
                for (i, order, column) in (0..2).flat_map(|column| {
                    (0..).zip(self.orders.clone()).map(move |(i, order)| (i, order, column))
                }) {
                    let Some(wavenumbers) = self.wavenumbers(order, column) else { continue };
                    let y = [rows.start, rows.end - 1][self.side(column)];
                    let term = |(x, value): (usize, &Complex)| {
                        let offset = grid.lattice.offset([x as f64, y as f64]);
                        let incident = if column == 0 {
                            phase([incident_x, -reflected_y], offset)
                        } else {
                            Complex::ZERO
                        };
                        (value - incident) * phase(wavenumbers, offset).conj()
                    };
                    let mean =
                        fields.total.col(0)[y * nx..][..nx].iter().enumerate().map(term).sum::<Complex>()
                            / nx as f64;
                    found[(i, column)] =
                        mean * phase([incident_x - wavenumbers[0], -reflected_y - wavenumbers[1]], centre);
                }
                Ok(())
            },
        )?;
        found.copy_into(result);
        Ok(Witness { error: tolerance, ..witness })
    }
}
