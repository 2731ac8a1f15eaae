//! The positions of the unknowns: a regular grid, or any points.

use runtime::error::{Result, ensure, error};

use super::Window;

/// No machine holds a factor this large. Below it, no product of sizes overflows.
const MOST_UNKNOWNS: usize = 1 << 40;

/// The most coordinates of a point.
pub const MOST_DIMENSIONS: usize = 8;

/// Unknown `ix + nx·iy` lies at `origin + (ix, iy) ∘ spacing`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Grid {
    /// `[nx, ny]`.
    pub size: [usize; 2],
    pub origin: [f64; 2],
    pub spacing: [f64; 2],
}

impl Grid {
    pub fn new(size: [usize; 2], origin: [f64; 2], spacing: [f64; 2]) -> Result<Self> {
        for (axis, name) in ["x", "y"].into_iter().enumerate() {
            let (n, start, h) = (size[axis], origin[axis], spacing[axis]);
            ensure!(n > 0, Argument, "n{name} is 0, but a grid needs at least one point each way");
            ensure!(start.is_finite(), NotFinite, "{name}0 is {start}, but must be finite");
            ensure!(h.is_finite(), NotFinite, "h{name} is {h}, but must be finite");
            ensure!(h > 0.0, Argument, "h{name} is {h}, but must be positive");
            let end = start + (n - 1) as f64 * h;
            ensure!(end.is_finite(), NotFinite, "the grid's last point overflows in {name}");
            let distinct = n == 1 || h > f64::EPSILON * start.abs().max(end.abs());
            ensure!(distinct, Argument, "h{name} = {h:e} is lost in rounding beside {name}0 = {start:e}");
        }
        let [nx, ny] = size;
        let fits = nx.checked_mul(ny).is_some_and(|n| n <= MOST_UNKNOWNS);
        ensure!(fits, Argument, "nx = {nx} times ny = {ny} is more than 2^40 unknowns");
        Ok(Self { size, origin, spacing })
    }

    pub fn unknowns(&self) -> usize {
        self.size[0] * self.size[1]
    }

    /// The part that a window shows, which may be empty.
    pub fn part(&self, window: Window) -> Self {
        let origin = [0, 1].map(|axis| self.origin[axis] + window.corner[axis] as f64 * self.spacing[axis]);
        Self { size: window.size, origin, ..*self }
    }

    /// `[ix, iy]`.
    pub fn steps(&self, index: usize) -> [isize; 2] {
        [index % self.size[0], index / self.size[0]].map(|step| step as isize)
    }

    pub fn point(&self, index: usize) -> [f64; 2] {
        let steps = self.steps(index);
        [0, 1].map(|axis| self.origin[axis] + steps[axis] as f64 * self.spacing[axis])
    }
}

/// Points in up to [`MOST_DIMENSIONS`] dimensions. They may repeat.
#[derive(Debug, PartialEq)]
pub struct Points {
    pub dim: usize,
    /// `dim` by `n`.
    pub coords: Vec<f64>,
}

impl Points {
    pub fn check_dim(dim: i64) -> Result<()> {
        let known = (1..=MOST_DIMENSIONS as i64).contains(&dim);
        ensure!(known, Argument, "dim is {dim}, but must be from 1 to {MOST_DIMENSIONS}");
        Ok(())
    }

    pub fn new(dim: usize, coords: &[f64]) -> Result<Self> {
        Self::check_dim(dim as i64)?;
        ensure!(!coords.is_empty(), Argument, "n is 0, but a tree needs at least one point");
        ensure!(coords.len().is_multiple_of(dim), Argument, "coords does not hold whole points");
        for (i, x) in coords.iter().enumerate() {
            let (axis, point) = (i % dim, i / dim);
            // Differences of coordinates must not overflow either.
            ensure!(
                (2.0 * x).is_finite(),
                NotFinite,
                "coordinate {axis} of point {point} is {x:e} (counting from 0)"
            );
        }
        Ok(Self { dim, coords: dense::collect(coords.iter().copied()) })
    }
}

#[derive(Debug, PartialEq)]
pub enum Geometry {
    Grid(Grid),
    Points(Points),
}

impl Geometry {
    pub fn unknowns(&self) -> usize {
        match self {
            Self::Grid(grid) => grid.unknowns(),
            Self::Points(points) => points.coords.len() / points.dim,
        }
    }

    /// Fails with a message about `what`, unless this is a grid.
    pub fn grid(&self, what: &str) -> Result<&Grid> {
        match self {
            Self::Grid(grid) => Ok(grid),
            Self::Points(_) => Err(error!(Unsupported, "{what} needs a tree from hss_tree_create_grid")),
        }
    }

    pub fn dim(&self) -> usize {
        match self {
            Self::Grid(_) => 2,
            Self::Points(points) => points.dim,
        }
    }

    /// The positions of some unknowns, `dim` by their number.
    pub fn coords(&self, indices: impl ExactSizeIterator<Item = usize>) -> Vec<f64> {
        let mut coords = dense::room(self.dim() * indices.len());
        match self {
            Self::Grid(grid) => indices.for_each(|index| coords.extend(grid.point(index))),
            Self::Points(Points { dim, coords: all }) => {
                indices.for_each(|index| coords.extend(&all[index * dim..][..*dim]))
            }
        }
        coords
    }

    #[inline]
    pub fn coordinate(&self, index: usize, axis: usize) -> f64 {
        match self {
            Self::Grid(grid) => grid.point(index)[axis],
            Self::Points(Points { dim, coords }) => coords[index * dim + axis],
        }
    }

    /// The first three coordinates of an unknown, with zeros beyond the dimension.
    pub fn point(&self, index: usize) -> [f64; 3] {
        [0, 1, 2].map(|axis| if axis < self.dim() { self.coordinate(index, axis) } else { 0.0 })
    }
}
