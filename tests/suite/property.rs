//! Seeded draws of geometries, kernels, borders, stray entries, scales and media, beside the dense matrix.
//! `HSS_OK` must mean that the promise holds, and a regular matrix must not be refused.
//!
//! `HSS_TEST_SEEDS=100..2000 cargo test --release property` tries more of them.

use std::f64::consts::TAU;
use std::ops::Range;

use hsssolve::dense::{self, Complex, Matrix, Random, Scalar};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::hss_set_expected_solves;
use hsssolve::tree::{Geometry, Points};
use rand::RngExt;

use crate::support::cases::Case;
use crate::support::drawn::{Drawn, draw, pick, seeds};
use crate::support::everyday::matern;
use crate::support::handle::{Handle, outcome};
use crate::support::truth::Truth;

/// A matrix is regular if dense LU, before any scaling, leaves less than this of a random right-hand side.
const REGULAR: f64 = 1e-4;

/// The coordinates that the kernel sees.
fn places(n: usize, random: &mut Random) -> Vec<Vec<f64>> {
    let (shape, dim) = (random.random_range(0..7), pick(random, &[1, 1, 2, 2, 3, 5, 8]));
    let place = |i: usize| {
        let (t, mut draw) = (i as f64 / n as f64, || random.random::<f64>());
        match shape {
            0 => vec![(TAU * t).cos() * (1.0 + 0.3 * (5.0 * TAU * t).cos()), (TAU * t).sin()],
            1 => vec![(3.0 * t).min(1.0), (3.0 * t - 1.0).clamp(0.0, 1.0) - (3.0 * t - 2.0).max(0.0) / 2.0],
            2 => vec![t.powi(5)],
            3 => (0..dim)
                .map(|axis| ((i + axis) % 4) as f64 + draw() * [1e-6, 1e-3, 0.1, 1.0][i % 4])
                .collect(),
            4 => vec![(200.0 * draw()).round() / 40.0, (i % 3) as f64 / 10.0],
            _ => (0..dim).map(|axis| draw() * 0.2f64.powi(axis as i32 * (shape - 5))).collect(),
        }
    };
    (0..n).map(place).collect()
}

/// The matrix, and whether it is symmetric.
fn kernel_matrix<T: Scalar>(places: &[Vec<f64>], random: &mut Random) -> (Matrix<T>, bool) {
    let kernels: [fn(f64) -> f64; 8] = [
        matern,
        |r| (-r).exp(),
        |r| (-r * r).exp(),
        |r| (1.0 - r).max(0.0).powi(4) * (1.0 + 4.0 * r),
        |r| (-r / 3.0 - 2.0 * (4.0 * r).sin().powi(2)).exp(),
        |r| -r,
        |r| 1e-3 * (r + 1e-9).ln(),
        |r| 1.0 / (1.0 + r * r),
    ];
    let (kernel, length) = (pick(random, &kernels), pick(random, &[0.02, 0.1, 0.5, 2.0]));
    let (nugget, skew) = (pick(random, &[1.0, 0.05, 1e-3, 1e-6]), pick(random, &[0.0, 0.0, 0.3]));
    let matrix = Matrix::from_fn(places.len(), places.len(), |i, j| {
        let r = places[i].iter().zip(&places[j]).map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt() / length;
        let wave = if T::IS_COMPLEX { Complex::cis(r / 2.0) } else { Complex::ONE };
        T::from_complex(
            wave * kernel(r) * (1.0 + skew * (places[i][0] - places[j][0]))
                + if i == j { nugget } else { 0.0 },
        )
    });
    (matrix, skew == 0.0)
}

/// Turns some unknowns into multipliers, and adds one of those counts of `strays`: entries between unknowns that have
/// nothing to do with each other. Returns the multipliers.
fn spoil<T: Scalar>(
    matrix: &mut Matrix<T>,
    places: &[Vec<f64>],
    strays: &[usize],
    random: &mut Random,
) -> Vec<usize> {
    let n = places.len();
    let mut set =
        |i: usize, j: usize, value: f64| (matrix[(i, j)], matrix[(j, i)]) = (T::real(value), T::real(value));
    let size = pick(random, &[1e-7, 1e-3, 0.5]);
    for _ in 0..pick(random, strays) {
        let i = random.random_range(0..n);
        set(i, (i + random.random_range(1..n)) % n, size);
    }
    let multipliers: Vec<usize> =
        (0..pick(random, &[0, 0, 1, 3])).map(|k| (k * n + random.random_range(0..n)) / 3).collect();
    for (k, &multiplier) in multipliers.iter().enumerate() {
        for (i, place) in places.iter().enumerate() {
            let regressor = [1.0, place[0], f64::from(u8::from(i % 97 == 3))][k];
            set(i, multiplier, if multipliers.contains(&i) { 0.0 } else { regressor });
        }
    }
    multipliers
}

/// Returns whether there is a factor, and its check was sampled.
fn trial<T: Scalar>(seed: u64, check: i32) -> bool {
    let random = &mut dense::random(seed);
    let n = pick(random, &[40, 300, 700, 1100, 1500]) + random.random_range(0..100);
    let places = places(n, random);
    let (mut matrix, mut symmetric) = kernel_matrix::<T>(&places, random);
    // A sample does not promise to find a stray entry.
    let strays: &[usize] = if check == HSS_CHECK_SAMPLED { &[0] } else { &[0, 0, 1, 5, 200] };
    let multipliers = spoil(&mut matrix, &places, strays, random);
    let f = Matrix::random(n, 1, random);
    let by_lu = dense::solve(matrix.clone(), &f);
    let is_regular = by_lu.as_ref().is_some_and(|(x, _)| {
        let mut residual = dense::mul(matrix.view(), x.view());
        residual.add_scaled(-1.0, &f);
        residual.norm() < REGULAR * f.norm()
    });

    let mut scales = |decades: f64| {
        (0..n).map(|_| 10f64.powf(decades * random.random_range(-1.0..1.0))).collect::<Vec<_>>()
    };
    let (ones, wide, other) = (scales(0.0), scales(8.0), scales(5.0));
    let kinds: Vec<f64> = (0..n).map(|i| [1e5, 1e-3][i % 2]).collect();
    let heavy: Vec<f64> = (0..n).map(|i| if multipliers.contains(&i) { 1e8 } else { 1.0 }).collect();
    let [rows, cols] = pick(
        random,
        &[[&ones; 2], [&heavy; 2], [&wide, &ones], [&ones, &wide], [&wide, &other], [&kinds; 2]],
    );
    matrix.scale_rows(rows);
    matrix.scale_cols(cols);
    symmetric &= rows == cols;

    let units: Vec<f64> = places[0].iter().map(|_| pick(random, &[1.0, 1.0, 1e-4, 1e5])).collect();
    let coords: Vec<f64> =
        places.iter().flat_map(|place| place.iter().zip(&units).map(|(x, unit)| x * unit)).collect();
    let geometry = Geometry::Points(Points::new(units.len(), &coords).unwrap());
    let case = Case::entries(geometry, if symmetric { HSS_SYMMETRIC } else { 0 }, move |i, j| matrix[(i, j)]);
    let tolerance = pick(random, &[1e-3, 1e-6, 1e-10, 1e-10, 1e-13]);
    let mut handle = Handle::new(&case, tolerance).with_check(check);
    println!("seed {seed}: {n} unknowns at {tolerance:e}");
    if let Err((status, message)) = handle.factor() {
        assert!(!is_regular && status == HSS_ERR_SINGULAR, "seed {seed} is refused: {message}");
        return false;
    }
    let truth = Truth::of(&case);
    truth.check_worst(&handle, tolerance);
    truth.check_product(&handle, tolerance);
    let (x, said) = handle.solve_reporting(HSS_NO_TRANS, truth.f.clone()).unwrap();
    assert!(
        truth.backward_error(HSS_NO_TRANS, &x) <= 10.0 * tolerance
            && truth.residual(HSS_NO_TRANS, &x) <= said
    );
    handle.stat(HSS_STAT_FULLY_CHECKED) == 0.0
}

/// Returns how many of the factors had a sampled check.
fn trials(usual: Range<u64>, check: i32) -> usize {
    let is_sampled =
        |&seed: &u64| if seed % 4 == 3 { trial::<Complex>(seed, check) } else { trial::<f64>(seed, check) };
    seeds(usual).filter(is_sampled).count()
}

#[test]
fn a_status_of_ok_keeps_the_promise_and_regular_matrices_get_it() {
    assert_eq!(trials(0..40, HSS_CHECK_AUTO), 0);
}

#[test]
fn the_sampled_check_keeps_it_too() {
    assert!(trials(40..56, HSS_CHECK_SAMPLED) > 0);
}

#[test]
fn drawn_media_keep_it_on_the_grid_path() {
    for seed in seeds(0..24) {
        let Drawn { medium, rule, tolerance, solves, label } = draw(seed, 44);
        println!("seed {seed}: {label}");
        let mut handle = medium.solver_with(rule, tolerance);
        outcome(hss_set_expected_solves(handle.edit(), solves as i64)).unwrap();
        let (truth, handle) = (medium.truth(rule), handle.factored());
        truth.check_worst(&handle, tolerance);
        truth.check_product(&handle, tolerance);
        let x = handle.solve(HSS_NO_TRANS, truth.f.clone()).unwrap();
        // The test's own product is rounded too.
        assert!(
            truth.residual(HSS_NO_TRANS, &x) <= tolerance + 1e-14 * truth.norm * x.norm() / truth.f.norm()
        );
    }
}
