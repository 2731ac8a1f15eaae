//! One step of an ultrasound inversion: a new medium, a ring of sources, and the field at the same ring.

use std::f64::consts::{PI, TAU};
use std::ptr::null;

use hsssolve::dense::{self, Complex, Matrix};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::{
    hss_evaluate_transpose, hss_refactor, hss_set_expected_solves, hss_set_green_kernel, hss_set_tolerance,
    hss_solve,
};

use crate::run::{peak_bytes, timed};
use crate::support::cases::{Point, square};
use crate::support::handle::{Handle, outcome};
use crate::support::truth::{gaps, worst};
use crate::tables::{header, rounded};

const SIDE: usize = 801;
const POINTS_PER_WAVELENGTH: f64 = 4.0;
const TRANSDUCERS: usize = 256;
/// The ring passes just outside the corners of the grid.
const RADIUS: f64 = 1.45;

/// A round body of soft tissue, whose speed of sound varies by a few percent. Each `phase` gives another one.
fn contrast([x, y, _]: Point, phase: f64) -> f64 {
    let body = (1.0 + (40.0 * (0.85 - x.hypot(y))).tanh()) / 2.0;
    body * (0.03 + 0.06 * (17.0 * x + phase).sin() * (13.0 * y - phase).cos())
}

fn new_medium(handle: &mut Handle<Complex>, b: &[Complex]) {
    outcome(unsafe { hss_refactor(handle.edit(), null(), b.as_ptr().cast(), null()) }).unwrap();
}

pub fn step() {
    let (grid, k) = (square([SIDE; 2]), PI * SIDE as f64 / POINTS_PER_WAVELENGTH);
    let [earlier, b]: [Vec<Complex>; 2] = [0.0, 1.0].map(|phase| {
        (0..grid.unknowns()).map(|i| (-k * k * contrast(grid.point(i), phase)).into()).collect()
    });
    let angles = (0..TRANSDUCERS).map(|t| TAU * t as f64 / TRANSDUCERS as f64);
    let ring: Vec<[f64; 2]> = angles.map(|angle| [RADIUS * angle.cos(), RADIUS * angle.sin()]).collect();
    let mut handle = Handle::<Complex>::blank(&grid);
    outcome(hss_set_green_kernel(handle.edit(), HSS_HELMHOLTZ, k, 0.0, 10)).unwrap();
    outcome(hss_set_tolerance(handle.edit(), 1e-6)).unwrap();
    outcome(hss_set_expected_solves(handle.edit(), TRANSDUCERS as i64)).unwrap();
    new_medium(&mut handle, &earlier);

    // An inversion keeps this array from step to step, so its pages are touched beforehand.
    let mut waves = Matrix::from_fn(b.len(), TRANSDUCERS, |_, _| Complex::ONE);
    let (strengths, m, n) = (Matrix::<Complex>::identity(TRANSDUCERS), TRANSDUCERS as i64, b.len() as i64);
    let ((), medium) = timed(|| new_medium(&mut handle, &b));
    let ((), sources) = timed(|| {
        let (u, x) = (strengths.as_slice().as_ptr().cast(), waves.as_mut_slice().as_mut_ptr().cast());
        outcome(unsafe { hss_evaluate_transpose(handle.get(), m, ring.as_ptr().cast(), m, u, m, x, n) })
            .unwrap()
    });
    for wave in dense::columns(waves.view_mut()) {
        wave.iter_mut().zip(&b).for_each(|(value, b)| *value *= -b);
    }
    let (mut residual, x) = (f64::NAN, waves.as_mut_slice().as_mut_ptr().cast());
    let ((), solves) = timed(|| {
        outcome(unsafe { hss_solve(handle.get(), HSS_NO_TRANS, m, x, n, x, n, Some(&mut residual)) }).unwrap()
    });
    let (data, receivers) = timed(|| handle.field(&ring, &waves).unwrap());

    // Source and receiver may change places, and an error in any part of the step would spoil that.
    let reciprocity = worst(&gaps(Matrix::copy_of(data.t()), &data), &data.col_norms());
    header(
        "new medium (s) | sources (s) | solves (s) | receivers (s) | share of sources and receivers | peak (MB) \
         | residual | reciprocity",
    );
    let seconds = [medium, sources, solves, receivers];
    println!(
        "| {} | {:.0}% | {} | {residual:.0e} | {reciprocity:.0e} |",
        seconds.map(rounded).join(" | "),
        100.0 * (sources + receivers) / seconds.iter().sum::<f64>(),
        rounded(peak_bytes() / 1e6)
    );
}
