//! Fitting the planner's constants to what factors were seen to do.

use hsssolve::dense::{Complex, Matrix};
use hsssolve::factor::check::Contraction;
use hsssolve::operator::Operator;
use hsssolve::plan::{Effort, PRICES, RATE_HEDGE, Terms, WEIGHTS};
use hsssolve::solver::Solver;

use crate::run::timed;
use crate::tables::{header, rounded};

/// The passes after which the share of the error that each leaves is measured.
const SETTLED_PASSES: usize = 4;
/// Times on fewer unknowns are mostly those of starting a call, which are the same for all plans.
const FEWEST_TIMED: usize = 8000;

/// What a factor did, beside what was expected.
pub struct Observation {
    unknowns: usize,
    /// Only if the passes are held up by the skeletons alone.
    sensitivity: Option<Sensitivity>,
    /// Of the factor, of the passes of its check, and of one pass for all solves.
    timings: [Timing; 3],
}

struct Sensitivity {
    terms: Terms,
    /// The share of the error that a pass leaves, over the threshold.
    measured: f64,
}

struct Timing {
    effort: Effort,
    seconds: f64,
}

impl Observation {
    /// The `solver` took `factoring` seconds at the first attempt. A `batch` stands for all its `solves`.
    pub fn new(
        solver: &Solver<Complex>,
        factoring: f64,
        mut batch: Matrix<Complex>,
        solves: usize,
    ) -> Option<Self> {
        let (forecast, planning) = timed(|| solver.forecast());
        let (forecast, factored) = (forecast.ok()?, solver.factored().ok()?);
        let inverse = factored.inverse.undeflated();
        let passes = solver.run(|_| {
            let mut check = Contraction::new(&factored.matrix, inverse, solver.unknowns());
            let checking = timed(|| (0..SETTLED_PASSES).map(|_| check.pass()).last());
            let ((), passing) = timed(|| {
                inverse.multiply(batch.view_mut(), false);
                factored.matrix.multiply(batch.view_mut(), false);
            });
            Ok((checking, passing))
        });
        let ((bounds, checking), passing) = passes.ok()?;
        let [before, after] = bounds?;
        let threshold = forecast.design.threshold;
        let is_plain =
            factored.refinement.coarse && forecast.fold_rate < threshold * forecast.sensitivity.total() / 2.0;
        let checked_factor = forecast.factoring + forecast.check * factored.refinement.passes as f64;
        Some(Self {
            unknowns: solver.unknowns(),
            sensitivity: is_plain.then(|| Sensitivity {
                terms: forecast.sensitivity.terms,
                measured: after.residual / before.residual / threshold,
            }),
            timings: [
                Timing { effort: checked_factor, seconds: (factoring - planning).max(factoring / 10.0) },
                Timing { effort: forecast.check * SETTLED_PASSES as f64, seconds: checking },
                Timing { effort: forecast.pass, seconds: passing * solves as f64 / batch.ncols() as f64 },
            ],
        })
    }
}

/// The value below which this `share` of them lie.
pub fn quantile(values: impl Iterator<Item = f64>, share: f64) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get((share * (values.len() as f64 - 1.0)).round() as usize).copied().unwrap_or(f64::NAN)
}

/// The mean size of the logarithms of some `ratios`.
fn misfit(ratios: Vec<f64>) -> f64 {
    ratios.iter().map(|ratio| ratio.ln().abs()).sum::<f64>() / ratios.len() as f64
}

/// The constants whose `ratios` of the measured to the expected are nearest to one. It changes one of their `fields` at
/// a time, by ever smaller factors.
fn fitted<C: Copy, const N: usize>(
    mut best: C,
    fields: fn(&mut C) -> [&mut f64; N],
    ratios: impl Fn(C) -> Vec<f64>,
) -> C {
    for round in 0..100 {
        let step = 1.0 + 0.3 * 0.97f64.powi(round);
        for (field, factor) in (0..N).flat_map(|field| [(field, step), (field, 1.0 / step)]) {
            let mut changed = best;
            *fields(&mut changed)[field] *= factor;
            if misfit(ratios(changed)) < misfit(ratios(best)) {
                best = changed;
            }
        }
    }
    best
}

/// Prints the constants that fit best, beside those in use. The speed of this machine is taken out of the prices.
pub fn fit(observations: &[Observation]) {
    let of_rates = |weights: Terms| -> Vec<f64> {
        let sensitivities = observations.iter().flat_map(|seen| &seen.sensitivity);
        sensitivities.map(|seen| seen.measured / seen.terms.weighted(&weights)).collect()
    };
    let weights = fitted(WEIGHTS, |Terms { local, trapped, coherent }| [local, trapped, coherent], of_rates);
    let of_times = |prices: Effort| -> Vec<f64> {
        let timings =
            observations.iter().filter(|seen| seen.unknowns >= FEWEST_TIMED).flat_map(|seen| &seen.timings);
        timings.map(|timing| timing.seconds / timing.effort.seconds_at(prices)).collect()
    };
    let speed = quantile(of_times(PRICES).into_iter(), 0.5);
    let prices = fitted(PRICES * speed, Effort::fields, of_times) * (1.0 / speed);
    let typical_miss = |ratios: Vec<f64>| misfit(ratios).exp();
    header(&format!("from {} factors | fitted | in use", observations.len()));
    for (name, fitted, in_use) in [
        ("`WEIGHTS.local`", weights.local, WEIGHTS.local),
        ("`WEIGHTS.trapped`", weights.trapped, WEIGHTS.trapped),
        ("`WEIGHTS.coherent`", weights.coherent, WEIGHTS.coherent),
        ("The typical miss of a rate", typical_miss(of_rates(weights)), typical_miss(of_rates(WEIGHTS))),
        ("`RATE_HEDGE`", quantile(of_rates(WEIGHTS).into_iter(), 0.75), RATE_HEDGE),
        ("`PRICES.multiplications`", prices.multiplications, PRICES.multiplications),
        ("`PRICES.bytes`", prices.bytes, PRICES.bytes),
        ("`PRICES.moves`", prices.moves, PRICES.moves),
        ("`PRICES.lane_moves`", prices.lane_moves, PRICES.lane_moves),
        ("`PRICES.factored_boxes`", prices.factored_boxes, PRICES.factored_boxes),
        ("`PRICES.passed_boxes`", prices.passed_boxes, PRICES.passed_boxes),
        ("`PRICES.fft_steps`", prices.fft_steps, PRICES.fft_steps),
        (
            "The typical miss of a time",
            typical_miss(of_times(prices * speed)),
            typical_miss(of_times(PRICES * speed)),
        ),
    ] {
        println!("| {name} | {fitted:.2e} | {in_use:.2e} |");
    }
    println!("\nThis machine takes {} times the seconds of the prices.", rounded(speed));
}
