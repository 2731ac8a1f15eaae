//! What makes a list of targets unfit.

use runtime::error::{Result, error};
use tree::Geometry;

/// A target within this fraction of a cell from a grid point is that point, rounded differently.
const COINCIDENT: f64 = 1e-9;

/// Fails unless every coordinate is finite.
pub fn check_finite(dim: usize, targets: &[f64]) -> Result<()> {
    targets.iter().position(|x| !x.is_finite()).map_or(Ok(()), |i| {
        Err(error!(
            NotFinite,
            "coordinate {} of target {} is {} (counting from 0)",
            i % dim,
            i / dim,
            targets[i]
        ))
    })
}

/// Fails if a target lies on an unknown, or on its image in a period.
pub fn check_apart(geometry: &Geometry, targets: &[f64]) -> Result<()> {
    let dim = geometry.dim();
    let hit = match geometry {
        Geometry::Grid(grid) => targets.chunks(2).position(|target| {
            (0..2).all(|axis| {
                let (offset, h) = (target[axis] - grid.origin[axis], grid.spacing[axis]);
                let nearest = match grid.periods[axis] {
                    Some(_) => (offset / h).round(),
                    None => (offset / h).round().clamp(0.0, (grid.size[axis] - 1) as f64),
                };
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
