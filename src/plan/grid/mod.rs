//! The plan for a translation-invariant kernel on a grid, where the FFT gives the exact product.

mod coarse;
mod cost;
mod crossover;
mod design;
mod direct;
mod effort;
mod ranks;
mod sensitivity;
mod skeleton_model;
mod skeletons;

use std::ops::RangeInclusive;
use std::sync::Arc;

use dense::Scalar;
use factor::check::{self, Probes};
use factor::{Compressed, Factored};
use operator::{Coefficients, Dispersion, Extremes, Fold, GridMatrix, Operator, Source};
use runtime::Job;
use runtime::error::{Result, ensure};
use skeleton::Shape;
use skeleton::grid::Pilot;

pub use crossover::{Crossover, Repertoire};
pub use design::{Design, Forecast, RATE_HEDGE};
pub use effort::{Effort, PRICES};
pub use sensitivity::{Terms, WEIGHTS};

use super::attempt::{Attempt, Recursion};
use super::layout::Purpose;
use super::memory;
use cost::Precision;
use design::Model;
use sensitivity::Sensitivity;

/// The solves that are expected unless the user gives a number.
const DEFAULT_SOLVES: usize = 48;
/// Earlier skeletons serve again if their threshold is within these multiples of the one that is wanted.
const REUSABLE: RangeInclusive<f64> = 0.1..=2.0;
/// Rounding in the boxes grows like the square of the condition number. Beyond this one, it would defeat a coarse
/// factor.
const LARGEST_COARSE_CONDITION: f64 = 1e5;
/// The ratio of the largest to the smallest `a` that single precision is trusted with.
const SINGLE_RANGE: f64 = 1e12;
/// The memory at the peak of a factorization, over what the factor keeps.
const PEAK_OVER_KEPT: f64 = 1.3;

/// How a factor on a grid is made.
#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    /// The cheapest way, in any number of passes.
    Auto,
    /// At the tolerance, in one pass.
    Direct(Repertoire),
    /// The cheapest way whose skeletons are expected to leave this share of the error in each pass. The benchmark
    /// forces plans with it.
    Coarse { rate: f64 },
}

/// What the user asks of a factor on a grid.
#[derive(Clone, Copy)]
pub struct Request {
    pub tolerance: f64,
    pub method: Method,
    /// The right-hand sides to expect, or zero.
    pub solves: usize,
    /// The bytes to plan for. They do not depend on what happens to be free.
    pub memory: usize,
}

/// The skeletons of an earlier factor with the same kernel.
pub struct Earlier<T: Scalar> {
    pub design: Design,
    pub shapes: Vec<Shape<T>>,
}

pub struct GridPath<'a, T: Scalar> {
    job: &'a Job<'a>,
    request: Request,
    matrix: GridMatrix<T>,
    /// Its coefficients, for the kernel in the units of its table. The factor is made from these.
    balanced: Arc<Coefficients<T>>,
    fold: Option<Fold<T>>,
    model: Model,
    earlier: Option<&'a Earlier<T>>,
    probes: Probes<T>,
    /// Lower bounds on `‖A‖` and on `‖b K c‖`.
    norm: f64,
    integral: f64,
    extremes: Extremes,
    /// The size of `A` that errors are measured against.
    scale: f64,
    /// The bytes that the plan may count on.
    limit: f64,
    /// The bytes that are counted before any attempt.
    charged: usize,
    /// Those and the bytes of the self-check.
    overhead: f64,
    /// The design of each attempt so far.
    attempts: Vec<Design>,
}

impl<'a, T: Scalar> GridPath<'a, T> {
    #[inline(never)]
    pub fn new(
        job: &'a Job<'a>,
        matrix: GridMatrix<T>,
        source: Option<&Source<T>>,
        request: Request,
    ) -> Result<Self> {
        let space = matrix.space();
        let table = &matrix.convolution.table;
        let components = table.grid.components;
        let probes = Probes::on_grid(&matrix);
        let checking = memory::check_bytes::<T>(probes.unknowns());
        job.budget.expect(checking, "the self-check")?;
        let (norm, integral) = check::measure(&matrix, &probes);
        ensure!(norm.is_finite(), NotFinite, "the product with the matrix overflows");
        let balanced = if table.units.are_plain() {
            matrix.coefficients.clone()
        } else {
            let balanced = matrix.coefficients.beside(&table.units, probes.unknowns().max(components));
            job.budget.charge(balanced.bytes(), "the coefficients").map(|()| Arc::new(balanced))?
        };
        let extremes = balanced.extremes(&space);
        let mut dispersions: Vec<_> =
            (0..components).map(|component| Dispersion::new(table, component)).collect();
        let sensitivity = Sensitivity::new(table, &balanced, &dispersions, extremes.strength);
        // A few huge entries of `a` would make the norm, and leave the other equations with no accuracy.
        let scale = norm.min(integral + extremes.smallest_a);
        let may_be_coarse = !matches!(request.method, Method::Direct(_))
            && extremes.strength.is_finite()
            && sensitivity.total().is_normal()
            && sensitivity.response * table.column_norm <= LARGEST_COARSE_CONDITION;
        let stencil = source.and_then(Source::stencil).filter(|_| may_be_coarse);
        let fold = stencil.and_then(|stencil| Fold::new(&matrix, dispersions.swap_remove(0), stencil));
        let fold_rate = fold.as_ref().map_or(0.0, |fold| {
            fold.rough_error + fold.wave_error * sensitivity.total() / sensitivity.terms.local
        });
        // No first attempt has a threshold below this.
        let finest = Attempt::first(request.tolerance, Recursion::Scattering).truncation
            * (scale / extremes.largest_b / extremes.largest_c).min(1.0 / sensitivity.total());
        let model = Model {
            fold: fold.as_ref().map(|fold| Pilot::new(&fold.table, finest)),
            fold_rate,
            grid: table.grid,
            processes: ranks::processes(&matrix),
            pilot: Pilot::new(table, finest),
            tolerance: request.tolerance,
            solves: if request.solves == 0 { DEFAULT_SOLVES } else { request.solves },
            constant: extremes.constant && table.image.is_none(),
            changing_share: balanced.changing_share(&space, components),
            smooth: !space
                .any(!balanced.are_smooth([components, components * table.grid.size[0]], extremes.strength)),
            symmetric: table.symmetric && extremes.reciprocal,
            strength: extremes.row_strength,
            column_norm: table.column_norm,
            sensitivity,
            surprise: 1.0,
            may_be_coarse,
            fits_single: extremes.largest_a <= SINGLE_RANGE * extremes.smallest_a && !sensitivity.closed,
        };
        let charged = job.budget.used();
        Ok(Self {
            job,
            request,
            matrix,
            balanced,
            fold,
            model,
            earlier: None,
            probes,
            norm,
            integral,
            extremes,
            scale,
            limit: space.smallest(request.memory as f64),
            charged,
            overhead: space.largest((charged + checking) as f64),
            attempts: vec![],
        })
    }

    /// The checked inverse, and its design. It takes over `earlier` skeletons if they are fine enough.
    #[inline(never)]
    pub fn factorize(mut self, earlier: Option<&'a Earlier<T>>) -> Result<(Factored<T>, Design)> {
        self.earlier = earlier;
        let coarse = self.coarse(&self.first_direct())?;
        let factored = coarse.map_or_else(|| self.direct(), Ok)?;
        Ok((Factored { attempts: self.attempts.len(), ..factored }, self.attempts[self.attempts.len() - 1]))
    }

    /// The HSS form of the matrix.
    #[inline(never)]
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
    #[inline(never)]
    pub fn expected_bytes(&self) -> Result<usize> {
        let design = self.forecast().design;
        let expected = match design.forms.number.precision {
            Precision::Single => self.skeletonize_in_single(&design, Purpose::Estimate)?.expected,
            Precision::Double => {
                self.skeletonize(&design, Recursion::Scattering, Purpose::Estimate)?.expected
            }
        };
        Ok(self.job.budget.used() + expected)
    }

    /// That of the first attempt.
    #[inline(never)]
    pub fn forecast(&self) -> Forecast {
        let direct = self.first_direct();
        self.cheapest(&direct, &|_| true).unwrap_or(direct)
    }

    fn first_direct(&self) -> Forecast {
        self.at_tolerance(Attempt::first(self.model.tolerance, Recursion::Scattering))
    }

    fn at_tolerance(&self, attempt: Attempt) -> Forecast {
        let repertoire = match self.request.method {
            Method::Auto | Method::Coarse { .. } => Repertoire::All,
            Method::Direct(repertoire) => repertoire,
        };
        // The error that is allowed in `A` reaches it from `K` through `b` and `c`. If those vanish, any will do.
        let threshold = attempt.truncation * self.scale / self.extremes.largest_b / self.extremes.largest_c;
        self.model.direct::<T>(check::or_infinite(threshold), repertoire)
    }

    /// The most bytes that a design is expected to hold, before its skeletons are known.
    fn expected_peak(&self, forecast: &Forecast) -> f64 {
        self.overhead + PEAK_OVER_KEPT * forecast.bytes
    }

    /// Begins an attempt. Returns its design, which is that of the earlier skeletons if those can serve.
    fn start(&mut self, wanted: Design) -> Design {
        self.job.budget.rewind(self.charged);
        self.earlier =
            self.earlier.filter(|earlier| self.attempts.is_empty() && serves(&earlier.design, &wanted));
        let design = self.earlier.map_or(wanted, |earlier| earlier.design);
        self.confirm(&design);
        self.attempts.push(design);
        design
    }
}

/// Whether the skeletons of an `earlier` design can stand in for those that are `wanted`.
fn serves(earlier: &Design, wanted: &Design) -> bool {
    let has_modes = |design: &Design| design.forms.crossover.modes > 0;
    earlier.forms.number == wanted.forms.number
        && earlier.subject == wanted.subject
        && earlier.grade == wanted.grade
        && earlier.cuts.alike == wanted.cuts.alike
        && has_modes(earlier) == has_modes(wanted)
        && !earlier.cuts.skew
        && REUSABLE.contains(&(earlier.threshold / wanted.threshold))
}
