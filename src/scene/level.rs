//! A medium on one grid, and the fields that beams raise in it.

use std::ops::Range;

use dense::{Complex, Matrix};
use runtime::Job;
use runtime::error::Result;

use super::contrast::{Contrast, Form, Subject};
use super::grid::{Grid, Needs, REFLECTION, Way};
use super::lattice::{Node, Point};
use super::medium::{Material, outgoing_root};
use super::ports::Wave;
use super::spacing;
use super::system::{COPIES, System};
use super::terminals::{Batch, Beams, Terminal};
use super::vacuum::Vacuum;
use super::witness::Witness;

/// The most beams whose fields are held at once, and the most bytes that those take if there are over four.
const MOST_BEAMS: usize = 16;
const BATCH_BYTES: usize = 1 << 28;
/// The steps of GMRES for which a batch leaves room.
const USUAL_STEPS: usize = 8;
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
pub type Visit<'a> = dyn FnMut(&Job, &Level, Range<usize>, &Fields) -> Result<()> + 'a;

/// The numbers of the beams in one batch, and the fraction of the progress before it.
type Share = (Range<usize>, f64);

/// What a batch of beams raises on a grid.
pub struct Fields<'a> {
    pub batch: Batch<'a>,
    /// The right-hand sides, the solutions, and those plus the waves.
    pub f: Matrix<Complex>,
    pub x: Matrix<Complex>,
    pub total: Matrix<Complex>,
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
        let cover = subject.cover.map(|[low, high]| [low.map(|x| x - reach), high.map(|x| x + reach)]);
        let grid = Grid::new(&Needs { surroundings, window, kh, wavenumber: &wavenumber, cover, accuracy });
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
            cover: subject.cover,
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
        let cover = self.cover.into_iter().chain(subject.cover).reduce(join);
        if cover == self.cover {
            return Ok(self);
        }
        let bytes = self.bytes() - self.contrast.bytes();
        let Self { aim, contrast, system, kept, .. } = self;
        drop((system, kept));
        job.budget.release(bytes);
        Self::new(job, &Subject { cover, ..*subject }, contrast, aim)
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
        let column = self.system.grid.nodes() * size_of::<Complex>();
        let mut batch = (BATCH_BYTES / column).clamp(4, MOST_BEAMS).min(count).max(1);
        while batch > 1 && !job.budget.could_hold((COPIES + kept + USUAL_STEPS) * (batch + 1) * column) {
            batch /= 2;
        }
        let bytes = ((COPIES + kept) * batch + COPIES) * column;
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
    ) -> Result<Fields<'a>> {
        job.report(0.0);
        let mut total = self.incident(job, subject, &batch, tolerance)?;
        let has_waves = batch.terminals.iter().any(|terminal| !terminal.is_injected);
        let mut f = if has_waves {
            self.system.induced(&total, batch.way)
        } else {
            Matrix::zeros(total.nrows(), total.ncols())
        };
        self.inject(&batch, &Terminal::shares, &mut f);
        let solution = self.system.solve(job, &self.contrast, &f, batch.way, tolerance)?;
        self.steps = self.steps.max(solution.steps);
        dense::zip_entries(total.view_mut(), solution.x.view(), &|_, total, x| *total += x);
        Ok(Fields { batch, f, x: solution.x, total })
    }

    /// The density that the medium radiates as, for each of the `fields`.
    pub fn induced(&self, fields: &Fields) -> Matrix<Complex> {
        let subtract = |sums: &mut _| {
            self.inject(&fields.batch, &|terminal| terminal.shares().map(|share| -share), sums)
        };
        self.system.densities(&fields.x, &fields.total, fields.batch.way, &subtract)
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
        let mut mixed = [(); 3].map(|()| Matrix::<Complex>::zeros(self.system.grid.nodes(), 1));
        for (numbers, reached) in batches {
            let job = &job.stage(reached..reached);
            let fields = self.solve(job, subject, beams.some(numbers.clone()), tolerance)?;
            for (sum, part) in mixed.iter_mut().zip([&fields.f, &fields.x, &fields.total]) {
                dense::add_mul(sum.view_mut(), part.view(), mixture.rows(numbers.clone()));
            }
            visit(job, self, numbers, &fields)?;
        }
        let [mut f, mut x, mut total] = mixed;
        let mut product = x.clone();
        self.system.apply(&mut product, way);
        f.add_scaled(-1.0, &product);
        let error = self.system.iterate(job, &f, way, POLISH).x;
        x.add_scaled(1.0, &error);
        total.add_scaled(1.0, &error);
        let fields = Fields { batch: beams.mixed(mixture), f, x, total };
        let is_density = self.vacuum.is_some();
        let witness = Witness {
            grid: self.system.grid.clone(),
            way,
            values: if is_density { self.induced(&fields) } else { fields.total },
            is_density,
            wavenumber: self.contrast.wavenumber / self.contrast.lattice.spacing,
            accuracy: self.contrast.accuracy,
            error: 0.0,
        };
        job.budget.release(bytes);
        let batch = Batch { terminals: &[], strengths: Matrix::zeros(0, 1), way };
        Ok((witness, Fields { batch, f: fields.f, x: error.clone(), total: error }))
    }
}
