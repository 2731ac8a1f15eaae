//! The positions of the unknowns: a regular grid, or any points.
//!
//! Each point has `components` unknowns, and unknown `i + components·p` belongs to point `p`.

use std::sync::Arc;

use dense::Complex;
use runtime::error::{Result, ensure, error};

use super::{Period, Window};

/// No machine holds a factor this large. Below it, no product of sizes overflows.
const MOST_UNKNOWNS: usize = 1 << 40;

/// The most coordinates of a point.
pub const MOST_DIMENSIONS: usize = 8;

/// The most unknowns at a point.
const MOST_COMPONENTS: usize = 64;

/// Point `ix + nx·iy` lies at `origin + (ix, iy) ∘ spacing`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Grid {
    /// `[nx, ny]`.
    pub size: [usize; 2],
    pub origin: [f64; 2],
    pub spacing: [f64; 2],
    pub components: usize,
    pub periods: [Option<Period>; 2],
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
        Ok(Self { size, origin, spacing, components: 1, periods: [None; 2] })
    }

    pub fn points(&self) -> usize {
        self.size[0] * self.size[1]
    }

    pub fn unknowns(&self) -> usize {
        self.components * self.points()
    }

    /// The unknowns in a row, and the rows.
    pub fn extent(&self) -> [usize; 2] {
        [self.components * self.size[0], self.size[1]]
    }

    pub fn is_periodic(&self) -> bool {
        self.periods != [None; 2]
    }

    pub fn period_length(&self, axis: usize) -> Option<f64> {
        self.periods[axis].map(|period| period.steps as f64 * self.spacing[axis])
    }

    /// Whether a box of this `size` goes all the way round along an `axis`, and meets itself.
    pub fn wraps(&self, size: [usize; 2], axis: usize) -> bool {
        self.periods[axis].is_some_and(|period| period.steps == size[axis])
    }

    /// The whole periods that bring an `offset` to at most half of one, and the offset that is left.
    pub fn nearest_image(&self, offset: [f64; 2]) -> ([f64; 2], [f64; 2]) {
        let [x, y] = [0, 1].map(|axis| {
            let Some(length) = self.period_length(axis) else { return (0.0, offset[axis]) };
            let turns = (offset[axis] / length).round_ties_even();
            (turns, offset[axis] - turns * length)
        });
        ([x.0, y.0], [x.1, y.1])
    }

    /// What a field gains over that many periods each way.
    pub fn factor(&self, turns: [f64; 2]) -> Complex {
        self.periods
            .iter()
            .zip(turns)
            .filter_map(|(period, turns)| Some(period.as_ref()?.factor(turns)))
            .product()
    }

    /// The part that a window on its [extent](Self::extent) shows, which may be empty.
    pub fn part(&self, Window { corner, size }: Window) -> Self {
        let [corner, size] = [corner, size].map(|[x, y]| [x / self.components, y]);
        let origin = [0, 1].map(|axis| self.origin[axis] + corner[axis] as f64 * self.spacing[axis]);
        Self { size, origin, ..*self }
    }

    /// The `[ix, iy]` of an unknown.
    pub fn steps(&self, index: usize) -> [isize; 2] {
        let point = index / self.components;
        [point % self.size[0], point / self.size[0]].map(|step| step as isize)
    }

    /// Where an unknown lies.
    pub fn point(&self, index: usize) -> [f64; 2] {
        let steps = self.steps(index);
        [0, 1].map(|axis| self.origin[axis] + steps[axis] as f64 * self.spacing[axis])
    }
}

/// Points in up to [`MOST_DIMENSIONS`] dimensions. They may repeat.
#[derive(Clone, Debug, PartialEq)]
pub struct Points {
    pub dim: usize,
    /// `dim` by `n`.
    pub coords: Arc<Vec<f64>>,
    pub components: usize,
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
        Ok(Self { dim, coords: Arc::new(dense::collect(coords.iter().copied())), components: 1 })
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Geometry {
    Grid(Grid),
    Points(Points),
}

impl Geometry {
    pub fn points(&self) -> usize {
        match self {
            Self::Grid(grid) => grid.points(),
            Self::Points(points) => points.coords.len() / points.dim,
        }
    }

    pub fn components(&self) -> usize {
        match self {
            Self::Grid(Grid { components, .. }) | Self::Points(Points { components, .. }) => *components,
        }
    }

    pub fn unknowns(&self) -> usize {
        self.components() * self.points()
    }

    /// The same points with that many unknowns each.
    pub fn with_components(&self, components: usize) -> Result<Self> {
        ensure!(
            (1..=MOST_COMPONENTS).contains(&components),
            Argument,
            "components is {components}, but must be from 1 to {MOST_COMPONENTS}"
        );
        Ok(match self {
            Self::Grid(grid) => Self::Grid(Grid { components, ..*grid }),
            Self::Points(points) => Self::Points(Points { components, ..points.clone() }),
        })
    }

    /// All unknowns of some points.
    pub fn unknowns_at(&self, points: &[usize]) -> Vec<usize> {
        unknowns_at(points, self.components())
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
            Self::Points(Points { dim, coords: all, components }) => {
                indices.for_each(|index| coords.extend(&all[index / components * dim..][..*dim]))
            }
        }
        coords
    }

    #[inline]
    pub fn coordinate(&self, index: usize, axis: usize) -> f64 {
        match self {
            Self::Grid(grid) => grid.point(index)[axis],
            Self::Points(Points { dim, coords, components }) => coords[index / components * dim + axis],
        }
    }

    /// The first three coordinates of an unknown, with zeros beyond the dimension.
    pub fn point(&self, index: usize) -> [f64; 3] {
        [0, 1, 2].map(|axis| if axis < self.dim() { self.coordinate(index, axis) } else { 0.0 })
    }
}

/// All unknowns of some points.
pub fn unknowns_at(points: &[usize], components: usize) -> Vec<usize> {
    let mut unknowns = dense::room(components * points.len());
    points.iter().for_each(|point| unknowns.extend(components * point..components * (point + 1)));
    unknowns
}

/// The points that some unknowns belong to, in ascending order.
pub struct WholePoints {
    pub points: Vec<usize>,
    components: usize,
}

impl WholePoints {
    pub fn of(unknowns: &[usize], components: usize) -> Self {
        let mut points = dense::collect(unknowns.iter().map(|unknown| unknown / components));
        points.sort_unstable();
        points.dedup();
        Self { points, components }
    }

    pub fn unknowns(&self) -> Vec<usize> {
        unknowns_at(&self.points, self.components)
    }

    /// Where some of its unknowns stand among all of them.
    pub fn places(&self, unknowns: &[usize]) -> Vec<usize> {
        let place = |unknown: &usize| self.points.partition_point(|&point| point < unknown / self.components);
        dense::collect(
            unknowns.iter().map(|unknown| self.components * place(unknown) + unknown % self.components),
        )
    }
}
