//! GMRES with a sparsifying preconditioner on MUMPS, beside this library.
//!
//! The peer gets this library's FFT product and GMRES, so only the preconditioner is its own. Both sides use all
//! cores, solve for one wave at a time, and count the kernel's table in their set-up.

use std::ffi::{CStr, CString, c_void};
use std::mem::transmute;
use std::process::Command;

use hsssolve::dense::{self, Complex, MatMut, Matrix};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::hss_apply;
use hsssolve::iterative::{Iteration, Krylov};
use hsssolve::operator::{Op, Operator};

use crate::run::timed;
use crate::support::handle::{Handle, outcome};
use crate::tables::{header, rounded};
use crate::waves::{Run, TOLERANCE, residual};

/// The peer needs far fewer steps, so it is never restarted.
const MOST_STEPS: usize = 300;

type SetUp = unsafe extern "C" fn(side: i32, kernel: *const Complex, b: *const Complex) -> f64;
type Precondition = unsafe extern "C" fn(x: *mut Complex);
type Release = unsafe extern "C" fn();

/// The functions of `benches/sparsifying.c`. Each array that they are given has an entry for each unknown.
struct Peer {
    set_up: SetUp,
    precondition: Precondition,
    release: Release,
}

impl Peer {
    fn build() -> Option<Self> {
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/sparsifying.c");
        let target = concat!(env!("CARGO_TARGET_TMPDIR"), "/sparsifying.so");
        let mut compiler = Command::new("cc");
        compiler.args(["-O3", "-fcx-limited-range", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]);
        compiler.args([source, "-o", target, "-lzmumps_seq", "-lopenblas", "-lm"]);
        compiler.status().ok().filter(|status| status.success())?;
        let library = unsafe { libc::dlopen(CString::new(target).unwrap().as_ptr(), libc::RTLD_NOW) };
        (!library.is_null()).then(|| unsafe {
            let find = |name: &CStr| libc::dlsym(library, name.as_ptr());
            Self {
                set_up: transmute::<*mut c_void, SetUp>(find(c"set_up")),
                precondition: transmute::<*mut c_void, Precondition>(find(c"precondition")),
                release: transmute::<*mut c_void, Release>(find(c"release")),
            }
        })
    }

    fn measure(&self, run: Run) {
        let (medium, n) = (run.medium(), run.side * run.side);
        let (product, f) = (Product(medium.solver(TOLERANCE)), medium.waves(1));
        let (bytes, set_up) = timed(|| {
            let corner = Matrix::from_fn(n, 1, |i, _| f64::from(i == 0).into());
            let kernel = product.0.field_on_grid(corner).unwrap();
            unsafe { (self.set_up)(run.side as i32, kernel.as_slice().as_ptr(), medium.b.as_ptr()) }
        });
        assert!(bytes > 0.0, "the peer's set-up failed with status {bytes}");
        let gmres = Iteration {
            method: Krylov::Gmres { restart: MOST_STEPS },
            matrix: &product,
            preconditioner: Some(self),
            op: Op::Plain,
            tolerance: TOLERANCE,
            max_iterations: MOST_STEPS,
        };
        let mut x = Matrix::zeros(n, 1);
        let ((steps, _), solve) = timed(|| gmres.improve(x.col_mut(0), f.col(0)));
        unsafe { (self.release)() };
        let solver = format!("sparsifying, {steps} steps");
        row(run, &solver, [set_up, solve], bytes / medium.size(), residual(&product.0, x, &f));
    }
}

impl Operator<Complex> for Peer {
    fn multiply(&self, x: MatMut<Complex>, transposed: bool) {
        assert!(!transposed);
        dense::columns(x).for_each(|column| unsafe { (self.precondition)(column.as_mut_ptr()) });
    }
}

struct Product(Handle<Complex>);

impl Operator<Complex> for Product {
    fn multiply(&self, x: MatMut<Complex>, transposed: bool) {
        let op = if transposed { HSS_TRANS } else { HSS_NO_TRANS };
        for column in dense::columns(x) {
            let (n, x) = (column.len() as i64, column.as_mut_ptr().cast());
            outcome(unsafe { hss_apply(self.0.get(), op, 1, x, n, x, n) }).unwrap();
        }
    }
}

fn row(run: Run, solver: &str, [set_up, solve]: [f64; 2], bytes_per_unknown: f64, residual: f64) {
    let Run { medium, side, wavelengths, .. } = run;
    let cells = [set_up, solve, set_up + solve, bytes_per_unknown].map(rounded).join(" | ");
    println!("| {medium} | {side}² | {wavelengths} | {solver} | {cells} | {residual:.0e} |");
}

pub fn compare() {
    let Some(peer) = Peer::build() else {
        return eprintln!("The sparsifying preconditioner needs libmumps-seq-dev and libopenblas-dev.");
    };
    header(
        "medium | grid | wavelengths | solver | set-up (s) | each wave (s) | to the first wave (s) \
         | bytes per unknown | residual",
    );
    for run in [Run::new("tissue", 768, 64.0), Run::new("cavity", 512, 32.0)] {
        peer.measure(run);
        for (solves, solver) in [(1, "hsssolve, one expected solve"), (0, "hsssolve, by default")] {
            let ours = Run { solves, ..run }.spawn().unwrap();
            row(run, solver, [ours.factor, ours.solve], ours.bytes_per_unknown, ours.residual);
        }
    }
}
