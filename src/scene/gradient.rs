//! The derivatives of a weighted sum of a response in the pixels, on one grid.
//!
//! Each source has its field `u`, and the field `v` that the receivers raise if they send with its weights. A change of the
//! operator then changes the sum by `−vᵀ δA u`. From the coefficients of `A` the derivatives go back through the
//! transposes of the steps that made them.

use std::ops::Range;

use dense::{Complex, MatRef, Matrix, parallel};
use grid::products::{Products, STEP};
use grid::solver::Room;
use medium::contrast::{Form, Subject};
use medium::element::Term;
use medium::lattice::Point;
use medium::{Channel, Medium};
use runtime::Job;
use runtime::error::Result;

use super::level::Level;
use super::near::{Near, Pair};
use super::ports::Ports;
use super::route::Route;
use super::terminals::{Batch, Beams};

/// The senders whose weights are combined in one product.
const GROUP: usize = 32;

type Field = Matrix<Complex>;

/// Derivatives of the sum in what a grid holds.
struct Slopes {
    /// On the medium's window: as [`Products::in_coefficients`] has them.
    coefficients: Vec<Field>,
    /// In the corrections of the ports that are points, with their offsets in the window.
    points: Vec<(Point, [Complex; 3])>,
}

/// The sum of `weights[r, s]` times the field of source `s` at receiver `r`.
pub struct Objective<'a> {
    pub sources: &'a Ports,
    pub receivers: &'a Ports,
    pub weights: MatRef<'a, Complex>,
    /// Whether the derivatives in `α` are wanted.
    pub with_alpha: bool,
    /// Whether the last call was the response of the same ports.
    pub follows_response: bool,
}

impl Objective<'_> {
    /// Overwrites `gradient`, which has a row for each pixel and the columns `α` and `β`.
    pub fn differentiate(
        &self,
        job: &Job,
        subject: &Subject,
        level: &mut Level,
        tolerance: f64,
        gradient: &mut Field,
    ) -> Result<()> {
        let way = level.kept.as_ref().map(|kept| kept.way).filter(|_| self.follows_response);
        let route = Route::new(job, subject, level, [self.sources, self.receivers], way, tolerance)?;
        let mut slopes = self.correlate(&job.stage(0.0..0.9), subject, level, &route, tolerance)?;
        self.add_near_pairs(subject, level, &route, &mut slopes.coefficients);
        let Slopes { coefficients, points } = slopes;
        gradient.as_mut_slice().fill(Complex::ZERO);
        match &level.contrast.form {
            Form::Scalar(potential) => {
                potential.pull_back(job, subject, &coefficients[0], &points, gradient)?;
                if self.with_alpha {
                    let stiffness = level.contrast.even_stiffness(job, subject, potential)?;
                    stiffness.pull_back(job, subject, &coefficients[1..], &points, gradient)?;
                }
            }
            Form::Tensor(potential, stiffness) => {
                potential.pull_back(job, subject, &coefficients[0], &points, gradient)?;
                if self.with_alpha {
                    stiffness.pull_back(job, subject, &coefficients[1..], &points, gradient)?;
                }
            }
            Form::Walls(potential, walls) => {
                let (terms, diagonal) = coefficients.split_at(Term::ALL.len());
                if let (true, Medium::Pixels(image)) = (self.with_alpha, subject.world.medium) {
                    let stiffness = level.contrast.even_stiffness(job, subject, potential)?;
                    stiffness.pull_back(job, subject, &terms[1..], &[], gradient)?;
                    // The filter reaches into the conductors, where there is no field.
                    let conductors = gradient
                        .col_mut(0)
                        .iter_mut()
                        .zip(&image.pixels)
                        .filter(|(_, pixel)| !potential.holds(**pixel));
                    conductors.for_each(|(slope, _)| *slope = Complex::ZERO);
                }
                potential.pull_back(job, subject, &terms[0], &[], gradient)?;
                walls.pull_back(
                    &subject.sampler(job, Channel::Label, level.contrast.lattice),
                    &diagonal[0],
                    gradient,
                );
            }
            Form::Fitted(mesh) => {
                let sampler = subject.sampler(job, Channel::Label, level.contrast.lattice);
                let [nx, ny] = level.contrast.lattice.size;
                for cell in (0..ny).flat_map(|y| (0..nx).map(move |x| [x, y])) {
                    for (place, slopes) in mesh.places(cell).into_iter().zip(coefficients.chunks(2)) {
                        sampler
                            .add_to_pixel(place, gradient, |_| [0, 1].map(|part| slopes[part][cell.into()]));
                    }
                }
            }
        }
        Ok(())
    }

    fn weight(&self, receiver: usize, source: usize) -> Complex {
        self.weights[(receiver, source)]
            * self.receivers.amplitudes[receiver][0]
            * self.sources.amplitudes[source][0]
    }

    /// Solves for both fields of each chosen sender.
    fn correlate(
        &self,
        job: &Job,
        subject: &Subject,
        level: &mut Level,
        route: &Route,
        tolerance: f64,
    ) -> Result<Slopes> {
        let (senders, listeners, way) = (&route.chosen[..], route.listeners(), route.way);
        let mut products = Products::new(job, &level.system, self.with_alpha)?;
        let mut in_corrections =
            [senders, listeners].map(|terminals| dense::zeros::<[Complex; 3]>(terminals.len()));
        let kept = level
            .kept
            .take()
            .filter(|kept| kept.way == way && senders.iter().map(|sender| &sender.wave).eq(&kept.waves));
        let totals = kept.as_ref().map_or(&[][..], |kept| &kept.totals);
        let room = &mut Room::default();
        let (batches, bytes) = level.prepare(job, senders.len(), 1)?;
        for (numbers, reached) in batches {
            let job = &job.stage(reached..reached);
            let sent = || Beams { terminals: senders, strengths: None, way }.some(numbers.clone());
            let u = match totals.get(numbers.clone()) {
                Some(totals) => {
                    let mut u = room.take(totals[0].len(), totals.len());
                    parallel::map(dense::columns(u.view_mut()).zip(totals), |(u, total)| {
                        u.copy_from_slice(total)
                    });
                    u
                }
                None => {
                    let fields = level.solve(job, subject, sent(), tolerance, room)?;
                    room.leave(fields.x);
                    fields.total
                }
            };
            let strengths = self.strengths(route, numbers.clone());
            let returned = level.solve(
                job,
                subject,
                Batch { terminals: listeners, strengths, way: way.opposite() },
                tolerance,
                room,
            )?;
            products.add(&level.system.grid, [&u, &returned.total], way);
            let [of_senders, of_listeners] = &mut in_corrections;
            for (batch, other, sums) in [
                (&sent(), &returned.total, &mut of_senders[numbers.clone()]),
                (&returned.batch, &u, of_listeners),
            ] {
                parallel::map(sums.iter_mut().zip(batch.terminals).enumerate(), |(i, (sums, terminal))| {
                    let point = terminal.wave.point().filter(|_| terminal.is_near);
                    let found =
                        point.into_iter().flat_map(|offset| level.read(offset, other, batch.way.opposite()));
                    found.enumerate().for_each(|(j, found)| {
                        (0..3).for_each(|part| sums[part] += batch.strengths[(i, j)] * found[part])
                    });
                });
            }
            returned.leave_to(room);
            room.leave(u);
        }
        *room = Room::default();
        job.budget.release(bytes);
        level.kept = kept;
        let ports = senders
            .iter()
            .chain(listeners)
            .zip(in_corrections.into_iter().flatten())
            .filter(|(terminal, _)| terminal.is_near);
        let points = ports.filter_map(|(terminal, slopes)| {
            Some((level.in_window(subject, terminal.wave.point()?), slopes))
        });
        Ok(Slopes {
            points: dense::collect(points),
            coefficients: products.in_coefficients(&level.system.grid, &level.contrast, self.with_alpha),
        })
    }

    /// Those with which the listeners send back, for the chosen senders with these `numbers`.
    fn strengths(&self, route: &Route, numbers: Range<usize>) -> Field {
        let weight = |listener: usize, sender: usize| {
            let [source, receiver] = route.ordered([sender, listener]);
            self.weight(receiver, source)
        };
        let count = route.listeners().len();
        let Some(mixing) = &route.basis.mixing else {
            return Matrix::from_fn(count, numbers.len(), |i, j| weight(i, numbers.start + j));
        };
        let mut strengths = Matrix::zeros(count, numbers.len());
        for first in (0..mixing.ncols()).step_by(GROUP) {
            let group = GROUP.min(mixing.ncols() - first);
            let shares = mixing.view().submatrix(numbers.start, first, numbers.len(), group);
            dense::add_mul(
                strengths.view_mut(),
                Matrix::from_fn(count, group, |i, j| weight(i, first + j)).view(),
                shares.transpose(),
            );
        }
        strengths
    }

    /// What the grid misses between two points depends on the medium there.
    fn add_near_pairs(&self, subject: &Subject, level: &Level, route: &Route, slopes: &mut [Field]) {
        let near = Near::new(level, subject);
        let [sources, receivers] = &route.terminals;
        for (j, i) in (0..sources.len()).flat_map(|j| (0..receivers.len()).map(move |i| (j, i))) {
            let Some(pair @ Pair { nodes, local, .. }) = near.pair([&sources[j], &receivers[i]]) else {
                continue;
            };
            let [alpha, mass] = [0, 1].map(|part| {
                let step = STEP * local[part].norm().max(level.contrast.kh.powi(2));
                let [above, below] = [step, -step].map(|step| {
                    let mut changed = pair;
                    changed.local[part] += step;
                    near.missing(&changed)
                });
                self.weight(i, j) * (above - below) / (2.0 * step)
            });
            let parts = match level.contrast.form {
                Form::Fitted(_) => vec![alpha, mass * level.contrast.kh.powi(2)],
                _ => vec![mass, alpha / 2.0, alpha / 2.0],
            };
            for node in nodes {
                slopes.iter_mut().zip(&parts).for_each(|(slopes, part)| slopes[node.into()] += part / 2.0);
            }
        }
    }
}
