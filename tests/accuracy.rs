//! The factor and the FFT product against the dense matrix, over seeded sizes, cells and coefficients.

use std::sync::Arc;

use hsssolve::dense::{self, Complex, Matrix, Scalar, mul};
use hsssolve::factor::Method;
use hsssolve::operator::{BlockFn, Callback, Coefficients, Flags, Op, Operator, Source};
use hsssolve::solver::Solver;
use hsssolve::tree::Grid;
use rand::RngExt;

fn kernel<T: Scalar>(dx: f64, dy: f64, drift: f64) -> T {
    let r = dx.hypot(dy);
    T::from_complex(Complex::new(r.ln() + drift * dx / r / r, libm::j0(3.0 * r)) * 1e-3)
}

fn factor<T: Scalar>(
    grid: Grid,
    drift: f64,
    [a, b, c]: &[Vec<T>; 3],
    tolerance: f64,
    method: Method,
) -> Solver<T> {
    let block: Box<BlockFn<f64, T>> = Box::new(move |targets, sources, out| {
        let pairs = sources.chunks(2).flat_map(|s| targets.chunks(2).map(move |t| (t, s)));
        out.iter_mut().zip(pairs).for_each(|(out, (t, s))| *out = kernel(t[0] - s[0], t[1] - s[1], drift));
        0
    });
    let flags = Flags { symmetric: drift == 0.0, translation_invariant: true, ..Flags::default() };
    let mut solver = Solver::new(grid);
    let problem = solver.edit();
    problem.source = Some(Source::Kernel { callback: Callback::new(block, flags), stencil: None });
    problem.coefficients = Arc::new(Coefficients::new([Some(a), Some(b), Some(c)]).unwrap());
    (problem.tolerance, problem.method) = (tolerance, method);
    solver.factor().unwrap();
    solver
}

fn vectors<T: Scalar>(n: usize) -> [Matrix<T>; 2] {
    [
        Matrix::random(n, 1, &mut dense::random(3)),
        Matrix::from_fn(n, 1, |i, _| (4.0 * i as f64 / n as f64).cos().into()),
    ]
}

fn against_dense<T: Scalar>(seed: u64) {
    let mut random = dense::random(seed);
    let size = [0, 1].map(|_| random.random_range(1..36));
    let grid = Grid::new(size, [0.0; 2], [0.03, 0.03 * [1.0, 0.2, 7.0][seed as usize % 3]]).unwrap();
    let (n, drift, tolerance) = (grid.unknowns(), 0.05 * (seed % 2) as f64, 10f64.powi(-2 - seed as i32));
    let mut rough =
        |from: usize| (0..n).map(|i| if i < from { T::ZERO } else { T::random(&mut random) }).collect();
    let all @ [a, b, c] = &[vec![T::ONE; n], rough(n / 3), rough(0)];
    let solver = factor(grid, drift, all, tolerance, Method::Auto);
    let matrix = Matrix::from_fn(n, n, |i, j| {
        let (t, s) = (grid.point(i), grid.point(j));
        if i == j { a[i] } else { b[i] * kernel(t[0] - s[0], t[1] - s[1], drift) * c[j] }
    });
    let (inverse, conjugate) = (solver.factored().unwrap(), matrix.conjugate());
    for f in vectors::<T>(n) {
        for (op, dense) in
            [(Op::Plain, matrix.view()), (Op::Transpose, matrix.t()), (Op::Adjoint, conjugate.t())]
        {
            let x = inverse.apply(&f, op);
            let (mut residual, mut gap) = (mul(dense, x.view()), solver.matrix().unwrap().apply(&x, op));
            gap.add_scaled(-1.0, &residual);
            residual.add_scaled(-1.0, &f);
            assert!(gap.norm() < 1e-13 * x.norm(), "seed {seed}");
            // The diagonal shows that the norm of A is at least one.
            assert!(residual.norm() <= 10.0 * tolerance * (x.norm() + f.norm()), "seed {seed}");
        }
    }
    let (_, det) = dense::solve(matrix, &Matrix::zeros(n, 0)).unwrap();
    assert!((det.log_abs - inverse.log_det.log_abs).abs() < 10.0 * tolerance * n as f64);
}

#[test]
fn seeded_problems_match_the_dense_matrix() {
    (0..11).for_each(against_dense::<f64>);
    (0..11).for_each(against_dense::<Complex>);
}

#[test]
fn compressed_blocks_keep_the_promise() {
    let grid = Grid::new([231, 220], [0.0; 2], [0.01; 2]).unwrap();
    let n = grid.unknowns();
    let solver = factor(
        grid,
        0.0,
        &[vec![1.0], (0..n).map(|i| (i % 7) as f64 / 20.0).collect(), vec![1.0]],
        1e-9,
        Method::CompressedBlock,
    );
    let inverse = solver.factored().unwrap();
    assert!(inverse.levels.iter().any(|level| level.to_string().contains("compressed")));
    for f in vectors::<f64>(n) {
        let x = inverse.apply(&f, Op::Plain);
        assert!(solver.matrix().unwrap().residual(&x, &f, Op::Plain).norm() <= 1e-8 * (x.norm() + f.norm()));
    }
}
