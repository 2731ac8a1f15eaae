//! The plan for a translation-invariant kernel on a grid, where the FFT gives the exact product.

mod coarse;
mod cost;
mod crossover;
mod design;
mod direct;
mod sensitivity;

use std::sync::Arc;

use dense::Scalar;

pub use crossover::{Crossover, Repertoire};
pub use design::Design;

use super::attempt::{Attempt, Recursion};
use super::build::{Layout, Purpose, Skeletons, kernel_threshold};
use super::memory;
use crate::error::{Result, ensure};
use crate::factor::check::{self, Probes};
use crate::factor::recursion::Crown;
use crate::factor::{Compressed, Factored};
use crate::operator::{Coefficients, Extremes, Fold, GridMatrix, Operator, Source};
use crate::runtime::Job;
use crate::skeleton::grid::{self, Pilot};
use crate::skeleton::{Block, Shape};
use crate::team::Team;
use crate::tree::{Grid, Partition};
use design::{Forecast, Model};
use sensitivity::{LOCAL, reach, sensitivity};

/// What no number of expected solves stands for.
const A_FEW_DOZEN: usize = 48;
/// Earlier skeletons serve again if their threshold is within these multiples of the one that is wanted.
const REUSABLE: [f64; 2] = [0.1, 2.0];
/// An error that is alike at every point does this much more harm than those of skeletons.
const COHERENT: f64 = 30.0;
/// Right-hand sides are seldom rough, so that errors in rough fields count by this share.
const ROUGH: f64 = 0.4;
/// The ratio of the largest to the smallest `a` that single precision is trusted with.
const SINGLE_RANGE: f64 = 1e12;

/// How a factor on a grid is made.
#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    /// The cheapest way, in any number of passes.
    Auto,
    /// At the tolerance, in one pass.
    Direct(Repertoire),
}

/// What the user asks of a factor on a grid.
#[derive(Clone, Copy)]
pub struct Wishes {
    pub tolerance: f64,
    pub method: Method,
    /// The right-hand sides to expect, or zero.
    pub solves: usize,
    /// The memory to plan for. It does not depend on what happens to be free.
    pub memory: usize,
}

/// The skeletons of an earlier factor with the same kernel.
pub struct Earlier<T: Scalar> {
    pub design: Design,
    pub shapes: Vec<Shape<T>>,
}

pub struct GridPath<'a, T: Scalar> {
    job: &'a Job<'a>,
    grid: Grid,
    matrix: GridMatrix<T>,
    fold: Option<Fold<T>>,
    method: Method,
    model: Model,
    /// Whether the user has said how many solves to expect.
    counted_solves: bool,
    /// The least of all ranks, which must plan alike.
    limit: usize,
    earlier: Option<&'a Earlier<T>>,
    probes: Probes<T>,
    /// Lower bounds on `‖A‖` and on `‖b K c‖`.
    norm: f64,
    integral: f64,
    extremes: Extremes,
    /// The size of `A` that errors are measured against.
    scale: f64,
    /// The memory that is counted before any attempt.
    charged: usize,
    /// That and the memory of the self-check, on the rank that has most.
    overhead: f64,
    /// The design of each attempt so far.
    attempts: Vec<Design>,
}

impl<'a, T: Scalar> GridPath<'a, T> {
    pub fn new(
        job: &'a Job<'a>,
        grid: Grid,
        matrix: GridMatrix<T>,
        source: Option<&Source<T>>,
        wishes: Wishes,
    ) -> Result<Self> {
        let (team, coefficients, table) = (matrix.team(), &matrix.coefficients, &matrix.convolution.table);
        let probes = Probes::on_grid(grid.size, team);
        let checking = memory::check_bytes::<T>(probes.unknowns());
        job.budget.expect(checking, "the self-check")?;
        let (norm, integral) = check::measure(&matrix, &probes);
        ensure!(norm.is_finite(), NotFinite, "the product with the matrix overflows");
        let extremes @ Extremes { largest, smallest, row_strength: strength, constant, .. } =
            coefficients.extremes(team);
        let column_norm = table.column_norm();
        let built_in = match source {
            Some(Source::Kernel { green: Some(green), stencil: Some(stencil), .. })
                if wishes.method == Method::Auto && strength.is_finite() =>
            {
                green.squared_wavenumber().map(|background| (background, stencil))
            }
            _ => None,
        };
        let reach = built_in.map_or(1.0, |(background, _)| reach(&grid, &matrix, background));
        // A field that reaches further than a wave is smooth, and crosses no more edges.
        let gathering = sensitivity(integral, reach.min(1.0), largest, column_norm) / LOCAL;
        let sensitivity = strength * sensitivity(integral, reach, largest, column_norm);
        let fold =
            built_in.and_then(|(background, stencil)| Fold::new(&grid, &matrix, background.re, stencil));
        let floor = |[waves, rough]: [f64; 2]| (waves * COHERENT * sensitivity / strength).max(rough * ROUGH);
        let model = Model {
            fold: fold.as_ref().map(|fold| Pilot::new(&grid, &fold.table(table))),
            floor: fold.as_ref().map_or(0.0, |fold| floor(fold.errors)),
            grid,
            ranks: team.size(),
            pilot: Pilot::new(&grid, table),
            tolerance: wishes.tolerance,
            solves: if wishes.solves == 0 { A_FEW_DOZEN } else { wishes.solves },
            constant,
            symmetric: table.symmetric,
            strength,
            column_norm,
            sensitivity,
            gathering,
            fits_single: largest[0] <= SINGLE_RANGE * smallest,
        };
        // A few huge entries of `a` would make the norm, and leave the other equations with no accuracy.
        let (scale, charged) = (norm.min(integral + smallest), job.budget.used());
        let (limit, overhead) =
            (team.gather(&[wishes.memory]).into_iter().min(), team.largest((charged + checking) as f64));
        Ok(Self {
            job,
            grid,
            matrix,
            fold,
            method: wishes.method,
            model,
            counted_solves: wishes.solves > 0,
            limit: limit.unwrap_or(0),
            earlier: None,
            probes,
            norm,
            integral,
            extremes,
            scale,
            charged,
            overhead,
            attempts: vec![],
        })
    }

    /// The checked inverse, and its design. It takes over `earlier` skeletons if they are fine enough.
    pub fn factorize(mut self, earlier: Option<&'a Earlier<T>>) -> Result<(Factored<T>, Design)> {
        self.earlier = earlier;
        let coarse = if self.method == Method::Auto { self.coarse(&self.first_direct())? } else { None };
        let factored = coarse.map_or_else(|| self.direct(), Ok)?;
        Ok((Factored { attempts: self.attempts.len(), ..factored }, self.attempts[self.attempts.len() - 1]))
    }

    /// The HSS form of the matrix.
    pub fn compress(mut self) -> Result<Compressed<T>> {
        let mut attempt = Attempt::first(self.model.tolerance, Recursion::Scattering);
        // The blocks of the kernel serve all boxes of a kind.
        self.model.constant = true;
        loop {
            let design = self.at_tolerance(attempt).design;
            let design = self.start(Design { forms: design.forms.for_products(), ..design });
            let compressed = self.skeletonize(&design, attempt.recursion, Purpose::Compress)?.into_product();
            let distance = check::distance(&self.matrix, &compressed, &self.probes);
            let error = if distance == 0.0 { 0.0 } else { distance / self.norm };
            if attempt.accepts_product(error)? {
                return Ok(compressed);
            }
            attempt.tighten(error);
        }
    }

    /// The most memory that [`Self::factorize`] is expected to hold, if its first attempt is good.
    pub fn expected_bytes(&self) -> Result<usize> {
        let direct = self.first_direct();
        let coarse = if self.method == Method::Auto { self.cheapest(&direct, |_| true) } else { None };
        let expected = match coarse.unwrap_or(direct).design {
            design if design.forms.number.is_single() => {
                self.skeletonize_in_single(&design, Purpose::Estimate)?.expected
            }
            design => self.skeletonize(&design, Recursion::Scattering, Purpose::Estimate)?.expected,
        };
        Ok(self.job.budget.used() + expected)
    }

    fn team(&self) -> &Team {
        self.matrix.team()
    }

    fn first_direct(&self) -> Forecast {
        self.at_tolerance(Attempt::first(self.model.tolerance, Recursion::Scattering))
    }

    fn at_tolerance(&self, attempt: Attempt) -> Forecast {
        let repertoire =
            if let Method::Direct(repertoire) = self.method { repertoire } else { Repertoire::All };
        self.model.direct::<T>(kernel_threshold(attempt.truncation * self.scale, self.extremes), repertoire)
    }

    /// The same before the skeletons are known.
    fn expected_peak(&self, forecast: &Forecast) -> f64 {
        self.overhead + 1.3 * forecast.bytes
    }

    /// Begins an attempt. Returns its design, which is that of the earlier skeletons if those can serve.
    fn start(&mut self, wanted: Design) -> Design {
        self.job.budget.rewind(self.charged);
        let serves = |design: &Design| {
            let [ours, theirs] = [&wanted, design].map(|design| {
                (
                    design.forms.number,
                    design.folded,
                    design.coarse,
                    design.cuts.alike,
                    design.forms.crossover.modes > 0,
                )
            });
            ours == theirs
                && !design.cuts.skew
                && (REUSABLE[0]..=REUSABLE[1]).contains(&(design.threshold / wanted.threshold))
        };
        self.earlier = self.earlier.filter(|earlier| self.attempts.is_empty() && serves(&earlier.design));
        let design = self.earlier.map_or(wanted, |earlier| earlier.design);
        self.team().agree(|| format!("an attempt at {:.6e} with {:?}", design.threshold, design.cuts));
        self.attempts.push(design);
        design
    }

    /// The coefficients that a design factors.
    fn factored_coefficients(&self, design: &Design) -> Arc<Coefficients<T>> {
        let (fold, true_ones) = (self.fold.as_ref().filter(|_| design.folded), &self.matrix.coefficients);
        fold.map_or_else(|| true_ones.clone(), |fold| Arc::new(fold.coefficients(true_ones)))
    }

    fn skeletonize(&self, design: &Design, recursion: Recursion, purpose: Purpose) -> Result<Skeletons<T>> {
        let coefficients = self.factored_coefficients(design);
        self.job.budget.charge(if design.folded { coefficients.bytes() } else { 0 }, "the coefficients")?;
        self.gather(design, recursion, purpose, coefficients, 1.0, &|shape, block| (shape, block))
    }

    /// The skeletons for a matrix with these coefficients and the kernel `K / unit`. `relay` converts to that.
    fn gather<S: Scalar>(
        &self,
        design: &Design,
        recursion: Recursion,
        purpose: Purpose,
        mut coefficients: Arc<Coefficients<S>>,
        unit: f64,
        relay: &dyn Fn(Shape<T>, Block<T>) -> (Shape<S>, Block<S>),
    ) -> Result<Skeletons<S>> {
        let table = &self.matrix.convolution.table;
        let folded = self.fold.as_ref().filter(|_| design.folded).map(|fold| fold.table(table));
        let (table, passing) = folded.as_ref().map_or((table, 0), |folded| (folded, folded.values.bytes()));
        self.job.budget.charge(passing, "the kernel's table")?;
        let (team, partition) = (self.team(), &Partition::new(&self.grid, design.cuts));
        let (boxes, share) = (&partition.subtree(team.rank()), &partition.shares[team.rank()]);
        let crown = (team.size() > 1).then(|| Crown {
            team: team.clone(),
            grid: self.grid.size,
            windows: partition.shares.iter().map(|share| share.window).collect(),
            rounds: share.rounds.clone(),
        });
        if let Some(crown) = &crown {
            coefficients = Arc::new(coefficients.dealt(team, &team.bands(self.grid.size), &crown.windows));
            self.job.budget.charge(coefficients.bytes(), "the coefficients")?;
        }
        let layout = Layout {
            job: self.job,
            boxes,
            order: None,
            scales: None,
            coefficients,
            symmetric: table.symmetric,
            recursion,
            purpose,
            threshold: design.threshold / unit,
            coarse: design.coarse,
            progress: if purpose == Purpose::Factor { 0.35 } else { 0.7 },
        };
        let (strength, known) =
            (self.extremes.strength, self.earlier.map_or(&[][..], |earlier| &earlier.shapes));
        let skeletons = layout.gather_share(crown, share.merge, |sink| {
            let mut sink = |shape, block| {
                let (shape, block) = relay(shape, block);
                sink(shape, block)
            };
            grid::skeletonize(
                &self.grid,
                partition,
                table,
                [design.threshold, strength],
                &design.forms,
                known,
                &mut sink,
            )
        });
        drop(folded);
        self.job.budget.release(passing);
        skeletons
    }
}
