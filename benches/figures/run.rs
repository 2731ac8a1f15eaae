//! One factorization, measured in a process of its own so that its peak memory is its own.

use std::process::{Command, Stdio};
use std::time::Instant;

use hsssolve::dense::{self, Scalar};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::{hss_set_method, hss_set_threads};

use crate::support::cases::*;
use crate::support::everyday::{kriging, polygon, series, smooth_field};
use crate::support::handle::{Handle, outcome};
use crate::support::truth::{error_by_fft, error_by_rows, vectors};

const METHODS: [&str; 3] = ["auto", "dense", "compressed"];
const BATCH: usize = 32;

/// Seconds, bytes, and the true backward error.
#[derive(Clone, Copy)]
pub struct Figures {
    pub unknowns: f64,
    pub factor: f64,
    pub solve: f64,
    /// For each of 32 right-hand sides at once. It is measured up to a million unknowns.
    pub batched: f64,
    pub bytes: f64,
    pub peak: f64,
    pub error: f64,
}

pub fn timed<R>(work: impl FnOnce() -> R) -> (R, f64) {
    let start = Instant::now();
    (work(), start.elapsed().as_secs_f64())
}

/// The most memory that this process has held.
pub fn peak_bytes() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let kib = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))
        .and_then(|rest| rest.split_whitespace().next());
    1024.0 * kib.unwrap().parse::<f64>().unwrap()
}

/// `None` if the run failed, as it does when it cannot fit.
pub fn spawn(problem: &str, size: usize, tolerance: f64, method: &str, threads: usize) -> Option<Figures> {
    let arguments = ["run", problem, &size.to_string(), &tolerance.to_string(), method, &threads.to_string()];
    let [unknowns, factor, solve, batched, bytes, peak, error] = numbers_from(&arguments)?;
    Some(Figures { unknowns, factor, solve, batched, bytes, peak, error })
}

/// Runs this program again, and reads the numbers on the last line that it prints.
pub fn numbers_from<const COUNT: usize>(arguments: &[&str]) -> Option<[f64; COUNT]> {
    let output = Command::new(std::env::current_exe().unwrap())
        .args(arguments)
        .stderr(Stdio::inherit())
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    let numbers: Vec<f64> =
        text.lines().last()?.split_whitespace().filter_map(|word| word.parse().ok()).collect();
    numbers.try_into().ok()
}

pub fn method_named(name: &str) -> i32 {
    METHODS.iter().position(|&method| method == name).expect("the method is auto, dense or compressed") as i32
}

pub fn main(arguments: &[String]) {
    let [problem, size, settings @ ..] = arguments else { panic!("run needs a problem and a size") };
    let (size, (name, wavelengths)) =
        (size.parse().unwrap(), problem.split_once('/').unwrap_or((problem, "8")));
    let cloud = |size: usize| {
        let mut random = dense::random(1);
        points(size, |_| [0; 2].map(|_| f64::random(&mut random) / 3f64.sqrt()))
    };
    let weight = 4.0 / size as f64;
    match name {
        "variable" => measure(&variable_laplace(size), settings),
        "rough" => measure(&rough_laplace(size), settings),
        "covariance" => {
            let kernel = |t, s| (-8.0 * distance(t, s).powi(2)).exp();
            measure(&Case::kernel(cloud(size), HSS_SYMMETRIC, kernel).with("a", |_| 1.0 + 1e-4), settings)
        }
        "constant" => measure(&constant_laplace(size), settings),
        "scatterer" => measure(&scatterer(size, wavelengths.parse().unwrap()), settings),
        "helmholtz" => measure(&constant_helmholtz(size, wavelengths.parse().unwrap()), settings),
        "inverse-distance" => measure(&Case::radial([size; 2], |r| 1.0 / r), settings),
        "polygon" => measure(&polygon(size), settings),
        "kriging" => measure(&kriging(size), settings),
        "series" => measure(&series(size), settings),
        "field" => measure(&smooth_field(size), settings),
        "curve" => measure(&curve(size), settings),
        "cloud" => measure(
            &Case::kernel(cloud(size), HSS_SYMMETRIC, move |t, s| weight * laplace(distance(t, s))),
            settings,
        ),
        "sphere" => measure(
            &Case::kernel(sphere(size), HSS_SYMMETRIC, move |t, s| weight / 4.0 / distance(t, s)),
            settings,
        ),
        _ => panic!("there is no problem {name}"),
    }
}

fn measure<T: Scalar>(case: &Case<T>, settings: &[String]) {
    let setting = |i: usize, default: &'static str| settings.get(i).map_or(default, String::as_str);
    let mut handle = Handle::new(case, setting(0, "1e-10").parse().unwrap());
    outcome(hss_set_method(handle.edit(), method_named(setting(1, "auto")))).unwrap();
    outcome(hss_set_threads(handle.edit(), setting(2, "0").parse().unwrap())).unwrap();
    let (factored, factor) = timed(|| handle.factor());
    if let Err((_, message)) = factored {
        return eprintln!("{message}");
    }
    let (unknowns, bytes, peak, f) =
        (case.size(), handle.stat(HSS_STAT_FACTOR_BYTES), peak_bytes(), vectors(&case.geometry));
    let each = |columns: usize| {
        let seconds = |f| timed(|| handle.apply_inverse(HSS_NO_TRANS, f).unwrap()).1 / columns as f64;
        (0..2).map(|_| seconds(f.select_cols(&vec![0; columns]))).fold(f64::INFINITY, f64::min)
    };
    let (solve, batched) = (each(1), if unknowns <= 1 << 20 { each(BATCH) } else { f64::NAN });
    let on_grid = handle.stat(HSS_STAT_PATH) == HSS_PATH_GRID.into();
    let error = if on_grid {
        error_by_fft(&handle, &case.geometry, HSS_NO_TRANS)
    } else {
        error_by_rows(&handle, case)
    };
    println!(
        "{}self-check {:.1e} passes {}",
        handle.report(),
        handle.stat(HSS_STAT_ERROR_ESTIMATE),
        handle.stat(HSS_STAT_PASSES)
    );
    println!(
        "unknowns {unknowns} factor {factor:.4} solve {solve:.5} batched {batched:.6} bytes {bytes} peak {peak} error {error:.1e}"
    );
}
