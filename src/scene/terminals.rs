//! How a port meets one grid.
//!
//! A direction, a point in vacuum or a [remote](super::remote) one has its *wave*: the field that it raises in the bare surroundings. Any other point is
//! *injected*: it sends by the weights with which the grid's field is interpolated there. Near an interface, either kind
//! has a small correction too, for the part of the field that the grid cannot carry.

use std::ops::Range;

use dense::{Complex, Matrix, parallel};
use grid::{Way, pairing};
use medium::contrast::{Form, Subject};
use medium::lattice::{Point, cell_of, lagrange};
use runtime::Job;
use runtime::error::Result;

use super::level::{Fields, Level, clear};
use super::planes::Planes;
use super::ports::Wave;
use super::remote::{Waves, Zone};

/// The terminals in one task.
const STRETCH: usize = 256;
/// A point in vacuum is injected into a nine-point scheme if it lies so many cells within the window.
const DEEP: f64 = 3.0;

#[derive(Clone, Copy)]
pub struct Terminal {
    pub wave: Wave,
    pub is_injected: bool,
    /// Whether the other ports' waves reach it by way of the grid too. Otherwise they are added as they are in the bare
    /// surroundings.
    pub takes_waves: bool,
    /// Whether it is a point whose wave comes from Sommerfeld's integral.
    pub is_remote: bool,
    /// Whether it is a point so near the medium that it depends on the values there.
    pub is_near: bool,
    /// What the port adds of the grid's field at its point, and of the derivatives along x and y.
    correction: [Complex; 3],
}

impl Terminal {
    /// All that it takes of those three.
    pub fn shares(&self) -> [Complex; 3] {
        self.corrected(self.is_injected)
    }

    /// The same of a wave.
    fn shares_of_waves(&self) -> [Complex; 3] {
        // The exact waves among layers have the detail at the interfaces already, and only the medium adds to that.
        if self.takes_waves || self.is_near { self.corrected(self.takes_waves) } else { [Complex::ZERO; 3] }
    }

    fn corrected(&self, has_value: bool) -> [Complex; 3] {
        let [value, x, y] = self.correction;
        [value + f64::from(has_value), x, y]
    }

    /// Whether what the grid gives between it and an `other` is the total field, and not the scattered one.
    pub fn meets_whole(&self, other: &Self) -> bool {
        (self.is_injected && other.is_injected) || self.takes_waves || other.takes_waves
    }

    /// Its point, if it has to do with the field there.
    fn contact(&self) -> Option<Point> {
        self.wave.point().filter(|_| !self.is_remote && self.shares() != [Complex::ZERO; 3])
    }
}

/// What is sent into a medium. Each beam takes one solve.
#[derive(Clone, Copy)]
pub struct Beams<'a> {
    pub terminals: &'a [Terminal],
    /// Those of all terminals in each beam, unless each terminal is a beam by itself.
    pub strengths: Option<&'a Matrix<Complex>>,
    pub way: Way,
}

/// Some beams, with their terminals.
pub struct Batch<'a> {
    pub terminals: &'a [Terminal],
    pub strengths: Matrix<Complex>,
    pub way: Way,
}

impl<'a> Beams<'a> {
    pub fn count(&self) -> usize {
        self.strengths.map_or(self.terminals.len(), Matrix::ncols)
    }

    pub fn some(&self, numbers: Range<usize>) -> Batch<'a> {
        let (terminals, strengths) = match self.strengths {
            Some(strengths) => (self.terminals, Matrix::copy_of(strengths.cols(numbers))),
            None => (&self.terminals[numbers.clone()], Matrix::identity(numbers.len())),
        };
        Batch { terminals, strengths, way: self.way }
    }

    /// The one beam that is this `mixture` of all.
    pub fn mixed(&self, mixture: &Matrix<Complex>) -> Batch<'a> {
        let strengths =
            self.strengths.map_or_else(|| mixture.clone(), |all| dense::mul(all.view(), mixture.view()));
        Batch { terminals: self.terminals, strengths, way: self.way }
    }
}

/// Some nodes along an axis, each with its weight in a value and in the derivative along that axis.
type Weights = Vec<(usize, [Complex; 2])>;

/// Interpolation at a point: a sum of products of weights along x and along y.
struct Probe(Vec<[Weights; 2]>);

impl Probe {
    /// A field's value and its two derivatives. Its rows are `width` long.
    fn read(&self, field: &[Complex], width: usize) -> [Complex; 3] {
        let mut sums = [Complex::ZERO; 3];
        for [across, up] in &self.0 {
            for &(y, [in_y, along_y]) in up {
                let mut line = [Complex::ZERO; 2];
                for &(x, weights) in across {
                    (0..2).for_each(|i| line[i] += weights[i] * field[x + width * y]);
                }
                sums = [sums[0] + line[0] * in_y, sums[1] + line[1] * in_y, sums[2] + line[0] * along_y];
            }
        }
        sums
    }

    /// Adds the transpose of that to a field.
    fn write(&self, [value, in_x, in_y]: [Complex; 3], field: &mut [Complex], width: usize) {
        for [across, up] in &self.0 {
            for &(y, [weight, slope]) in up {
                let line = [value * weight + in_y * slope, in_x * weight];
                across.iter().for_each(|&(x, weights)| {
                    field[x + width * y] += weights[0] * line[0] + weights[1] * line[1]
                });
            }
        }
    }
}

/// The sources that some beams have on a grid.
pub struct Sources<'a> {
    /// Each with its row of the `strengths`, and the shares by which it sends.
    points: Vec<(usize, Probe, [Complex; 3])>,
    strengths: &'a Matrix<Complex>,
    width: usize,
}

impl Sources<'_> {
    /// Each beam has its column of the `fields`.
    pub fn add_to(&self, fields: &mut Matrix<Complex>) {
        parallel::map(dense::columns(fields.view_mut()).enumerate(), |(j, field)| {
            for (i, probe, shares) in &self.points {
                let strength = self.strengths[(*i, j)];
                if strength != Complex::ZERO {
                    probe.write(shares.map(|share| share * strength), field, self.width);
                }
            }
        });
    }
}

impl Level {
    pub fn connect(&self, job: &Job, subject: &Subject, waves: &[Wave]) -> Result<Vec<Terminal>> {
        let mut terminals = dense::collect(waves.iter().map(|&wave| self.terminal(subject, wave)));
        // The interfaces of layers go on beside the window, but there are none above or below it.
        let window = self.contrast.lattice;
        let is_beside = |offset: Point| (0.0..window.size[1] as f64).contains(&window.place(offset)[1]);
        let contact = |terminal: &Terminal| {
            terminal
                .wave
                .point()
                .filter(|&offset| terminal.is_near || (self.vacuum.is_none() && is_beside(offset)))
        };
        let offsets = dense::collect(
            terminals.iter().filter_map(contact).map(|offset| self.in_window(subject, offset)),
        );
        let corrections = self.contrast.corrections(job, subject, &offsets)?;
        let corrected = terminals.iter_mut().filter(|terminal| contact(terminal).is_some());
        corrected.zip(corrections).for_each(|(terminal, correction)| terminal.correction = correction);
        Ok(terminals)
    }

    /// With no correction yet.
    fn terminal(&self, subject: &Subject, wave: Wave) -> Terminal {
        let far = Terminal {
            wave,
            is_injected: false,
            takes_waves: false,
            is_remote: false,
            is_near: false,
            correction: [Complex::ZERO; 3],
        };
        let Wave::Point(offset) = wave else { return far };
        if self.vacuum.is_none() {
            let zone = Zone::of(subject);
            let (is_remote, is_near) =
                zone.map_or((false, true), |zone| (zone.is_remote(offset), zone.takes_waves(offset)));
            return Terminal { is_injected: !is_remote, takes_waves: is_near, is_remote, is_near, ..far };
        }
        let window = self.contrast.lattice;
        let place = window.place(offset);
        let is_within = |cells: f64| {
            (0..2).all(|axis| (cells..window.size[axis] as f64 - 1.0 - cells).contains(&place[axis]))
        };
        let node = place.map(|x| x.round() as usize);
        if !is_within(0.0) || !self.is_occupied(subject, node) {
            return far;
        }
        let (is_injected, takes_waves) = match &self.contrast.form {
            Form::Scalar(_) => (false, false),
            Form::Tensor(..) => {
                (is_within(2.0 * DEEP) && self.contrast.local(node)[0] != Complex::ONE, false)
            }
            Form::Walls(..) => (is_within(DEEP), false),
            // A wave has its values for the places that the nodes had before they moved.
            Form::Fitted(mesh) => (is_within(DEEP), is_within(DEEP) && mesh.has_moved(place)),
        };
        Terminal { is_injected, takes_waves, is_near: true, ..far }
    }

    /// Whether the waves count at a node of the window. An image's empty pixels have derivatives too.
    pub fn is_occupied(&self, subject: &Subject, node: [usize; 2]) -> bool {
        self.system.is_compact()
            || subject.pixel().is_some()
            || self.contrast.local(node) != self.contrast.in_vacuum()
    }

    /// The offset in the medium's window that has the same medium around it.
    pub fn in_window(&self, subject: &Subject, offset: Point) -> Point {
        if self.vacuum.is_some() {
            return offset;
        }
        let window = self.contrast.lattice;
        let place = window.place(subject.world.surroundings.fold(offset));
        window.offset([0, 1].map(|axis| place[axis].clamp(0.0, window.size[axis] as f64 - 1.0)))
    }

    /// For a field that goes this `way`.
    fn probe(&self, offset: Point, way: Way) -> Probe {
        let grid = &self.system.grid;
        let place = grid.lattice.place(offset).map(|x| x.clamp(-1e15, 1e15));
        let line = |axis: usize, first: isize, weights: &[[f64; 2]]| {
            let folded = (first..)
                .zip(weights)
                .filter_map(|(node, weights)| Some((grid.axes[axis].fold(node, way)?, weights)));
            folded.map(|((node, factor), weights)| (node, weights.map(|weight| factor * weight))).collect()
        };
        if let Form::Fitted(mesh) = &self.contrast.form {
            // The mesh has one period, and its numbers are the window's.
            let period = grid.axes[0]
                .fold(cell_of(place)[0], way)
                .map_or(0, |(node, _)| cell_of(place)[0] - node as isize);
            let shift = [grid.axes[0].window.start + period, grid.axes[1].window.start];
            if let Some(corners) = mesh.interpolation([0, 1].map(|axis| place[axis] - shift[axis] as f64)) {
                let product = |(node, weight): ([isize; 2], f64)| {
                    [
                        line(0, node[0] + shift[0], &[[weight, 0.0]]),
                        line(1, node[1] + shift[1], &[[1.0, 0.0]]),
                    ]
                };
                return Probe(corners.map(product).into());
            }
        }
        Probe(vec![[0, 1].map(|axis| {
            let (first, weights) = lagrange(place[axis], self.probe_width);
            line(axis, first, &weights)
        })])
    }

    /// The rows by which a remote `terminal` sends from that `height`, with their weights. They may lie beyond the grid.
    pub fn rows_of(&self, terminal: &Terminal, height: f64) -> Vec<(isize, Complex)> {
        let grid = &self.system.grid;
        let (place, shift) = (grid.lattice.place([0.0, height])[1], grid.axes[1].window.start);
        if let Form::Fitted(mesh) = &self.contrast.form
            && let Some(corners) = mesh.interpolation([0.0, place - shift as f64])
        {
            return corners.map(|([_, row], weight)| (row + shift, weight.into())).into();
        }
        let ([value, _, slope], (first, weights)) =
            (terminal.corrected(true), lagrange(place, self.probe_width));
        (first..).zip(weights).map(|(row, weights)| (row, value * weights[0] + slope * weights[1])).collect()
    }

    /// Each of the `fields` and its two derivatives at an offset.
    pub fn read<'a>(
        &self,
        offset: Point,
        fields: &'a Matrix<Complex>,
        way: Way,
    ) -> impl Iterator<Item = [Complex; 3]> + use<'a> {
        let (probe, width) = (self.probe(offset, way), self.system.grid.size()[0]);
        (0..fields.ncols()).map(move |j| probe.read(fields.col(j), width))
    }

    /// Those of a `batch`, if each terminal sends by these `shares`.
    pub fn sources<'a>(&self, batch: &'a Batch, shares: &dyn Fn(&Terminal) -> [Complex; 3]) -> Sources<'a> {
        let points = batch.terminals.iter().enumerate().filter_map(|(i, terminal)| {
            Some((i, self.probe(terminal.contact()?, batch.way.opposite()), shares(terminal)))
        });
        Sources {
            points: dense::collect(points),
            strengths: &batch.strengths,
            width: self.system.grid.size()[0],
        }
    }

    /// Overwrites the `fields` with the wave of each beam.
    pub fn incident(
        &self,
        job: &Job,
        subject: &Subject,
        batch: &Batch,
        tolerance: f64,
        fields: &mut Matrix<Complex>,
    ) -> Result<()> {
        let (numbers, offsets) = with_point_waves(batch.terminals);
        if let (Some(vacuum), false) = (&self.vacuum, numbers.is_empty()) {
            return vacuum.send(
                job,
                &offsets,
                batch.strengths.select_rows(&numbers).view(),
                tolerance,
                fields,
            );
        }
        clear(fields);
        self.planes(subject).send(&angles(batch.terminals), batch.strengths.view(), fields);
        let Batch { terminals, strengths, way } = batch;
        Waves { job, subject, level: self, terminals, way: *way, tolerance }.send(strengths, fields)
    }

    /// What each of the `terminals` receives of each of the `fields`.
    pub fn receive(
        &self,
        job: &Job,
        subject: &Subject,
        terminals: &[Terminal],
        fields: &mut Fields,
        tolerance: f64,
    ) -> Result<Matrix<Complex>> {
        let radiate = |fields: &mut Fields| {
            self.induce(fields);
            self.sources(&fields.batch, &Terminal::shares_of_waves).add_to(&mut fields.x);
        };
        let angles = angles(terminals);
        if !angles.is_empty() {
            radiate(fields);
            return Ok(self.planes(subject).receive(&angles, &fields.x, tolerance));
        }
        let mut values = self.receive_on_grid(terminals, fields);
        let (numbers, offsets) = with_point_waves(terminals);
        if let (Some(vacuum), false) = (&self.vacuum, numbers.is_empty()) {
            radiate(fields);
            let found = vacuum.receive(job, &offsets, fields.x.view(), tolerance)?;
            for (j, values) in dense::columns(values.view_mut()).enumerate() {
                numbers.iter().zip(found.col(j)).for_each(|(&i, found)| values[i] += found);
            }
        } else if terminals.iter().any(|terminal| terminal.is_remote) {
            radiate(fields);
            let way = fields.batch.way.opposite();
            Waves { job, subject, level: self, terminals, way, tolerance }.receive(&fields.x, &mut values)?;
        }
        Ok(values)
    }

    /// The part of that which they take by interpolation.
    fn receive_on_grid(
        &self,
        terminals: &[Terminal],
        Fields { batch, x, total }: &Fields,
    ) -> Matrix<Complex> {
        let width = self.system.grid.size()[0];
        let parts = parallel::map(terminals.chunks(STRETCH), |terminals| {
            dense::checkpoint();
            let mut part = Matrix::zeros(terminals.len(), total.ncols());
            for (i, terminal) in terminals.iter().enumerate() {
                let Some(probe) = terminal.contact().map(|offset| self.probe(offset, batch.way)) else {
                    continue;
                };
                let (shares, of_total) = (terminal.shares(), terminal.shares_of_waves());
                let of_solution = [0, 1, 2].map(|part| shares[part] - of_total[part]);
                for j in 0..total.ncols() {
                    part[(i, j)] = pairing(&probe.read(total.col(j), width), &of_total);
                    if of_solution != [Complex::ZERO; 3] {
                        part[(i, j)] += pairing(&probe.read(x.col(j), width), &of_solution);
                    }
                }
            }
            part
        });
        Matrix::stack(&dense::collect(parts.iter().map(Matrix::view)))
    }

    pub fn planes<'a>(&'a self, subject: &Subject<'a>) -> Planes<'a> {
        Planes { system: &self.system, surroundings: subject.world.surroundings }
    }
}

fn angles(terminals: &[Terminal]) -> Vec<f64> {
    dense::collect(terminals.iter().filter_map(|terminal| terminal.wave.angle()))
}

/// The numbers and the offsets of the points that are not injected.
fn with_point_waves(terminals: &[Terminal]) -> (Vec<usize>, Vec<Point>) {
    let numbers = dense::collect(
        (0..terminals.len()).filter(|&i| !terminals[i].is_injected && terminals[i].wave.point().is_some()),
    );
    let offsets = dense::collect(numbers.iter().filter_map(|&i| terminals[i].wave.point()));
    (numbers, offsets)
}
