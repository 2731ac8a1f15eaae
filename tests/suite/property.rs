//! Seeded draws of geometries, kernels, borders, stray entries and scales, beside dense LU. `HSS_OK` must mean that the
//! promise holds, and a regular matrix must not be refused.
//!
//! `HSS_TEST_SEEDS=100..2000 cargo test --release property` tries more of them.

use std::f64::consts::TAU;

use hsssolve::dense::{self, Complex, Matrix, Random, Scalar};
use hsssolve::ffi::constants::*;
use hsssolve::tree::{Geometry, Points};
use rand::RngExt;

use crate::support::cases::Case;
use crate::support::everyday::matern;
use crate::support::handle::Handle;
use crate::support::truth::Truth;

/// A matrix is regular if dense LU, before any scaling, leaves less than this of a random right-hand side.
const REGULAR: f64 = 1e-4;

fn pick<V: Copy>(random: &mut Random, choices: &[V]) -> V {
    choices[random.random_range(0..choices.len())]
}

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

/// Turns some unknowns into multipliers, and adds entries between unknowns that have nothing to do with each other.
/// Returns the multipliers.
fn spoil<T: Scalar>(matrix: &mut Matrix<T>, places: &[Vec<f64>], random: &mut Random) -> Vec<usize> {
    let n = places.len();
    let mut set =
        |i: usize, j: usize, value: f64| (matrix[(i, j)], matrix[(j, i)]) = (T::real(value), T::real(value));
    let size = pick(random, &[1e-7, 1e-3, 0.5]);
    for _ in 0..pick(random, &[0, 0, 1, 5, 200]) {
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

fn trial<T: Scalar>(seed: u64) {
    let random = &mut dense::random(seed);
    let n = pick(random, &[40, 300, 700, 1100, 1500]) + random.random_range(0..100);
    let places = places(n, random);
    let (mut matrix, mut symmetric) = kernel_matrix::<T>(&places, random);
    let multipliers = spoil(&mut matrix, &places, random);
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
    let mut handle = Handle::new(&case, tolerance);
    println!("seed {seed}: {n} unknowns at {tolerance:e}");
    if let Err((status, message)) = handle.factor() {
        return assert!(!is_regular && status == HSS_ERR_SINGULAR, "seed {seed} is refused: {message}");
    }
    let truth = Truth::of(&case);
    truth.check_worst(&handle, tolerance);
    truth.check_product(&handle, tolerance);
    let (x, said) = handle.solve_reporting(HSS_NO_TRANS, truth.f.clone()).unwrap();
    assert!(
        truth.backward_error(HSS_NO_TRANS, &x) <= 10.0 * tolerance
            && truth.residual(HSS_NO_TRANS, &x) <= said
    );
}

#[test]
fn a_status_of_ok_keeps_the_promise_and_regular_matrices_get_it() {
    let seeds = std::env::var("HSS_TEST_SEEDS").unwrap_or("0..40".into());
    let (first, end) = seeds.split_once("..").expect("HSS_TEST_SEEDS is a range, such as 0..100");
    for seed in first.parse().unwrap()..end.parse::<u64>().unwrap() {
        if seed % 4 == 3 { trial::<Complex>(seed) } else { trial::<f64>(seed) }
    }
}
