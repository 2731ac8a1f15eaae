//! The planner's choice for drawn problems, beside plans that are forced on it. The same runs fit its constants.

use std::ffi::c_void;
use std::time::Instant;

use hsssolve::dense::Complex;
use hsssolve::factor::check::Contraction;
use hsssolve::ffi::constants::*;
use hsssolve::ffi::{hss_set_expected_solves, hss_set_progress, hss_solver};
use hsssolve::plan::{Method, RATE_HEDGE, Repertoire, Terms, WEIGHTS};
use hsssolve::solver::Solver;

use crate::run::timed;
use crate::support::drawn::{Drawn, draw, seeds};
use crate::support::handle::{Handle, outcome};
use crate::tables::{header, rounded};
use crate::waves::residual;

const LONGEST_SIDE: usize = 320;
/// The solves that are timed. The others are taken to cost as much each.
const BATCH: usize = 16;
/// The shares of the error that the forced coarse plans are to leave in each pass.
const FORCED_RATES: [f64; 4] = [0.15, 0.02, 1e-3, 1e-5];
/// The passes after which their true share is measured.
const SETTLED_PASSES: usize = 4;

struct Run {
    /// For the factor and all solves.
    seconds: f64,
    attempts: f64,
    /// The largest `‖f − Ax‖ / ‖f‖`.
    residual: f64,
    observation: Option<Observation>,
}

/// What a coarse factor did, beside what was expected.
struct Observation {
    terms: Terms,
    /// The share of the error that a pass leaves, over the threshold.
    measured: f64,
    /// The seconds that were taken over those of the model.
    factor_ratio: f64,
    pass_ratio: f64,
}

unsafe extern "C" fn is_late(_: f64, deadline: *mut c_void) -> i32 {
    let (start, seconds) = unsafe { *deadline.cast::<(Instant, f64)>() };
    (start.elapsed().as_secs_f64() > seconds).into()
}

fn solver(handle: &mut Handle<Complex>) -> &mut Solver<Complex> {
    let Some(hss_solver::Complex(solver)) = handle.edit() else { unreachable!("the problems are complex") };
    solver
}

/// `None` if the factor fails, or takes more than `limit` seconds.
fn run(drawn: &Drawn, method: Method, limit: f64) -> Option<Run> {
    let mut handle = drawn.medium.solver_with(drawn.rule, drawn.tolerance);
    outcome(hss_set_expected_solves(handle.edit(), drawn.solves as i64)).unwrap();
    solver(&mut handle).edit().method = method;
    let mut deadline = (Instant::now(), limit);
    outcome(unsafe { hss_set_progress(handle.edit(), Some(is_late), (&raw mut deadline).cast()) }).unwrap();
    let (factored, factor_seconds) = timed(|| handle.factor());
    factored.ok()?;
    let waves = drawn.medium.waves(drawn.solves.min(BATCH));
    let (solutions, batch_seconds) = timed(|| handle.solve(HSS_NO_TRANS, waves.clone()));
    let attempts = handle.stat(HSS_STAT_ATTEMPTS);
    let solve_seconds = batch_seconds * drawn.solves as f64 / waves.ncols() as f64;
    let is_observed = matches!(method, Method::Coarse { .. }) && attempts == 1.0;
    Some(Run {
        seconds: factor_seconds + solve_seconds,
        attempts,
        residual: solutions.map_or(f64::NAN, |x| residual(&handle, x, &waves)),
        observation: is_observed
            .then(|| observe(solver(&mut handle), drawn.tolerance, factor_seconds, solve_seconds))
            .flatten(),
    })
}

/// `None` unless the passes are held up by the skeletons alone.
fn observe(
    solver: &Solver<Complex>,
    tolerance: f64,
    factor_seconds: f64,
    solve_seconds: f64,
) -> Option<Observation> {
    let (forecast, factored) = (solver.forecast().ok()?, solver.factored().ok()?);
    let threshold = forecast.design.threshold;
    let mut check = Contraction::new(&factored.matrix, factored.inverse.undeflated(), solver.unknowns());
    let [before, after] = (0..SETTLED_PASSES).map(|_| check.pass()).last()?;
    let rate = after.residual / before.residual;
    let passes = (tolerance.ln() / rate.ln()).ceil();
    let checking = factored.refinement.passes as f64 * forecast.check_seconds;
    let is_plain =
        factored.refinement.coarse && forecast.fold_rate < threshold * forecast.sensitivity.total() / 2.0;
    is_plain.then(|| Observation {
        terms: forecast.sensitivity.terms,
        measured: rate / threshold,
        factor_ratio: factor_seconds / (forecast.factor_seconds + checking),
        pass_ratio: solve_seconds / (passes.max(1.0) * forecast.pass_seconds),
    })
}

/// The value below which this `share` of them lie.
fn quantile(values: impl Iterator<Item = f64>, share: f64) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get((share * (values.len() as f64 - 1.0)).round() as usize).copied().unwrap_or(f64::NAN)
}

/// Prints the weights with the least mean error in the logarithm of the rate, and how well the cost model does.
fn fit(observations: &[Observation]) {
    let misses =
        |weights: Terms| observations.iter().map(move |seen| seen.measured / seen.terms.weighted(&weights));
    let error = |weights: &Terms| misses(*weights).map(|miss| miss.ln().abs()).sum::<f64>();
    let near = |weight: f64| (-12..=12).map(move |step| weight * 1.15f64.powi(step));
    let mut candidates = vec![];
    for local in near(WEIGHTS.local) {
        for trapped in near(WEIGHTS.trapped) {
            candidates.extend(near(WEIGHTS.coherent).map(|coherent| Terms { local, trapped, coherent }));
        }
    }
    let best = candidates.into_iter().min_by(|a, b| error(a).total_cmp(&error(b))).unwrap();
    header(&format!("from {} coarse factors | fitted | in use", observations.len()));
    println!("| `WEIGHTS.local` | {} | {} |", rounded(best.local), WEIGHTS.local);
    println!("| `WEIGHTS.trapped` | {} | {} |", rounded(best.trapped), WEIGHTS.trapped);
    println!("| `WEIGHTS.coherent` | {} | {} |", rounded(best.coherent), WEIGHTS.coherent);
    println!("| `RATE_HEDGE` | {} | {RATE_HEDGE} |", rounded(quantile(misses(WEIGHTS), 0.75)));
    header("seconds over those of the model | lowest tenth | median | highest tenth");
    let spread = |ratio: fn(&Observation) -> f64| {
        [0.1, 0.5, 0.9].map(|share| rounded(quantile(observations.iter().map(ratio), share))).join(" | ")
    };
    println!("| factor | {} |", spread(|observation| observation.factor_ratio));
    println!("| pass | {} |", spread(|observation| observation.pass_ratio));
}

pub fn compare() {
    header("seed | problem | attempts | residual | planned (s) | best forced (s) | ratio");
    let mut observations = vec![];
    let mut ratios = vec![];
    let mut at_once = 0;
    for seed in seeds(0..200) {
        let drawn = draw(seed, LONGEST_SIDE);
        let mut planned = run(&drawn, Method::Auto, f64::INFINITY).expect("the planner finds a factor");
        let coarse = FORCED_RATES.into_iter().filter(|&rate| rate > drawn.tolerance / 10.0);
        let mut best = f64::INFINITY;
        for method in coarse.map(|rate| Method::Coarse { rate }).chain([Method::Direct(Repertoire::All)]) {
            let Some(forced) = run(&drawn, method, planned.seconds.min(best)) else { continue };
            best = best.min(forced.seconds);
            observations.extend(forced.observation);
        }
        // The best of several noisy runs is too low, so the plan gets a second run too.
        if planned.seconds > 1.3 * best {
            planned.seconds = run(&drawn, Method::Auto, planned.seconds)
                .map_or(planned.seconds, |again| again.seconds.min(planned.seconds));
        }
        let Run { seconds, attempts, residual, .. } = planned;
        let ratio = seconds / best.min(seconds);
        let forced = if best.is_finite() { rounded(best) } else { "slower".into() };
        println!(
            "| {seed} | {} | {attempts} | {residual:.0e} | {} | {forced} | {ratio:.2} |",
            drawn.label,
            rounded(seconds)
        );
        ratios.push(ratio);
        at_once += usize::from(attempts == 1.0);
    }
    header("problems | at the first attempt | ratio to the best: median | highest tenth | worst");
    let [median, high, worst] = [0.5, 0.9, 1.0].map(|share| quantile(ratios.iter().copied(), share));
    println!("| {} | {at_once} | {median:.2} | {high:.2} | {worst:.2} |", ratios.len());
    fit(&observations);
}
