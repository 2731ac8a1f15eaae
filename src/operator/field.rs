//! The field of a density at targets away from the unknowns, by direct summation.

use dense::{MatRef, Matrix, Scalar, add_mul, join};

use super::{BlockFn, Callback, Coefficient};
use crate::error::{Result, error};
use crate::runtime::Job;
use crate::tree::Geometry;

/// Entries in one call of the kernel.
const BLOCK: usize = 1 << 15;
/// A target within this fraction of a cell from a grid point is that point, rounded differently.
const COINCIDENT: f64 = 1e-9;

/// `Σⱼ K(target, xⱼ) cⱼ densityⱼ` for each target and each column of `density`.
pub fn evaluate<T: Scalar>(
    job: &Job,
    geometry: &Geometry,
    kernel: &Callback<BlockFn<f64, T>>,
    c: &Coefficient<T>,
    targets: &[f64],
    density: MatRef<T>,
) -> Result<Matrix<T>> {
    let dim = geometry.dim();
    check_targets(geometry, targets)?;
    // A scatterer often fills a small part of its grid.
    let charged = |&j: &usize| c.at(j) != T::ZERO && density.row(j).iter().any(|&value| value != T::ZERO);
    let sources = dense::collect((0..geometry.unknowns()).filter(charged));
    let charges =
        Matrix::from_fn(sources.len(), density.ncols(), |i, j| c.at(sources[i]) * density[(sources[i], j)]);
    let block =
        |targets: &[f64], sources: &[f64]| kernel.session(job, || kernel.block(dim, targets, sources));
    sum(&block, dim, targets, &geometry.coords(sources.iter().copied()), charges.view())
}

/// Halves the longer list of points until the block is small.
fn sum<T: Scalar>(
    block: &(impl Fn(&[f64], &[f64]) -> Result<Matrix<T>> + Sync),
    dim: usize,
    targets: &[f64],
    sources: &[f64],
    charges: MatRef<T>,
) -> Result<Matrix<T>> {
    let (m, n) = (targets.len() / dim, sources.len() / dim);
    if m * n <= BLOCK {
        let mut field = Matrix::zeros(m, charges.ncols());
        add_mul(field.view_mut(), block(targets, sources)?.view(), charges);
        return Ok(field);
    }
    if m > n {
        let (t0, t1) = targets.split_at(m / 2 * dim);
        let half = |targets| sum(block, dim, targets, sources, charges);
        let (first, second) = join(usize::MAX, || half(t0), || half(t1));
        return Ok(Matrix::stack(&[first?.view(), second?.view()]));
    }
    let ((s0, s1), (q0, q1)) = (sources.split_at(n / 2 * dim), charges.split_at_row(n / 2));
    let (first, second) =
        join(usize::MAX, || sum(block, dim, targets, s0, q0), || sum(block, dim, targets, s1, q1));
    let mut field = first?;
    field.add_scaled(1.0, &second?);
    Ok(field)
}

fn check_targets(geometry: &Geometry, targets: &[f64]) -> Result<()> {
    let dim = geometry.dim();
    if let Some(i) = targets.iter().position(|x| !x.is_finite()) {
        return Err(error!(
            NotFinite,
            "coordinate {} of target {} is {} (counting from 0)",
            i % dim,
            i / dim,
            targets[i]
        ));
    }
    let hit = match geometry {
        Geometry::Grid(grid) => targets.chunks(2).position(|target| {
            (0..2).all(|axis| {
                let (offset, h) = (target[axis] - grid.origin[axis], grid.spacing[axis]);
                let nearest = (offset / h).round().clamp(0.0, (grid.size[axis] - 1) as f64);
                (offset - nearest * h).abs() <= COINCIDENT * h + 2.0 * f64::EPSILON * target[axis].abs()
            })
        }),
        Geometry::Points(points) => {
            targets.chunks(dim).position(|target| points.coords.chunks(dim).any(|point| point == target))
        }
    };
    hit.map_or(Ok(()), |t| {
        let target = &targets[t * dim..][..dim];
        Err(error!(
            Argument,
            "target {t} (counting from 0), at {target:?}, lies on an unknown, where the kernel may be singular"
        ))
    })
}
