use dense::{Complex, Matrix, Scalar, add_mul, mul};

use super::{Hss, LowRank, Pair, Resolvent};

/// A logarithmic kernel on a line, with a drift that breaks its symmetry.
fn kernel<T: Scalar>(n: usize, drift: f64) -> Matrix<T> {
    Matrix::from_fn(n, n, |i, j| {
        let r = ((i.abs_diff(j) as f64) + 0.2) / n as f64;
        let value = Complex::new(-r.ln() + drift * (i as f64 - j as f64).atan(), (3.0 * r).cos());
        T::from_complex(value / n as f64)
    })
}

fn compress<T: Scalar>(a: &Matrix<T>, symmetric: bool) -> Hss<T> {
    let n = a.nrows();
    if n <= 40 {
        return Hss::leaf(a.clone());
    }
    let blocks = [0..n / 2, n / 2..n].map(Vec::from_iter).map(|half| a.select(&half, &half));
    let mut rest = a.clone();
    rest.add_scaled(-1.0, &Matrix::block_diagonal(blocks[0].view(), blocks[1].view()));
    let mut hss = Hss::merge(blocks.map(|block| compress(&block, symmetric)));
    let term = LowRank::from_products(n, 1e-13, symmetric, |x, transposed| mul(rest.oriented(transposed), x));
    hss.add(term, 1e-13, symmetric);
    hss
}

fn distance<T: Scalar>(mut a: Matrix<T>, b: &Matrix<T>) -> f64 {
    a.add_scaled(-1.0, b);
    a.norm() / b.norm()
}

fn for_each_kind(real: fn(f64), complex: fn(f64)) {
    [0.0, 0.7].into_iter().for_each(|drift| [real, complex].iter().for_each(|test| test(drift)));
}

#[test]
fn products_match_and_ranks_stay_low() {
    fn test<T: Scalar>(drift: f64) {
        let a = kernel::<T>(601, drift);
        let mut hss = compress(&a, drift == 0.0);
        assert!(hss.max_rank() < 75, "rank {}", hss.max_rank());
        hss.seal(drift == 0.0);
        assert!(hss.bytes() < a.bytes() / 2);
        for (columns, transposed) in [(1, false), (2, true), (9, false), (9, true)] {
            let x = Matrix::<T>::random(601, columns, &mut dense::random(1));
            assert!(
                distance(hss.apply(x.view(), transposed), &mul(a.oriented(transposed), x.view())) < 1e-11
            );
        }
    }
    for_each_kind(test::<f64>, test::<Complex>);
}

#[test]
fn restriction_and_update_match_dense_arithmetic() {
    fn test<T: Scalar>(drift: f64) {
        let a = kernel::<T>(400, drift);
        let indices: Vec<usize> = (0..400).filter(|i| (i % 3 > 0 && *i < 170) || *i > 390).collect();
        let mut hss = compress(&a, drift == 0.0).restrict(&indices);
        let mut expected = a.select(&indices, &indices);
        assert!(distance(hss.to_dense(), &expected) < 1e-11);

        let [left, right] =
            [2, 3].map(|seed| Matrix::<T>::random(indices.len(), 3, &mut dense::random(seed)));
        hss.add(LowRank::from_factors(&left, &right, false), 1e-13, false);
        add_mul(expected.view_mut(), left.view(), right.t());
        assert!(distance(hss.to_dense(), &expected) < 1e-12);
        assert_eq!(hss.restrict(&[]).order(), 0);
    }
    for_each_kind(test::<f64>, test::<Complex>);
}

/// Holds the resolvent to dense LU, for two lines of points side by side. `across` is `G` between them, and
/// `block` is `A` on each.
fn check_resolvent<T: Scalar>(across: &Matrix<T>, block: &Matrix<T>, symmetric: bool) {
    // The lines alternate in stretches that match the leaves of G.
    let (n, line, along) = (2 * block.nrows(), |i: usize| i / 20 % 2, |i: usize| i / 40 * 20 + i % 20);
    let entry = |m: &Matrix<T>, wanted: bool, i, j| {
        if (line(i) == line(j)) == wanted { m[(along(i), along(j))] } else { T::ZERO }
    };
    let g = Matrix::from_fn(n, n, |i, j| entry(across, false, i, j));
    let mut system = Matrix::identity(n);
    add_mul(system.view_mut(), g.view(), Matrix::from_fn(n, n, |i, j| entry(block, true, i, j)).view());
    let (expected, expected_det) = dense::solve(system, &g).unwrap();

    let positions = (0..n).map(|i| line(i) * n / 2 + along(i)).collect();
    let a = Pair { blocks: [0, 1].map(|_| compress(block, symmetric)), positions };
    let (z, det) = Resolvent { threshold: 1e-13, symmetric }.of(&compress(&g, symmetric), a).unwrap();
    assert!(distance(z.to_dense(), &expected) < 1e-9);
    assert!((det.log_abs - expected_det.log_abs).abs() < 1e-9);
    assert!((det.phase - expected_det.phase).cos() > 1.0 - 1e-12);
}

#[test]
fn the_resolvent_matches_dense_lu() {
    fn test<T: Scalar>(drift: f64) {
        let mut block = kernel::<T>(160, -2.0 * drift);
        block.scale(5.0);
        check_resolvent(&kernel(160, drift), &block, drift == 0.0);
    }
    for_each_kind(test::<f64>, test::<Complex>);
}

#[test]
fn the_resolvent_survives_singular_halves() {
    // With this constant `A`, constants on the first half of each line are a null vector of that half.
    let (across, half) = (kernel::<f64>(160, 0.0), Vec::from_iter(0..80));
    let sum: f64 = across.select(&half, &half).as_slice().iter().sum();
    for offset in [0.0, 1e-12, 1e-9, 1e-6, 1e-3] {
        check_resolvent(&across, &Matrix::from_fn(160, 160, |_, _| (1.0 + offset) / sum), true);
    }
}
