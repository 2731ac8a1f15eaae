//! A medium on one grid, and the fields that beams raise in it.

use std::ops::Range;

use dense::{Complex, Matrix};
use grid::LANES;
use grid::solver::{Room, Solver};
use grid::system::System;
use grid::{Grid, Needs, REFLECTION, Way};
use medium::contrast::{Contrast, Cover, Form, Subject};
use medium::lattice::{Node, Point};
use medium::{Material, outgoing_root};
use runtime::Job;
use runtime::error::Result;

use super::ports::Wave;
use super::remote::Zone;
use super::spacing;
use super::terminals::{Batch, Beams, Sources, Terminal};
use super::vacuum::Vacuum;
use super::witness::Witness;

/// The steps of GMRES for which a batch leaves room.
const USUAL_STEPS: usize = 4;
/// The bytes for each node that a batch leaves to the sums between the grid and points in vacuum.
const SUM_BYTES: usize = 300;
/// The fields that the witness takes, with its own solve.
const WITNESS_FIELDS: usize = 4;
/// The share of the progress that the factor gets.
const FACTORING: f64 = 0.6;
/// The witness is solved to this share of the others' error. That shows their error, and the faint modes that they miss.
const POLISH: f64 = 0.05;
/// The nodes along each axis from which a point is interpolated: in a nine-point scheme, and at most.
const PROBE_WIDTHS: [usize; 2] = [4, 32];
/// The share of that width by which a point must be clear of the absorbers. The outer weights are tiny.
const PROBE_REACH: f64 = 0.35;

pub struct Level {
    /// The spacing that was asked for.
    pub aim: f64,
    pub contrast: Contrast,
    pub system: System,
    /// Unless the surroundings are something else.
    pub vacuum: Option<Vacuum>,
    pub probe_width: usize,
    /// The rectangle of points that it was made for.
    cover: Option<[Point; 2]>,
    /// The beams that were last solved for, and the most steps that any of them took.
    pub solves: usize,
    pub steps: usize,
    pub kept: Option<Kept>,
}

/// The total fields of the first beams of the last response. A gradient need not solve for them again.
pub struct Kept {
    pub waves: Vec<Wave>,
    pub way: Way,
    pub totals: Vec<Vec<Complex>>,
}

impl Kept {
    pub fn bytes(&self) -> usize {
        self.totals.iter().map(|total| size_of_val(&total[..])).sum()
    }
}

/// Takes the numbers of some beams, and their fields.
pub type Visit<'a> = dyn FnMut(&Job, &Level, Range<usize>, &mut Fields) -> Result<()> + 'a;

/// The numbers of the beams in one batch, and the fraction of the progress before it.
type Share = (Range<usize>, f64);

/// What a batch of beams raises on a grid.
pub struct Fields<'a> {
    pub batch: Batch<'a>,
    /// The solutions, and those plus the waves. Receiving uses up the first.
    pub x: Matrix<Complex>,
    pub total: Matrix<Complex>,
}

impl Fields<'_> {
    pub fn leave_to(self, room: &mut Room) {
        room.leave(self.x);
        room.leave(self.total);
    }
}

impl Level {
    pub fn new(job: &Job, subject: &Subject, contrast: Contrast, aim: f64) -> Result<Self> {
        let surroundings = subject.world.surroundings;
        let Contrast { lattice: window, kh, accuracy, .. } = contrast;
        spacing::check_size(job, subject.k, subject.sides(), window.spacing)?;
        let probe_width = match contrast.form {
            Form::Walls(..) | Form::Fitted(_) => PROBE_WIDTHS[0],
            _ => PROBE_WIDTHS[1].min(8 + 4 * (-accuracy.log10()).round() as usize),
        };
        let reach = (PROBE_REACH * probe_width as f64).max(2.0) * window.spacing;
        let wavenumber = |node: Node| {
            let [alpha, mass] = contrast.local(node.map(|number| number as usize));
            outgoing_root(mass / alpha)
        };
        let cover =
            subject.cover.corners.map(|[low, high]| [low.map(|x| x - reach), high.map(|x| x + reach)]);
        let grid = Grid::new(&Needs {
            surroundings,
            window,
            kh,
            shortest: contrast.wavenumber,
            wavenumber: &wavenumber,
            cover,
            accuracy,
        });
        let has_layers = surroundings.layers != [Material::VACUUM] && !surroundings.is_continued();
        let background = has_layers.then(|| contrast.background(job, subject)).transpose()?;
        let vacuum = surroundings.is_vacuum().then(|| Vacuum::new(kh, &grid.lattice)).transpose()?;
        let system = System::new(job, grid, &contrast, background)?;
        Ok(Self {
            aim,
            contrast,
            system,
            vacuum,
            probe_width,
            cover: subject.cover.corners,
            solves: 0,
            steps: 0,
            kept: None,
        })
    }

    /// The same, or the same medium on a larger grid if the subject's points need one.
    pub fn covering(self, job: &Job, subject: &Subject) -> Result<Self> {
        let join = |[low, high]: [Point; 2], [first, last]: [Point; 2]| {
            [[0, 1].map(|axis| low[axis].min(first[axis])), [0, 1].map(|axis| high[axis].max(last[axis]))]
        };
        let cover = self.cover.into_iter().chain(subject.cover.corners).reduce(join);
        if cover == self.cover {
            return Ok(self);
        }
        let bytes = self.bytes() - self.contrast.bytes();
        let Self { aim, contrast, system, kept, .. } = self;
        drop((system, kept));
        job.budget.release(bytes);
        Self::new(
            job,
            &Subject { cover: Cover { corners: cover, ..subject.cover }, ..*subject },
            contrast,
            aim,
        )
    }

    pub fn bytes(&self) -> usize {
        self.contrast.bytes() + self.system.bytes() + self.kept.as_ref().map_or(0, Kept::bytes)
    }

    /// Frees the fields that it has kept.
    pub fn forget(&mut self, job: &Job) {
        job.budget.release(self.kept.take().as_ref().map_or(0, Kept::bytes));
    }

    /// The relative error that a comparison of grids may not show.
    pub fn doubt(&self) -> f64 {
        self.contrast.doubt + REFLECTION * self.contrast.accuracy
    }

    /// Builds the factor if there is none, and takes the memory for `count` beams, of which `kept` batches are held beside
    /// the one in work. Returns the batches and those bytes.
    pub fn prepare(&mut self, job: &Job, count: usize, kept: usize) -> Result<(Vec<Share>, usize)> {
        self.system.prepare(&job.stage(0.0..FACTORING), &self.contrast)?;
        self.solves = count;
        self.steps = 0;
        let bytes = |batch: usize, steps: usize| {
            let fields = (2 + kept) * batch + WITNESS_FIELDS;
            self.system.grid.nodes() * (fields * size_of::<Complex>() + Room::bytes_per_node(batch, steps))
        };
        let for_sums = self.vacuum.as_ref().map_or(0, |_| self.system.grid.nodes() * SUM_BYTES);
        let mut batch = count.div_ceil(count.div_ceil(LANES).max(1)).max(1);
        while batch > 1 && !job.budget.could_hold(bytes(batch, USUAL_STEPS) + for_sums) {
            batch /= 2;
        }
        let bytes = bytes(batch, 0);
        job.budget.charge(bytes, "the fields")?;
        let reached = |first: usize| FACTORING + (1.0 - FACTORING) * first as f64 / count as f64;
        Ok((
            dense::collect(
                (0..count).step_by(batch).map(|first| (first..count.min(first + batch), reached(first))),
            ),
            bytes,
        ))
    }

    pub fn solve<'a>(
        &mut self,
        job: &Job,
        subject: &Subject,
        batch: Batch<'a>,
        tolerance: f64,
        room: &mut Room,
    ) -> Result<Fields<'a>> {
        job.report(0.0);
        let mut total = room.take(self.system.grid.nodes(), batch.strengths.ncols());
        self.incident(job, subject, &batch, tolerance, &mut total)?;
        let sources = self.sources(&batch, &Terminal::shares);
        let right_sides = |system: &System, f: &mut _| right_sides(system, &batch, &total, &sources, f);
        let mut solver = Solver { job, room, way: batch.way, tolerance };
        let solution = solver.solve(&mut self.system, &self.contrast, total.ncols(), &right_sides)?;
        self.steps = self.steps.max(solution.steps);
        dense::zip_entries(total.view_mut(), solution.x.view(), &|_, total, x| *total += x);
        Ok(Fields { batch, x: solution.x, total })
    }

    /// Replaces the solutions among the `fields` by the densities that the medium radiates as.
    pub fn induce(&self, Fields { batch, x, total }: &mut Fields) {
        let subtract = |sums: &mut _| {
            self.sources(batch, &|terminal| terminal.shares().map(|share| -share)).add_to(sums)
        };
        self.system.densities(x, total, batch.way, &subtract);
    }

    /// Finds the fields of the `beams`, a few at a time. Returns the witness for their `mixture`, and the error that the
    /// linear algebra has left in that mixture of their fields.
    pub fn scatter(
        &mut self,
        job: &Job,
        subject: &Subject,
        (beams, mixture): (Beams, &Matrix<Complex>),
        tolerance: f64,
        visit: &mut Visit,
    ) -> Result<(Witness, Fields<'static>)> {
        let way = beams.way;
        let (batches, bytes) = self.prepare(job, beams.count(), 0)?;
        let mut room = Room::default();
        let [mut x, mut waves] = [(); 2].map(|()| Matrix::<Complex>::zeros(self.system.grid.nodes(), 1));
        for (numbers, reached) in batches {
            let job = &job.stage(reached..reached);
            let mut fields = self.solve(job, subject, beams.some(numbers.clone()), tolerance, &mut room)?;
            for (sum, part) in [(&mut x, &fields.x), (&mut waves, &fields.total)] {
                dense::add_mul(sum.view_mut(), part.view(), mixture.rows(numbers.clone()));
            }
            visit(job, self, numbers, &mut fields)?;
            fields.leave_to(&mut room);
        }
        waves.add_scaled(-1.0, &x);
        let batch = beams.mixed(mixture);
        let mut residual = room.take(x.nrows(), 1);
        right_sides(&self.system, &batch, &waves, &self.sources(&batch, &Terminal::shares), &mut residual);
        let mut solver = Solver { job, room: &mut room, way, tolerance: POLISH };
        solver.subtract_product(&self.system, &x, &mut residual);
        let error = solver.iterate(&self.system, 1, &|_, f| residual.copy_into(f.view_mut())).x;
        drop((room, residual));
        x.add_scaled(1.0, &error);
        waves.add_scaled(1.0, &x);
        let mut fields = Fields { batch, x, total: waves };
        let is_density = self.vacuum.is_some();
        if is_density {
            self.induce(&mut fields);
        }
        let witness = Witness {
            grid: self.system.grid.clone(),
            way,
            values: if is_density { fields.x } else { fields.total },
            is_density,
            bounds: Zone::of(subject).map(|zone| zone.of_waves()),
            wavenumber: self.contrast.wavenumber / self.contrast.lattice.spacing,
            accuracy: self.contrast.accuracy,
            error: 0.0,
        };
        job.budget.release(bytes);
        let batch = Batch { terminals: &[], strengths: Matrix::zeros(0, 1), way };
        Ok((witness, Fields { batch, x: error.clone(), total: error }))
    }
}

/// Overwrites `f` with the right-hand sides of a `batch`, which has these `waves` and `sources` on the grid.
fn right_sides(
    system: &System,
    batch: &Batch,
    waves: &Matrix<Complex>,
    sources: &Sources,
    f: &mut Matrix<Complex>,
) {
    if batch.terminals.iter().all(|terminal| terminal.is_injected) {
        clear(f);
    } else {
        system.induce(waves, batch.way, f);
    }
    sources.add_to(f);
}

pub fn clear(fields: &mut Matrix<Complex>) {
    dense::parallel::map(dense::columns(fields.view_mut()), |field| field.fill(Complex::ZERO));
}
