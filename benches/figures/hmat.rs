//! hmat-oss beside this library, on one thread each, judged by the same FFT product.

use std::io::Write;
use std::process::{Command, Stdio};

use hsssolve::dense::Matrix;
use hsssolve::ffi::constants::HSS_NO_TRANS;

use crate::run::spawn;
use crate::support::cases::variable_laplace;
use crate::support::handle::Handle;
use crate::support::truth::{error_of, vectors};
use crate::tables::{header, rounded};

/// The peer's tolerance. It gives about the true error that ours has at 1e-10.
const EPSILON: &str = "1e-8";

pub fn compare() {
    let (source, driver) = (
        concat!(env!("CARGO_MANIFEST_DIR"), "/benches/hmat.c"),
        concat!(env!("CARGO_TARGET_TMPDIR"), "/hmat"),
    );
    let flags = ["-O2", "-Wall", "-Wextra", "-Werror", source, "-o", driver, "-lhmat", "-lm"];
    if !Command::new("cc").args(flags).status().is_ok_and(|status| status.success()) {
        return eprintln!("This comparison needs libhmat-oss-dev, and OpenBLAS to be fair.");
    }
    header("solver | N | factor (s) | solve (ms) | storage (MB) | error");
    let row = |name: &str, n: usize, [factor, solve, bytes]: [f64; 3], error: f64| {
        println!(
            "| {name} | {n} | {} | {error:.0e} |",
            [factor, 1e3 * solve, bytes / 1e6].map(rounded).join(" | ")
        );
    };
    for side in [224, 448] {
        let case = variable_laplace(side);
        let (n, f) = (case.size(), vectors::<f64>(&case.geometry));
        let mut command = Command::new(driver);
        command
            .args([&side.to_string(), EPSILON])
            .envs([("OMP_NUM_THREADS", "1"), ("OPENBLAS_NUM_THREADS", "1")]);
        let mut peer = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        peer.stdin
            .take()
            .unwrap()
            .write_all(bytemuck::cast_slice(&[&case.coefficients[1], f.as_slice()].concat()))
            .unwrap();
        let mut x: Vec<f64> = bytemuck::pod_collect_to_vec(&peer.wait_with_output().unwrap().stdout);
        let figures = x.split_off(2 * n).try_into().unwrap();
        let error = error_of(
            &Handle::new(&case, 1e-10),
            &case.geometry,
            HSS_NO_TRANS,
            &Matrix::from_vec(n, 2, x),
            &f,
        );
        row("hmat-oss", n, figures, error);
        let ours = spawn("variable", side, 1e-10, "auto", 1).unwrap();
        row("hsssolve", n, [ours.factor, ours.solve, ours.bytes], ours.error);
    }
}
