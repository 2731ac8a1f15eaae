//! george's HODLR solver beside this library, judged by the same true rows. It has one thread.

use std::io::Write;
use std::process::{Command, Stdio};

use hsssolve::dense::Matrix;
use hsssolve::ffi::constants::HSS_NO_TRANS;
use hsssolve::ffi::hss_set_threads;

use crate::run::timed;
use crate::support::cases::Case;
use crate::support::everyday::{kriging, series, smooth_field};
use crate::support::handle::{Handle, outcome};
use crate::support::truth::{error_on_rows, vectors};
use crate::tables::{header, rounded};

const TOLERANCE: f64 = 1e-10;
/// A factor at this tolerance gives the determinant that both are judged by.
const REFERENCE: f64 = 1e-13;
/// The peer tries these until its error is within [`LIKE`] times ours. On the series, tighter ones take it over ten
/// times as long and leave larger errors.
const PEER_TOLERANCES: [f64; 3] = [1e-8, 1e-9, 1e-10];
const LIKE: f64 = 3.0;
/// Each side's time is the least of this many runs.
const RUNS: usize = 3;

/// The solutions, the seconds of the factor and of one solve, and the logarithm of the determinant.
type Run = (Matrix<f64>, [f64; 3]);

pub fn compare() {
    let python = std::env::var("PYTHON").unwrap_or("python3".into());
    if !Command::new(&python).args(["-c", "import george"]).status().is_ok_and(|status| status.success()) {
        return eprintln!("This comparison needs `pip install george`. PYTHON may name the interpreter.");
    }
    header("problem | N | solver | tolerance | factor (s) | solve (ms) | error | error of log det");
    let problems = [
        ("series", series(50_000), ["gaussian", "1"]),
        ("plane, Gaussian", smooth_field(32_000), ["gaussian", "0.25"]),
        ("plane, Matérn", kriging(4_000), ["matern", "0.1"]),
    ];
    for (name, case, kernel) in problems {
        let reference = Handle::new(&case, REFERENCE).factored();
        let error = |(x, _): &Run| error_on_rows(&reference, &case, x, &vectors(&case.geometry));
        let row = |solver: &str, tolerance: f64, run @ (_, [factor, solve, log_det]): &Run| {
            let (times, off) =
                ([*factor, 1e3 * solve].map(rounded).join(" | "), log_det - reference.log_determinant().0);
            println!(
                "| {name} | {} | {solver} | {tolerance:e} | {times} | {:.0e} | {:.0e} |",
                case.size(),
                error(run),
                off.abs()
            );
        };
        let ours = fastest(|| own(&case, 1));
        for tolerance in PEER_TOLERANCES {
            let theirs = fastest(|| peer(&python, &case, kernel, tolerance));
            row("george", tolerance, &theirs);
            if error(&theirs) <= LIKE * error(&ours) {
                break;
            }
        }
        row("hsssolve, one thread", TOLERANCE, &ours);
        row("hsssolve, all cores", TOLERANCE, &fastest(|| own(&case, 0)));
    }
}

fn fastest(run: impl Fn() -> Run) -> Run {
    (0..RUNS).map(|_| run()).min_by(|(_, a), (_, b)| a[0].total_cmp(&b[0])).unwrap()
}

fn own(case: &Case<f64>, threads: i32) -> Run {
    let (mut handle, f) = (Handle::new(case, TOLERANCE), vectors(&case.geometry));
    outcome(hss_set_threads(handle.edit(), threads)).unwrap();
    let ((), factor) = timed(|| handle.factor().unwrap());
    let (_, solve) = timed(|| handle.apply_inverse(HSS_NO_TRANS, f.select_cols(&[0])).unwrap());
    (handle.apply_inverse(HSS_NO_TRANS, f).unwrap(), [factor, solve, handle.log_determinant().0])
}

/// `kernel` holds its name and its correlation length. Its variance is one.
fn peer(python: &str, case: &Case<f64>, kernel: [&str; 2], tolerance: f64) -> Run {
    let (n, mut command) = (case.size(), Command::new(python));
    command
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/benches/hodlr.py"))
        .args(kernel)
        .args([case.geometry.dim().to_string(), tolerance.to_string()])
        .envs([("OMP_NUM_THREADS", "1"), ("OPENBLAS_NUM_THREADS", "1")]);
    let mut peer = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let noise: Vec<f64> = (0..n).map(|i| case.entry(i, i) - 1.0).collect();
    let input = [&case.geometry.coords(0..n), &noise, vectors::<f64>(&case.geometry).as_slice()].concat();
    peer.stdin.take().unwrap().write_all(bytemuck::cast_slice(&input)).unwrap();
    let mut x: Vec<f64> = bytemuck::pod_collect_to_vec(&peer.wait_with_output().unwrap().stdout);
    let figures = x.split_off(2 * n).try_into().unwrap();
    (Matrix::from_vec(n, 2, x), figures)
}
