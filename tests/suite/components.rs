//! Several unknowns at a point.

use std::ptr::{null, null_mut};
use std::sync::atomic::Ordering::Relaxed;

use hsssolve::dense::{self, Complex, Matrix, Scalar, mul};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::*;
use hsssolve::plan::{Crossover, Method, Repertoire};
use hsssolve::tree::Geometry;
use rand::RngExt;

use crate::files::scratch;
use crate::support::cases::CONVOLUTION;
use crate::support::handle::{Handle, addresses, outcome, refused};
use crate::support::systems::*;
use crate::support::truth::{OPS, Truth, error_by_fft, gap, vectors};

/// Holds a system to every promise of a solver that needs no targets.
#[track_caller]
pub fn check<T: Scalar>(system: &System<T>, tolerance: f64) -> (Handle<T>, Truth<T>) {
    let (truth, handle) = (system.truth(), system.solver(tolerance).factored());
    let is_on_grid = system.flags & HSS_TRANSLATION_INVARIANT != 0 && !system.as_points;
    assert_eq!(handle.stat(HSS_STAT_PATH) as i32, if is_on_grid { HSS_PATH_GRID } else { HSS_PATH_GENERAL });
    truth.check_worst(&handle, tolerance);
    truth.check_product(&handle, if is_on_grid { 1e-13 } else { tolerance });
    truth.check_determinant(&handle, 10.0 * tolerance * truth.f.nrows() as f64);
    for op in OPS.into_iter().filter(|_| is_on_grid) {
        assert!(truth.residual(op, &handle.solve(op, truth.f.clone()).unwrap()) <= 1.01 * tolerance + 1e-13);
    }
    (handle, truth)
}

/// Makes small boxes take every form.
pub fn with_all_forms<T: Scalar>(mut handle: Handle<T>) -> Handle<T> {
    let crossover = Crossover { dense: 90, low_rank: 260, pivoted: 200, interface: 110, modes: 0 };
    match handle.edit().unwrap() {
        hss_solver::Real(solver) => solver.edit().method = Method::Direct(Repertoire::Fixed(crossover)),
        hss_solver::Complex(solver) => solver.edit().method = Method::Direct(Repertoire::Fixed(crossover)),
    }
    handle
}

/// Points in the grid's cells, around it and beyond a period, all above `y = 0`.
pub fn targets(count: usize) -> Vec<Offset> {
    let mut random = dense::random(8);
    (0..count).map(|_| [random.random_range(-3.5..3.5), random.random_range(0.0..3.0)]).collect()
}

/// Holds the sums to their promise, both ways. Returns the share of the pairs that the way to the targets asked about.
#[track_caller]
pub fn check_fields<T: Scalar>(system: &System<T>, count: usize, tolerance: f64) -> f64 {
    let (handle, targets, x) = (system.solver(tolerance), targets(count), vectors(&system.geometry()));
    let (matrix, before) = (system.field_matrix(&targets), system.asked.load(Relaxed));
    assert!(gap(handle.field(&targets, &x).unwrap(), &mul(matrix.view(), x.view())) <= 10.0 * tolerance);
    let asked = system.asked.load(Relaxed) - before;
    let u = Matrix::from_fn(matrix.nrows(), 2, |i, j| T::real(((i * i * j) as f64).cos()));
    let found = handle.sum(hss_evaluate_transpose, &targets, &u, x.nrows()).unwrap();
    assert!(gap(found, &mul(matrix.t(), u.view())) <= 10.0 * tolerance);
    asked as f64 / (count * system.grid.points()) as f64
}

/// A saved factor gives the same bits.
pub fn check_file<T: Scalar>(name: &str, saved: &Handle<T>, f: &Matrix<T>) {
    let path = scratch(name).join("factor");
    saved.save(&path).unwrap();
    let loaded = Handle::<T>::load(&path).unwrap();
    assert_eq!(loaded.stat(HSS_STAT_COMPONENTS), saved.stat(HSS_STAT_COMPONENTS));
    for op in OPS {
        assert!(loaded.apply_inverse(op, f.clone()).unwrap() == saved.apply_inverse(op, f.clone()).unwrap());
        assert!(loaded.solve(op, f.clone()).unwrap() == saved.solve(op, f.clone()).unwrap());
    }
}

#[test]
fn seeded_sizes_orders_and_paths() {
    fn test<T: Scalar>(seed: u64) {
        let mut random = dense::random(seed);
        let order = [2, 3, 5, 24][seed as usize % 4];
        let size = [0, 1].map(|_| random.random_range(1..=(1300_usize / order).isqrt()));
        let flags = if seed % 3 == 2 { 0 } else { HSS_TRANSLATION_INVARIANT };
        let mut system = System::<T>::new(cells(size, order, FREE), flags, screened(0.5)).rough(3.0);
        system.as_points = seed % 6 == 5;
        if seed.is_multiple_of(2) {
            let weights = (0..9 * order * order).map(|_| T::random(&mut random).times(0.01 / order as f64));
            system.stencil = Some((1, weights.collect()));
        }
        let (handle, truth) = check(&system, 10f64.powi(-3 - seed as i32 % 9));
        check_file(&format!("components {seed}"), &handle, &truth.f);
    }
    (0..9).for_each(test::<f64>);
    (9..15).for_each(test::<Complex>);
}

#[test]
fn every_form_serves_flow_dipoles_and_a_sheet() {
    fn test<T: Scalar>(system: System<T>) {
        let (_, truth) = check(&system, 1e-10);
        let mut handle = with_all_forms(system.solver(1e-7)).factored();
        truth.check_worst(&handle, 1e-7);
        outcome(hss_compress(handle.edit())).unwrap();
        truth.check_product(&handle, 1e-7);
    }
    test(System::new(cells([31, 27], 2, FREE), CONVOLUTION, stokeslet).rough(300.0));
    test(coupled_dipoles(28, 2.0));
    test(System::new(cells([11, 9], 6, FREE), HSS_TRANSLATION_INVARIANT, sheet(6.0)).rough(-0.1));
}

#[test]
fn blocks_may_be_singular_or_constant() {
    let flow = || System::new(cells([24, 22], 2, FREE), CONVOLUTION, stokeslet);
    let along = |[x, y]: Offset, i: usize| (3.0 * x * y + 1.5 * i as f64).cos();
    let swap = |_, i, j| f64::from(i != j);
    for flags in [CONVOLUTION, HSS_SYMMETRIC] {
        let flow = || System { flags, ..flow() };
        // Fibres resist a flow in one direction only.
        check(&flow().with('b', |at, i, j| 200.0 * along(at, i) * along(at, j)), 1e-10);
        check(&flow().with('b', |_, _, j| 50.0 * j as f64).with('c', |_, i, j| f64::from(i > j)), 1e-10);
        check(&flow().with('a', swap).with('b', |_, i, j| (1 + i + 2 * j) as f64), 1e-10);
        check(
            &flow().with('a', |_, i, j| f64::from(i + j == 0)).with('b', |_, i, j| f64::from(i == j)),
            1e-8,
        );
    }
}

#[test]
fn unlike_units_cost_nothing_and_lose_nothing() {
    let unit = |component: usize| [1e-7, 1e5][component % 2];
    for flags in [HSS_TRANSLATION_INVARIANT, 0] {
        let grid = cells([30, 26], 2, FREE);
        let kernel = move |offset, block: &mut [f64]| {
            stokeslet(offset, block);
            (0..4).for_each(|at| block[at] *= unit(at) / unit(at / 2));
        };
        let drag = |[x, _]: Offset, i, j| f64::from(i == j) * (100.0 + 50.0 * x);
        let (plain, truth) = check(&System::new(grid, flags, stokeslet).with('b', drag), 1e-10);
        let scaled = System::new(grid, flags, kernel).with('b', drag).solver(1e-10).factored();
        let convert = |x: &Matrix<f64>, power: i32| {
            Matrix::from_fn(x.nrows(), 2, |i, j| x[(i, j)] * unit(i).powi(power))
        };
        let x = convert(&scaled.apply_inverse(HSS_NO_TRANS, convert(&truth.f, 1)).unwrap(), -1);
        assert!(truth.backward_error(HSS_NO_TRANS, &x) < 1e-8);
        assert!(scaled.stat(HSS_STAT_FACTOR_BYTES) < 1.5 * plain.stat(HSS_STAT_FACTOR_BYTES));
    }
}

#[test]
fn a_large_grid_takes_a_coarse_factor_and_a_new_medium() {
    let system = coupled_dipoles(96, 5.0);
    let (mut handle, geometry) = (system.solver(1e-10), system.geometry());
    let mut estimate = 0;
    outcome(hss_set_expected_solves(handle.edit(), 1)).unwrap();
    outcome(hss_estimate_memory(handle.get(), Some(&mut estimate))).unwrap();
    handle.factor().unwrap();
    assert!(handle.stat(HSS_STAT_PASSES) > 1.0 && handle.stat(HSS_STAT_FACTOR_BYTES) < estimate as f64);
    OPS.into_iter().for_each(|op| assert!(error_by_fft(&handle, &geometry, op) < 1e-9));
    let (changed, asked) = (system.clone().rough(-0.6), system.asked.load(Relaxed));
    let [a, b, c] = addresses(&changed.blocks);
    outcome(unsafe { hss_refactor_blocks(handle.edit(), a, b, c) }).unwrap();
    assert_eq!(system.asked.load(Relaxed), asked);
    let f = vectors(&geometry);
    let x = handle.solve(HSS_TRANS, f.clone()).unwrap();
    assert!(gap(changed.solver(1e-10).apply(HSS_TRANS, x).unwrap(), &f) < 1.1e-10);
    outcome(hss_set_memory_limit(handle.edit(), 1 << 20)).unwrap();
    refused(handle.factor(), HSS_ERR_MEMORY, "limit");
}

#[test]
fn fields_have_every_component() {
    let flow = System::new(cells([100, 90], 2, FREE), CONVOLUTION, stokeslet);
    assert!(check_fields(&flow.clone().rough(1.0), 700, 1e-6) < 0.6);
    check_fields(&flow.with('c', |[x, _], i, j| f64::from(i == j) * [x, 1e6][i]), 200, 1e-10);
    let mut small = System::new(cells([17, 20], 6, FREE), HSS_TRANSLATION_INVARIANT, sheet(6.0)).rough(1.0);
    let x = vectors(&small.geometry());
    assert!(gap(small.solver(1e-10).field_on_grid(x.clone()).unwrap(), &small.field_on_grid(&x)) < 1e-13);
    small.as_points = true;
    assert!(check_fields(&small, 90, 1e-13) < 1.1);
}

#[test]
fn a_built_in_kernel_acts_on_each_component() {
    let [single, triple] = [1, 3].map(|order| {
        let geometry = Geometry::Grid(cells([30, 25], order, FREE));
        let mut handle = Handle::<Complex>::blank(&geometry);
        outcome(hss_set_green_kernel(handle.edit(), HSS_HELMHOLTZ, 8.0, 0.0, 8)).unwrap();
        let c = (0..geometry.unknowns()).map(|i| Complex::new(-20.0, geometry.point(i)[0])).collect();
        handle.set_coefficients(&[vec![], vec![], c]).unwrap();
        (handle.factored(), vectors::<Complex>(&geometry))
    });
    let second = |x: &Matrix<Complex>| x.select_rows(&(1..x.nrows()).step_by(3).collect::<Vec<_>>());
    let (x, targets) = (second(&triple.1), targets(80));
    let compare = |found: Matrix<Complex>, known| assert!(gap(second(&found), &known) < 1e-8);
    compare(triple.0.solve(0, triple.1.clone()).unwrap(), single.0.solve(0, x.clone()).unwrap());
    compare(
        triple.0.sum(hss_field, &targets, &triple.1, 240).unwrap(),
        single.0.sum(hss_field, &targets, &x, 80).unwrap(),
    );
    let angles = [[0.1], [2.0]];
    compare(
        triple.0.sum(hss_far_field, &angles, &triple.1, 6).unwrap(),
        single.0.sum(hss_far_field, &angles, &x, 2).unwrap(),
    );
}

#[test]
fn wrong_counts_shapes_and_flags_are_refused() {
    let (mut tree, mut solver) = (null_mut(), null_mut());
    outcome(hss_tree_create_grid(4, 4, 0.0, 0.0, 1.0, 1.0, Some(&mut tree))).unwrap();
    let tree = unsafe { Box::from_raw(tree) };
    for components in [-1, 0, 65, i32::MAX] {
        let status = hss_solver_create_vector(Some(&tree), HSS_REAL, components, Some(&mut solver));
        refused(outcome(status), HSS_ERR_ARGUMENT, "components");
    }
    let system = System::<f64>::new(cells([12, 10], 2, FREE), HSS_TRANSLATION_INVARIANT, screened(1.0));
    let (mut handle, x) = (system.solver(1e-8), vectors::<f64>(&system.geometry()));
    refused(handle.sum(hss_evaluate, &[[5.0; 2]; 3], &x, 4), HSS_ERR_ARGUMENT, "ldu");
    let short = Matrix::zeros(4, 2);
    refused(handle.sum(hss_evaluate_transpose, &[[5.0; 2]; 3], &short, 240), HSS_ERR_ARGUMENT, "ldu");
    let mut b = vec![0.0; 480];
    b[479] = f64::NAN;
    let status = unsafe { hss_set_block_coefficients(handle.edit(), null(), b.as_ptr().cast(), null()) };
    refused(outcome(status), HSS_ERR_NOT_FINITE, "b[479]");
    // Each entry is even in the offset, but the block is not its own transpose.
    let triangular = |[x, y]: Offset, block: &mut [f64]| {
        block.copy_from_slice(&[1.0, 0.5, 0.0, 1.0].map(|v| v / x.hypot(y)))
    };
    for flags in [CONVOLUTION, HSS_SYMMETRIC] {
        refused(
            System::new(system.grid, flags, triangular).solver(1e-8).factor(),
            HSS_ERR_ARGUMENT,
            "HSS_SYMMETRIC",
        );
    }
    refused(
        system.with('a', |_, _, _| 1.0).with('b', |_, _, _| 0.0).solver(1e-8).factor(),
        HSS_ERR_SINGULAR,
        "singular",
    );
}
