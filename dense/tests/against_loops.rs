//! Products, LU and the decompositions against plain loops in double precision, in all four number types.
//!
//! The sizes lie on both sides of each width of vectors, panel and crossover in the code.

use hsssolve_dense::*;

const SIZES: [usize; 12] = [0, 1, 2, 3, 5, 7, 15, 16, 17, 33, 49, 97];

/// Makes a test of a generic function for each number type.
macro_rules! in_all_types {
    ($($test:ident),*) => {$(
        mod $test {
            use super::*;

            #[test]
            fn real() {
                $test::<f64>();
                $test::<f32>();
            }

            #[test]
            fn complex() {
                $test::<Complex>();
                $test::<Complex32>();
            }
        }
    )*};
}

in_all_types!(
    products,
    large_products,
    packed_products,
    lanes,
    lu,
    tall_lu,
    qr,
    interpolation,
    vectors,
    sketch
);

fn wide<T: Scalar>(a: MatRef<T>) -> Matrix<Complex> {
    Matrix::from_fn(a.nrows(), a.ncols(), |i, j| a[(i, j)].to_complex())
}

fn plain_product<A: Scalar, B: Scalar>(a: MatRef<A>, b: MatRef<B>) -> Matrix<Complex> {
    let entry = |i, j| (0..a.ncols()).map(|k| a[(i, k)].to_complex() * b[(k, j)].to_complex()).sum();
    Matrix::from_fn(a.nrows(), b.ncols(), entry)
}

fn plain_sum(a: &Matrix<Complex>, sign: f64, b: &Matrix<Complex>) -> Matrix<Complex> {
    Matrix::from_fn(a.nrows(), a.ncols(), |i, j| a[(i, j)] + sign * b[(i, j)])
}

fn plain_norm<T: Scalar>(values: &[T]) -> f64 {
    values.iter().map(|value| value.to_complex().norm_sqr()).sum::<f64>().sqrt()
}

#[track_caller]
fn assert_close<T: Scalar>(found: &Matrix<T>, known: &Matrix<Complex>, allowed: f64) {
    assert_eq!(found.view().shape(), known.view().shape());
    for (place, (found, known)) in found.as_slice().iter().zip(known.as_slice()).enumerate() {
        let error = (found.to_complex() - known).norm();
        assert!(error <= allowed, "entry {place} is {found} for {known}, which is off by over {allowed:e}");
    }
}

/// The rounding in a sum of that many terms of unit size.
fn rounding<T: Scalar>(terms: usize) -> f64 {
    8.0 * (terms + 1) as f64 * T::EPSILON
}

fn check_products<T: Scalar>(m: usize, n: usize, k: usize, random: &mut Random) {
    let (a, b) = (Matrix::<T>::random(m, k, random), Matrix::<T>::random(k, n, random));
    let (a_by_rows, b_by_rows) = (Matrix::copy_of(a.t()), Matrix::copy_of(b.t()));
    let known = plain_product(a.view(), b.view());
    for (a, b) in [(a.view(), b.view()), (a_by_rows.t(), b.view()), (a.view(), b_by_rows.t())] {
        assert_close(&mul(a, b), &known, rounding::<T>(k));
    }
    assert_close(&adjoint_mul(a_by_rows.conjugate().view(), b.view()), &known, rounding::<T>(k));

    // The rows beside the destination must stay as they are.
    let before = Matrix::<T>::random(m + 3, n, random);
    let mut padded = Matrix::zeros(m + 3, n);
    padded.paste(1, 0, known.view());
    let (mut sum, mut difference) = (before.clone(), before.clone());
    add_mul(sum.rows_mut(1..m + 1), a.view(), b.view());
    sub_mul(difference.rows_mut(1..m + 1), a_by_rows.t(), b.view());
    assert_close(&sum, &plain_sum(&wide(before.view()), 1.0, &padded), rounding::<T>(k));
    assert_close(&difference, &plain_sum(&wide(before.view()), -1.0, &padded), rounding::<T>(k));

    let single = Matrix::<T::Single>::cast(a.view());
    let single_by_rows = Matrix::copy_of(single.t());
    for a in [single.view(), single_by_rows.t()] {
        assert_close(&mul(a, b.view()), &plain_product(a, b.view()), rounding::<T>(k));
    }
}

fn products<T: Scalar>() {
    let random = &mut random(1);
    for m in SIZES {
        for k in SIZES {
            [0, 1, 2, 4, 5, 19].into_iter().for_each(|n| check_products::<T>(m, n, k, random));
        }
    }
}

/// These split themselves over a pool.
fn large_products<T: Scalar>() {
    let random = &mut random(2);
    rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap().install(|| {
        for (m, n, k) in [(531, 67, 131), (45, 601, 170), (1100, 1, 523)] {
            check_products::<T>(m, n, k, random);
        }
        for n in [1, 48, 49, 203] {
            let a = Matrix::<T>::random(n, 210, random);
            let mut square = Matrix::identity(n);
            add_square_mul(&mut square, a.view(), a.t(), true);
            let known = plain_sum(&Matrix::identity(n), 1.0, &plain_product(a.view(), a.t()));
            assert_close(&square, &known, rounding::<T>(210));
        }
    });
}

fn symmetric<T: Scalar>(n: usize, random: &mut Random) -> Matrix<T> {
    let a = Matrix::<T>::random(n, n, random);
    Matrix::from_fn(n, n, |i, j| a[(i.min(j), i.max(j))])
}

fn packed_products<T: Scalar>() {
    let random = &mut random(3);
    for n in (0..36).chain([63, 64, 65]) {
        let a = symmetric::<T::Single>(n, random);
        let same_precision = Square::packed(&Matrix::<T>::cast(a.view()));
        assert_eq!(*Square::packed(&a).full(), a);
        for columns in [1, 4, 5] {
            let (x, before) =
                (Matrix::<T>::random(n, columns, random), Matrix::<T>::random(n, columns, random));
            let known = plain_sum(&wide(before.view()), 1.0, &plain_product(a.view(), x.view()));
            let (mut y, mut mixed) = (before.clone(), before);
            same_precision.add_product(y.view_mut(), x.view(), false);
            Square::packed(&a).add_product(mixed.view_mut(), x.view(), true);
            assert_close(&y, &known, rounding::<T>(n));
            assert_close(&mixed, &known, rounding::<T>(n));
        }
    }
}

fn lanes<T: Scalar>() {
    let random = &mut random(4);
    type Product<'a, V> = &'a dyn Fn(MatMut<V>, MatRef<V>);
    let through_lanes = |x: &Matrix<T>, rows: usize, product: Product<Lanes<T>>| {
        let mut lanes = Matrix::zeros(rows, 1);
        product(lanes.view_mut(), Lanes::pack(x.view(), &vec![0.5; x.ncols()]).view());
        let mut y = Matrix::zeros(rows, x.ncols());
        Lanes::add_to(&mut lanes, y.view_mut(), &vec![2.0; x.ncols()]);
        y
    };
    for m in (1..16).chain([25, 49, 201]) {
        for (k, columns) in [(1, 1), (31, 3), (33, Lanes::<T>::COUNT), (257, Lanes::<T>::COUNT - 1)] {
            let (a, x) = (Matrix::<T::Single>::random(m, k, random), Matrix::<T>::random(k, columns, random));
            let by_rows = Matrix::copy_of(a.t());
            for a in [a.view(), by_rows.t()] {
                let found = through_lanes(&x, m, &|y, x| add_mul(y, a, x));
                assert_close(&found, &plain_product(a, x.view()), rounding::<f32>(k));
            }
        }
        let (a, x) = (symmetric::<T::Single>(m, random), Matrix::<T>::random(m, 7, random));
        let found = through_lanes(&x, m, &|y, x| Square::packed(&a).add_product(y, x, false));
        assert_close(&found, &plain_product(a.view(), x.view()), rounding::<f32>(m));
    }
}

/// The logarithm of the modulus of the determinant and its sign, by elimination with partial pivoting.
fn plain_determinant(mut a: Matrix<Complex>) -> (f64, Complex) {
    let n = a.nrows();
    let (mut log_abs, mut sign) = (0.0, Complex::ONE);
    for k in 0..n {
        let row = (k..n).max_by(|&i, &j| a[(i, k)].norm().total_cmp(&a[(j, k)].norm())).unwrap();
        (0..n).for_each(|j| a.col_mut(j).swap(k, row));
        let pivot = a[(k, k)];
        log_abs += pivot.norm().ln();
        sign *= pivot / pivot.norm() * if row == k { 1.0 } else { -1.0 };
        for j in k + 1..n {
            let share = a[(k, j)] / pivot;
            for i in k + 1..n {
                let change = a[(i, k)] * share;
                a[(i, j)] -= change;
            }
        }
    }
    (log_abs, sign)
}

fn lu<T: Scalar>() {
    let random = &mut random(5);
    for n in SIZES.into_iter().chain([257, 301]) {
        let a = Matrix::<T>::random(n, n, random);
        let (lu, source, _, det) = Lu::of_tall(a.clone()).unwrap();
        let (log_abs, sign) = plain_determinant(wide(a.view()));
        assert!(
            (det.log_abs - log_abs).abs() + (Complex::cis(det.phase) - sign).norm() <= rounding::<T>(n * n)
        );
        let permuted = a.select_rows(&source);
        for (columns, transposed) in [(1, false), (3, true), (6, false), (259, true)] {
            let b = Matrix::<T>::random(n, columns, random);
            let mut x = b.clone();
            lu.solve(&mut x, transposed);
            let largest = x.col_norms().into_iter().fold(1.0, f64::max);
            let image = plain_product(permuted.oriented(transposed), x.view());
            assert_close(&b, &image, largest * rounding::<T>(n));
        }
    }
    let mut singular = Matrix::<T>::random(9, 9, random);
    singular.col_mut(4).fill(T::ZERO);
    assert!(solve(singular, &Matrix::identity(9)).is_none());
}

fn tall_lu<T: Scalar>() {
    let random = &mut random(6);
    for (m, n) in [(3, 0), (2, 1), (17, 5), (97, 33), (600, 259)] {
        let a = Matrix::<T>::random(m, n, random);
        let (_, source, others, _) = Lu::of_tall(a.clone()).unwrap();
        let combined = plain_product(others.view(), a.select_rows(&source[..n]).view());
        assert_close(&a.select_rows(&source[n..]), &combined, 10.0 * rounding::<T>(n));
    }
}

/// A matrix of that rank, whose singular values fall from about one to `least`.
fn graded<T: Scalar>(m: usize, n: usize, rank: usize, least: f64, random: &mut Random) -> Matrix<T> {
    let mut left = Matrix::<T>::random(m, rank, random);
    let weight = |k: usize| least.powf(k as f64 / rank as f64) / (m as f64).sqrt();
    left.scale_cols(&(0..rank).map(weight).collect::<Vec<_>>());
    Matrix::cast(plain_product(left.view(), Matrix::<T>::random(rank, n, random).view()).view())
}

/// Rows, columns and rank. They reach each way to an interpolation, and several rounds and panels of each.
const SHAPES: [(usize, usize, usize); 8] = [
    (1, 1, 1),
    (5, 49, 5),
    (40, 16, 16),
    (60, 33, 12),
    (17, 97, 9),
    (90, 70, 53),
    (70, 1000, 21),
    (330, 301, 205),
];

fn worst_column(a: &Matrix<Complex>) -> f64 {
    (0..a.ncols()).map(|j| plain_norm(a.col(j))).fold(0.0, f64::max)
}

fn qr<T: Scalar>() {
    let random = &mut random(7);
    for (m, n, rank) in SHAPES {
        let a = graded::<T>(m, n, rank, T::EPSILON.powf(0.4), random);
        for threshold in [0.02, 300.0 * T::EPSILON] {
            let PivotedQr { q, r, pivots, rest } = PivotedQr::new(a.clone(), threshold);
            let missed = plain_sum(&wide(a.view()), -1.0, &plain_product(q.view(), r.view()));
            assert!(worst_column(&missed) <= 1.1 * threshold, "{m} by {n} at {threshold:e}");
            assert!(pivots.len() <= rank && pivots.len() + rest.len() == n && rest.is_sorted());
            let gram = plain_product(q.conjugate().t(), q.view());
            assert_close(&Matrix::<T>::identity(pivots.len()), &gram, rounding::<T>(m));
        }
    }
}

fn interpolation<T: Scalar>() {
    let random = &mut random(8);
    for (m, n, rank) in SHAPES {
        let a = graded::<T>(m, n, rank, T::EPSILON.powf(0.4), random);
        for threshold in [0.05, 300.0 * T::EPSILON] {
            let Interpolative { pivots, rest, t } = Interpolative::new(a.clone(), &vec![threshold; n]);
            let combined = plain_product(a.select_cols(&pivots).view(), t.view());
            let missed = plain_sum(&wide(a.select_cols(&rest).view()), -1.0, &combined);
            assert!(worst_column(&missed) <= 1.1 * threshold, "{m} by {n} at {threshold:e}");
            assert!(pivots.len() <= rank && pivots.len() + rest.len() == n && rest.is_sorted());
            assert!(t.as_slice().iter().all(|share| share.abs() < 4.0));
        }
    }
}

fn vectors<T: Scalar>() {
    let random = &mut random(9);
    for n in (0..40).chain([70_001]) {
        let (x, y) = (Matrix::<T>::random(n, 1, random), Matrix::<T>::random(n, 1, random));
        let known = plain_norm(x.col(0));
        assert!((norm(x.col(0)) - known).abs() <= rounding::<f64>(n));
        assert!((lengths(x.view())[0] - known).abs() <= rounding::<f64>(n));
        let inner = plain_product(x.conjugate().t(), y.view())[(0, 0)];
        assert!((dot(x.col(0), y.col(0)).to_complex() - inner).norm() <= rounding::<T>(n));

        let entrywise = |place: &dyn Fn(usize) -> usize| {
            Matrix::from_fn(n, 1, |i, _| y[(i, 0)].to_complex() * x[(place(i), 0)].to_complex())
        };
        let [mut forwards, mut backwards, mut zipped] = [(); 3].map(|()| y.clone());
        multiply_entries(forwards.col_mut(0), x.col(0));
        multiply_entries_backwards(backwards.col_mut(0), x.col(0));
        zip_entries(zipped.view_mut(), x.view(), &|_, y, x| *y *= x);
        assert_close(&forwards, &entrywise(&|i| i), rounding::<T>(1));
        assert_close(&backwards, &entrywise(&|i| n - 1 - i), rounding::<T>(1));
        assert_close(&zipped, &entrywise(&|i| i), rounding::<T>(1));
    }
}

fn sketch<T: Scalar>() {
    let random = &mut random(10);
    for rows in SIZES.into_iter().skip(1) {
        let (a, mix) = (Matrix::<T>::random(rows, 1, random), Mix::draw(11, random));
        let (mut factors, mut found) = (Matrix::<f64>::zeros(1, 11), Matrix::zeros(rows, 11));
        mix.add(3.0, &[1.0], &mut factors);
        mix.add(3.0, a.col(0), &mut found);
        assert_eq!(factors.as_slice().iter().filter(|&&factor| factor != 0.0).count(), 4);
        assert_close(&found, &plain_product(a.view(), factors.view()), rounding::<T>(2));
    }
}

#[test]
fn norms_neither_overflow_nor_vanish() {
    for size in [1e-300, 1e300] {
        assert!((norm(&[3.0 * size, -4.0 * size]) / size - 5.0).abs() < 1e-14);
        assert!((norm(&[Complex::new(3.0 * size, 4.0 * size)]) / size - 5.0).abs() < 1e-14);
    }
    assert!(norm(&[1.0, f64::NAN]).is_nan());
}

#[test]
fn parallel_tasks_keep_their_order_and_report_a_failure() {
    rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap().install(|| {
        assert!(parallel::map(0..1000, |i| i * i).into_iter().eq((0..1000).map(|i| i * i)));
        assert_eq!(parallel::try_map(0..1000, |i| if i == 700 { Err(i) } else { Ok(i) }), Err(700));
        let mut values = [0; 1000];
        parallel::in_runs(&mut values, |run| run.for_each(|(number, value)| *value += number));
        assert!(values.into_iter().eq(0..1000));
    });
}
