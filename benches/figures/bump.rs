//! jaxhps beside this library, on a plane wave that meets a Gaussian bump, at equal error in the field.
//!
//! Each side covers `[-1/2, 1/2]²`, and has the cheapest settings that were found to give nine digits. A time runs
//! from the formula of the contrast to the field at the targets, on all cores. jax compiles in its first run, so
//! that run is shown apart. Starting Python and importing jax are not counted.

use std::process::{Command, Stdio};

use hsssolve::dense::{Complex, Matrix};
use hsssolve::ffi::constants::HSS_NO_TRANS;
use hsssolve::ffi::hss_set_expected_solves;
use hsssolve::tree::{Geometry, Grid};

use crate::run::timed;
use crate::support::handle::outcome;
use crate::support::media::Medium;
use crate::tables::{header, rounded};

const K: f64 = 40.0;
const TARGETS: [[f64; 2]; 2] = [[0.5, 0.0], [1.0, 0.5]];
/// The total field at the targets, from partial waves and a radial differential equation.
const KNOWN: [Complex; 2] = [
    Complex::new(-0.987_981_214_697, 0.606_002_728_189),
    Complex::new(-1.122_057_663_839, 0.673_934_772_478),
];
const RUNS: usize = 4;

const SIDE: usize = 160;
const TOLERANCE: f64 = 1e-9;
/// The peer's levels of boxes, and its Chebyshev points across a leaf.
const LEVELS: usize = 3;
const ORDER: usize = 20;

/// The field at the targets, and the seconds that it took.
type Run = ([Complex; 2], f64);

fn ours(side: usize, tolerance: f64) -> [Complex; 2] {
    let h = 1.0 / side as f64;
    let grid = Geometry::Grid(Grid::new([side; 2], [(h - 1.0) / 2.0; 2], [h; 2]).unwrap());
    let contrast = |[x, y, _]: [f64; 3]| 1.5 * (-160.0 * (x * x + y * y)).exp();
    let b: Vec<Complex> = (0..side * side).map(|i| (-K * K * contrast(grid.point(i))).into()).collect();
    let f = Matrix::from_fn(b.len(), 1, |i, _| -b[i] * Complex::cis(K * grid.point(i)[0]));
    let mut handle = Medium { grid, k: K, b }.solver(tolerance);
    outcome(hss_set_expected_solves(handle.edit(), 1)).unwrap();
    handle.factor().unwrap();
    let scattered = handle.field(&TARGETS, &handle.solve(HSS_NO_TRANS, f).unwrap()).unwrap();
    [0, 1].map(|t| Complex::cis(K * TARGETS[t][0]) + scattered.col(0)[t])
}

fn peer() -> Option<Vec<Run>> {
    let python = || Command::new(std::env::var("PYTHON").unwrap_or("python3".into()));
    python().args(["-c", "import jaxhps"]).stderr(Stdio::null()).status().ok().filter(|s| s.success())?;
    let output = python()
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/benches/hps.py"))
        .args([LEVELS, ORDER, RUNS].map(|number| number.to_string()))
        .stderr(Stdio::inherit())
        .output()
        .unwrap();
    assert!(output.status.success(), "benches/hps.py failed");
    let numbers: Vec<f64> = bytemuck::pod_collect_to_vec(&output.stdout);
    let run = |run: &[f64]| ([0, 2].map(|i| Complex::new(run[i], run[i + 1])), run[4]);
    Some(numbers.chunks(5).map(run).collect())
}

fn row(solver: &str, settings: &str, runs: &[Run]) {
    let errors =
        runs.iter().flat_map(|(field, _)| field.iter().zip(KNOWN).map(|(u, known)| (u - known).norm()));
    let error = errors.max_by(f64::total_cmp).unwrap();
    let later = runs[1..].iter().map(|run| run.1).fold(f64::INFINITY, f64::min);
    println!("| {solver} | {settings} | {} | {} | {error:.1e} |", rounded(runs[0].1), rounded(later));
}

pub fn compare() {
    let Some(theirs) = peer() else {
        return eprintln!("The Gaussian bump needs `pip install jaxhps`. PYTHON may name the interpreter.");
    };
    header("solver | settings | first run (s) | best later run (s) | error of the field");
    row("jaxhps", &format!("{}² leaves of order {ORDER}", 1 << LEVELS), &theirs);
    let runs = [(); RUNS].map(|()| timed(|| ours(SIDE, TOLERANCE)));
    row("hsssolve", &format!("{SIDE}² points, tolerance {TOLERANCE:e}"), &runs);
}
