//! Users' kernels with components, periods and images, at 1e-10.

use std::f64::consts::PI;

use hsssolve::dense::{Complex, Matrix};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::hss_set_green_kernel;
use hsssolve::tree::{Geometry, Grid};

use crate::run::timed;
use crate::support::cases::{CONVOLUTION, helmholtz};
use crate::support::handle::{Handle, outcome};
use crate::support::media::tissue;
use crate::support::systems::{FREE, Offset, System, cells, coupled_dipoles, sheet};
use crate::tables::{header, rounded};
use crate::waves::{TOLERANCE, residual};

fn row(label: &str, grid: Grid, wavelengths: f64, make: impl FnOnce() -> Handle<Complex>) {
    let wave =
        |i: usize, _| Complex::cis(PI * wavelengths * (0.6 * grid.point(i)[0] + 0.8 * grid.point(i)[1]));
    let f = Matrix::from_fn(grid.unknowns(), 1, wave);
    let (handle, factor) = timed(|| make().factored());
    let (x, solve) = timed(|| handle.solve(HSS_NO_TRANS, f.clone()).unwrap());
    println!(
        "| {label} | {}² | {} | {wavelengths} | {} | {:.0} | {:.0e} |",
        grid.size[0],
        grid.components,
        [factor, solve].map(rounded).join(" | "),
        handle.stat(HSS_STAT_FACTOR_BYTES) / grid.unknowns() as f64,
        residual(&handle, x, &f)
    );
}

fn own(label: &str, system: System<Complex>, wavelengths: f64) {
    row(label, system.grid, wavelengths, || system.solver(TOLERANCE));
}

pub fn table() {
    header(
        "kernel | grid | components | wavelengths | factor (s) | one wave (s) | bytes per unknown | residual",
    );
    for side in [128, 256, 512] {
        own("coupled dipoles", coupled_dipoles(side, 12.0), 12.0);
    }
    let (side, wavelengths) = (96, 8.0);
    let strength = |[x, y]: Offset| (1.0 + 0.3 * (5.0 * x + 3.0 * y).sin()) * 2.0 / side as f64;
    let dipoles = System::new(cells([side; 2], 6, FREE), HSS_TRANSLATION_INVARIANT, sheet(PI * wavelengths));
    own(
        "a sheet of dipoles",
        dipoles.with('b', |at, i, j| (-f64::from(i == j) * strength(at)).into()),
        wavelengths,
    );

    // A whole number of wavelengths in the period would be a Wood anomaly.
    let (side, wavelengths) = (384, 32.3);
    let k = PI * wavelengths;
    let b = |[x, y]: Offset| -k * k * tissue(x, y - 1.0);
    for (label, phase) in [("built in", None), ("with a period", Some(0.0)), ("with a phase too", Some(0.7))]
    {
        let grid = cells([side; 2], 1, [phase, None]);
        row(label, grid, wavelengths, || {
            let mut handle = Handle::blank(&Geometry::Grid(grid));
            outcome(hss_set_green_kernel(handle.edit(), HSS_HELMHOLTZ, k, 0.0, 10)).unwrap();
            let b = (0..grid.points()).map(|i| b(grid.point(i))).collect();
            handle.set_coefficients(&[vec![], b, vec![]]).unwrap();
            handle
        });
    }
    let waves =
        |sign: f64| move |[x, y]: Offset, block: &mut [Complex]| block[0] = helmholtz(k * x.hypot(y)) * sign;
    let free = System::new(cells([side; 2], 1, FREE), CONVOLUTION, waves(1.0)).with('b', |at, _, _| b(at));
    own("Helmholtz from a callback", free.clone(), wavelengths);
    own("over a mirror", free.with_image(waves(-1.0)), wavelengths);
}
