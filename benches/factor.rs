//! Factors the paper's variable-coefficient Laplace problem: `cargo bench -- [SIDE] [TOLERANCE] [dense|compressed]`.

use std::error::Error;
use std::sync::Arc;
use std::time::Instant;

use hsssolve::dense::{self, Matrix};
use hsssolve::factor::{Level, Method};
use hsssolve::operator::{Coefficients, Family, Green, Op, Operator, Source};
use hsssolve::solver::Solver;
use hsssolve::tree::Grid;

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1).filter(|argument| argument != "--bench");
    let side: usize = arguments.next().map_or(Ok(448), |text| text.parse())?;
    let h = 2.0 / side as f64;
    let grid = Grid::new([side; 2], [h / 2.0 - 1.0; 2], [h; 2])?;
    let points = || (0..grid.unknowns()).map(|i| grid.point(i));
    let c: Vec<f64> =
        points().map(|[x, y]| 1.0 + 0.5 * (-(x - 0.3).powi(2) - (y - 0.6).powi(2)).exp()).collect();
    let mut solver = Solver::new(grid);
    let problem = solver.edit();
    problem.tolerance = arguments.next().map_or(Ok(1e-10), |text| text.parse())?;
    problem.method = match arguments.next().as_deref() {
        None => Method::Auto,
        Some("dense") => Method::DenseBlock,
        Some("compressed") => Method::CompressedBlock,
        Some(other) => return Err(format!("unknown method {other}").into()),
    };
    // The paper's kernel has no correction and the other sign, so this matrix is minus the paper's.
    let mut source = Green { family: Family::Laplace, k: 0.0.into(), order: 4 }.source(&grid)?;
    if let Source::Kernel { stencil, .. } = &mut source {
        *stencil = None;
    }
    problem.source = Some(source);
    problem.coefficients = Arc::new(Coefficients::new([Some(&[-1.0]), Some(&c), Some(&c)])?);

    let start = Instant::now();
    solver.factor()?;
    let factor = solver.factored()?;
    println!("N {}, factor {:.2?}, {} bytes", grid.unknowns(), start.elapsed(), factor.bytes);
    let smooth =
        Matrix::from_vec(c.len(), 1, points().map(|[x, y]| (3.0 * x).cos() + (2.0 * y).sin()).collect());
    for (name, f) in [("random", Matrix::random(c.len(), 1, &mut dense::random(1))), ("smooth", smooth)] {
        let (mut x, start) = (f.clone(), Instant::now());
        solver.apply(factor, Op::Plain, x.view_mut())?;
        let time = start.elapsed();
        println!(
            "{name}: solve {time:.2?}, true residual {:.1e}",
            solver.matrix()?.residual(&x, &f, Op::Plain).norm() / f.norm()
        );
    }
    println!("{}", Level::HEADER);
    factor.levels.iter().for_each(|level| println!("{level}"));
    Ok(())
}
