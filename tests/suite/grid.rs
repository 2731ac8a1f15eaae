//! Translation-invariant kernels on grids.

use hsssolve::dense::{self, Complex, Scalar};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::*;
use hsssolve::plan::{Crossover, Method, Repertoire};
use hsssolve::tree::{Geometry, Grid};
use rand::RngExt;

use crate::support::cases::*;
use crate::support::handle::{Handle, outcome};
use crate::support::truth::{OPS, Truth, check, error_by_fft};

/// Small boxes already take the low-rank and the compressed form.
const EARLY: Crossover = Crossover { dense: 60, low_rank: 220, pivoted: 200, interface: 90, modes: 0 };

fn early<T: Scalar>(case: &Case<T>, tolerance: f64) -> Handle<T> {
    with_crossover(case, tolerance, EARLY)
}

pub fn with_crossover<T: Scalar>(case: &Case<T>, tolerance: f64, crossover: Crossover) -> Handle<T> {
    let mut handle = Handle::new(case, tolerance);
    match handle.edit().unwrap() {
        hss_solver::Real(solver) => solver.edit().method = Method::Direct(Repertoire::Fixed(crossover)),
        hss_solver::Complex(solver) => solver.edit().method = Method::Direct(Repertoire::Fixed(crossover)),
    }
    handle
}

/// Columns of the report.
const TRANSFER_RANK: usize = 4;
const HSS_RANK: usize = 5;
pub const MODES: usize = 6;

/// How many levels of the report have something in a column.
pub fn levels_with<T: Scalar>(handle: &Handle<T>, column: usize) -> usize {
    handle.report().lines().skip(1).filter(|line| line.split_whitespace().nth(column) != Some("0")).count()
}

#[test]
fn seeded_sizes_cells_and_coefficients() {
    fn test<T: Scalar>(seed: u64) {
        let mut random = dense::random(seed);
        let size = [0, 1].map(|_| random.random_range(1..36));
        let grid = Grid::new(size, [0.0; 2], [0.03, 0.03 * [1.0, 0.2, 7.0][seed as usize % 3]]).unwrap();
        let (drift, tolerance) = (0.05 * (seed % 2) as f64, 10f64.powi(-2 - seed as i32));
        let kernel = move |t: Point, s: Point| {
            let r = distance(t, s);
            T::from_complex(Complex::new(r.ln() + drift * (t[0] - s[0]) / r / r, libm::j0(3.0 * r)) * 1e-3)
        };
        let flags = if drift == 0.0 { CONVOLUTION } else { HSS_TRANSLATION_INVARIANT };
        let case = Case::kernel(Geometry::Grid(grid), flags, kernel)
            .with("b", |[_, y, _]| if y < 0.2 { T::ZERO } else { T::random(&mut random) })
            .with("c", |_| T::random(&mut random));
        let (truth, handle) = (Truth::of(&case), Handle::new(&case, tolerance).factored());
        truth.check_inverse(&handle, tolerance);
        truth.check_product(&handle, 1e-14);
        truth.check_determinant(&handle, 10.0 * tolerance * case.size() as f64);
    }
    (0..11).for_each(test::<f64>);
    (0..11).for_each(test::<Complex>);
}

#[test]
fn compressed_blocks_through_several_levels() {
    fn test<T: Scalar>(case: Case<T>, tolerance: f64) {
        let (truth, mut handle) = (Truth::of(&case), early(&case, tolerance).factored());
        assert!(levels_with(&handle, HSS_RANK) >= 3, "{}", handle.report());
        assert_eq!(handle.stat(HSS_STAT_PASSES), 1.0);
        truth.check_inverse(&handle, tolerance);
        truth.check_determinant(&handle, 10.0 * tolerance * case.size() as f64);
        outcome(hss_compress(handle.edit())).unwrap();
        truth.check_product(&handle, tolerance);
    }
    test(variable_laplace(53), 1e-12);
    test(constant_laplace(56), 1e-10);
    test(scatterer(50, 4.0), 1e-9);
    test(lopsided::<f64>([61, 43]), 1e-10);
    test(lopsided::<Complex>([41, 57]), 1e-7);
}

/// Factors a weakly coupled case in one plain pass. Also returns how many levels are modal, and how many not.
fn weak<T: Scalar>(case: &Case<T>, tolerance: f64) -> (Handle<T>, [usize; 2]) {
    let handle = with_crossover(case, tolerance, Crossover { modes: 900, ..EARLY }).factored();
    assert!(handle.report() != early(case, tolerance).factored().report());
    assert_eq!([HSS_STAT_PASSES, HSS_STAT_PIVOTED].map(|stat| handle.stat(stat)), [1.0, 0.0]);
    let levels = [MODES, TRANSFER_RANK].map(|column| levels_with(&handle, column));
    (handle, levels)
}

#[test]
fn smooth_coefficients_share_their_modes() {
    fn test<T: Scalar>(case: Case<T>, tolerance: f64) {
        let (truth, (handle, [modal, others])) = (Truth::of(&case), weak(&case, tolerance));
        assert!(modal >= 5 && others == 0, "{}", handle.report());
        truth.check_inverse(&handle, tolerance);
        truth.check_determinant(&handle, 1e3 * tolerance);
    }
    test(variable_laplace(57), 1e-6);
    test(constant_laplace(50).with("b", |_| 0.02), 1e-10);
    // In so small a grid even random coefficients fit one basis.
    let mut random = dense::random(8);
    test(constant_laplace(44).with("b", |_| 0.02 * f64::random(&mut random)), 1e-10);
    test(lopsided::<f64>([61, 43]), 1e-5);
    test(lopsided::<Complex>([41, 57]), 1e-4);
}

#[test]
fn rough_coefficients_keep_modes_of_their_own() {
    fn test<T: Scalar>(case: Case<T>, least_modal: usize) {
        let (handle, [modal, others]) = weak(&case, 1e-11);
        assert!(modal >= least_modal && others >= 2, "{}", handle.report());
        assert!(OPS.into_iter().all(|op| error_by_fft(&handle, &case.geometry, op) <= 1e-10));
        let [ours, plain] = [handle, early(&case, 1e-13).factored()].map(|handle| handle.log_determinant().0);
        assert!((ours - plain).abs() <= 1e-8, "log determinants {ours} and {plain}");
    }
    let mut random = dense::random(8);
    let mut noise = |size: f64| size * f64::random(&mut random);
    test(constant_laplace(112).with("b", |_| noise(2e-3)), 0);
    test(lopsided::<Complex>([112, 112]).with("b", |_| noise(5e-3).into()), 0);
    // This is smooth within a leaf, but not within a larger box.
    test(constant_laplace(168).with("b", |[x, y, _]| 5e-3 * (70.0 * x * y).sin()), 1);
}

#[test]
fn compressed_blocks_with_awkward_input() {
    let mut random = dense::random(1);
    let cases = [
        Case::radial([400, 7], laplace),
        Case::radial([2, 1300], laplace).with("b", |[_, y, _]| 30.0 * y),
        constant_laplace(50).with("b", |[x, y, _]| if x * x + y * y < 0.4 { -40.0 } else { 0.0 }),
        constant_laplace(50)
            .with("b", |_| 20.0 * f64::random(&mut random))
            .with("c", |_| f64::random(&mut random)),
        constant_laplace(50).with("b", |_| 0.0),
    ];
    for (case, tolerance) in cases.iter().zip([1e-10, 1e-11, 1e-10, 1e-8, 1e-10]) {
        Truth::of(case).check_inverse(&early(case, tolerance).factored(), tolerance);
    }
    let (case, truth) = (&cases[3], Truth::of(&cases[3]));
    [1e-1, 1e-3, 1e-6, 1e-13]
        .into_iter()
        .for_each(|tolerance| truth.check_inverse(&early(case, tolerance).factored(), tolerance));
}

#[test]
fn each_method_keeps_the_promise_on_a_larger_grid() {
    let case = Case::radial([231, 220], laplace).with("b", |[x, y, _]| (40.0 * x * y).sin());
    for (method, compressed) in [(HSS_METHOD_DENSE_BLOCK, false), (HSS_METHOD_COMPRESSED_BLOCK, true)] {
        let mut handle = Handle::new(&case, 1e-10);
        outcome(hss_set_method(handle.edit(), method)).unwrap();
        handle.factor().unwrap();
        assert_eq!(levels_with(&handle, HSS_RANK) > 0, compressed);
        assert_eq!(handle.stat(HSS_STAT_PATH), HSS_PATH_GRID.into());
        assert!(error_by_fft(&handle, &case.geometry, HSS_NO_TRANS) <= 1e-9);
    }
}

#[test]
fn thirty_two_wavelengths() {
    let case = scatterer(112, 32.0);
    let mut handle = Handle::new(&case, 1e-8);
    outcome(hss_set_method(handle.edit(), HSS_METHOD_COMPRESSED_BLOCK)).unwrap();
    assert!(error_by_fft(&handle.factored(), &case.geometry, HSS_CONJ_TRANS) <= 1e-7);
}

#[test]
fn constant_coefficients_share_their_boxes() {
    let [small, large] = [112, 448]
        .map(|side| Handle::new(&constant_laplace(side), 1e-6).factored().stat(HSS_STAT_FACTOR_BYTES));
    assert!(large < 10.0 * small, "{small} bytes grow to {large}");
}

#[test]
fn kernels_that_are_not_greens_functions() {
    let kernels: [fn(f64) -> f64; 5] = [
        |r| 1.0 / r,
        |r| (-5.0 * r).exp() / r,
        |r| (-30.0 * r * r).exp(),
        |r| (1.0 - 3.0 * r).max(0.0).powi(4),
        |r| r * r * r.ln(),
    ];
    for kernel in kernels {
        let case = Case::radial([47, 52], kernel).with("b", |_| 2.0);
        let truth = Truth::of(&case);
        [Handle::new(&case, 1e-10), early(&case, 1e-10)]
            .into_iter()
            .for_each(|handle| truth.check_inverse(&handle.factored(), 1e-10));
    }
}

#[test]
fn first_kind_equations_and_extreme_scales() {
    let h: f64 = 2.0 / 48.0;
    check(&constant_laplace(48).with("a", |_| h * h * laplace(0.27 * h)), 1e-10);
    check(&constant_laplace(48).with("a", |_| 0.0), 1e-10);
    check(&variable_laplace(40).with("a", |_| 1e-150).with("b", |_| 1e-150), 1e-10);
    check(&variable_laplace(40).with("b", |_| 1e100).with("c", |_| 1e-100), 1e-10);
    check(&variable_laplace(40).with("ab", |[x, ..]| 10f64.powf(6.0 * x)), 1e-10);
    let grid = Geometry::Grid(Grid::new([40, 45], [1e-6; 2], [1e-9; 2]).unwrap());
    check(&Case::kernel(grid, CONVOLUTION, |t, s| 1e-4 * distance(t, s).ln()), 1e-10);
}

#[test]
fn a_stencil_is_seen_on_both_paths() {
    let (side, radius) = (45, 3);
    let weights: Vec<f64> = (0..49).map(|i| 0.02 * f64::from(i * i % 11 - 5)).collect();
    let mut case = variable_laplace(side);
    let truth = Truth::from_entries(&case.geometry, |i, j| {
        let [dx, dy] =
            [(i % side + radius).wrapping_sub(j % side), (i / side + radius).wrapping_sub(j / side)];
        let correction = if dx < 7 && dy < 7 { weights[dx + 7 * dy] } else { 0.0 };
        case.entry(i, j) + case.coefficients[1][i] * correction * case.coefficients[2][j]
    });
    for flags in [CONVOLUTION, HSS_SYMMETRIC] {
        case.flags = flags;
        let mut handle = early(&case, 1e-10);
        outcome(unsafe { hss_set_stencil(handle.edit(), radius as i32, weights.as_ptr().cast()) }).unwrap();
        truth.check_product(&handle, 1e-10);
        truth.check_inverse(&handle.factored(), 1e-10);
    }
}

#[test]
fn refinement_reaches_the_tolerance_in_many_columns() {
    let case = lopsided::<Complex>([33, 40]);
    let (mut truth, handle) = (Truth::of(&case), Handle::new(&case, 1e-6).factored());
    truth.f = dense::Matrix::random(case.size(), 37, &mut dense::random(2));
    truth.check_inverse(&handle, 1e-6);
    OPS.into_iter()
        .for_each(|op| assert!(truth.residual(op, &handle.solve(op, truth.f.clone()).unwrap()) <= 1e-6));
}

#[test]
fn the_bits_do_not_depend_on_the_threads() {
    let case = variable_laplace(60);
    let f = crate::support::truth::vectors(&case.geometry);
    for (tolerance, crossover) in [(1e-10, Some(EARLY)), (1e-6, None)] {
        let [one, three] = [1, 3].map(|threads| {
            let mut handle = crossover.map_or_else(
                || Handle::new(&case, tolerance),
                |crossover| with_crossover(&case, tolerance, crossover),
            );
            outcome(hss_set_threads(handle.edit(), threads)).unwrap();
            handle.factored().apply_inverse(HSS_NO_TRANS, f.clone()).unwrap()
        });
        assert!(one == three);
    }
}
