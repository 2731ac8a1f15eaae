//! The planner's choice for drawn problems, beside plans that are forced on it.

use std::ffi::c_void;
use std::time::Instant;

use hsssolve::dense::Complex;
use hsssolve::ffi::constants::*;
use hsssolve::ffi::{hss_set_expected_solves, hss_set_progress, hss_solver};
use hsssolve::plan::{Method, Repertoire};
use hsssolve::solver::Solver;

use crate::fit::{Observation, fit, quantile};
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

struct Run {
    /// For the factor and all solves.
    seconds: f64,
    attempts: f64,
    /// The largest `‖f − Ax‖ / ‖f‖`.
    residual: f64,
    observation: Option<Observation>,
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
    let is_observed = method != Method::Auto && attempts == 1.0;
    Some(Run {
        seconds: factor_seconds + solve_seconds,
        attempts,
        residual: solutions.map_or(f64::NAN, |x| residual(&handle, x, &waves)),
        observation: is_observed
            .then(|| Observation::new(solver(&mut handle), factor_seconds, waves, drawn.solves))
            .flatten(),
    })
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
