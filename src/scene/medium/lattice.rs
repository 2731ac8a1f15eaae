//! The scene's box, and square lattices over it.
//!
//! Inside a scene, a position is an offset from the centre of the box, so a box far from the origin loses no digits.

use std::ops::Range;

use dense::{Entry, Matrix};
use runtime::error::{Result, ensure};

pub type Point = [f64; 2];
/// The numbers of a lattice's node along x and y. They may lie beyond the lattice.
pub type Node = [isize; 2];
/// Some of those numbers along x and along y.
pub type Area = [Range<isize>; 2];

/// The box that holds the medium, in the user's coordinates.
#[derive(Clone, Copy)]
pub struct Region {
    low: Point,
    high: Point,
}

impl Region {
    pub fn new(low: Point, high: Point) -> Result<Self> {
        for (axis, name) in ["x", "y"].into_iter().enumerate() {
            let (low, high) = (low[axis], high[axis]);
            ensure!(
                (high - low).is_finite(),
                NotFinite,
                "{name}0 is {low} and {name}1 is {high}, but the box must be finite"
            );
            ensure!(low < high, Argument, "the box is empty: {name}0 is {low}, and {name}1 is {high}");
        }
        Ok(Self { low, high })
    }

    pub fn sides(&self) -> [f64; 2] {
        [0, 1].map(|axis| self.high[axis] - self.low[axis])
    }

    pub fn longer_side(&self) -> f64 {
        let [width, height] = self.sides();
        width.max(height)
    }

    pub fn centre(&self) -> Point {
        [0, 1].map(|axis| self.low[axis].midpoint(self.high[axis]))
    }

    /// The relative error that the rounding of the user's coordinates leaves in a field of the wavenumber `k`.
    pub fn rounding_error(&self, k: f64) -> f64 {
        let farthest = self.low.into_iter().chain(self.high).map(f64::abs).fold(0.0, f64::max);
        f64::EPSILON * farthest * k.max(self.longer_side().recip())
    }

    /// The offset of one of the user's points.
    pub fn offset(&self, point: Point) -> Point {
        let centre = self.centre();
        [point[0] - centre[0], point[1] - centre[1]]
    }

    /// The user's coordinates of an offset in the box. Rounding does not take it outside.
    #[inline]
    pub fn point(&self, offset: Point) -> Point {
        [0, 1].map(|axis| {
            let (low, high) = (self.low[axis], self.high[axis]);
            match 0.5 * low + 0.5 * high + offset[axis] {
                x if x < low => low,
                x if x > high => high,
                x => x,
            }
        })
    }
}

/// Node `[i, j]` lies at `first + spacing · [i, j]`. A *place* is a position in those numbers, which need not be whole.
#[derive(Clone, Copy)]
pub struct Lattice {
    pub first: Point,
    pub spacing: f64,
    pub size: [usize; 2],
}

impl Lattice {
    /// The same extent, with each cell cut into `parts` each way.
    pub fn refined(&self, parts: usize) -> Self {
        Self { spacing: self.spacing / parts as f64, size: self.size.map(|n| (n - 1) * parts + 1), ..*self }
    }

    /// The nodes with these numbers along x and y.
    pub fn window(&self, [across, up]: Area) -> Self {
        let first = self.offset(place_of([across.start, up.start]));
        Self { first, size: [across.len(), up.len()], ..*self }
    }

    /// With `cells` more on each side.
    pub fn padded(&self, cells: usize) -> Self {
        self.window(self.size.map(|n| -(cells as isize)..(n + cells) as isize))
    }

    #[inline]
    pub fn offset(&self, place: Point) -> Point {
        [self.first[0] + self.spacing * place[0], self.first[1] + self.spacing * place[1]]
    }

    #[inline]
    pub fn place(&self, offset: Point) -> Point {
        [(offset[0] - self.first[0]) / self.spacing, (offset[1] - self.first[1]) / self.spacing]
    }

    pub fn nodes(&self) -> usize {
        self.size[0] * self.size[1]
    }

    pub fn holds(&self, node: Node) -> bool {
        (0..2).all(|axis| (0..self.size[axis] as isize).contains(&node[axis]))
    }

    /// Some `values` at its nodes, at those of `other`, a part of the same endless lattice. They are zero where it has none.
    pub fn reframe<T: Entry>(&self, values: &Matrix<T>, other: &Self) -> Matrix<T> {
        let shift = self.place(other.first).map(|x| x.round().clamp(-1e15, 1e15) as isize);
        let [across, up] = [0, 1].map(|axis| {
            let ends = [shift[axis], shift[axis] + other.size[axis] as isize];
            let [start, end] = ends.map(|end| end.clamp(0, self.size[axis] as isize) as usize);
            start..end
        });
        let mut result = Matrix::zeros(other.size[0], other.size[1]);
        if !across.is_empty() && !up.is_empty() {
            let [x, y] = [across.start as isize - shift[0], up.start as isize - shift[1]];
            result.paste(x as usize, y as usize, values.view().get(across, up));
        }
        result
    }
}

#[inline]
pub fn place_of(node: Node) -> Point {
    node.map(|number| number as f64)
}

/// The lower left node of the cell that holds a place.
#[inline]
pub fn cell_of(place: Point) -> Node {
    place.map(|x| x.floor() as isize)
}

/// The nodes from `low` to `high` steps away from `node` each way, row by row.
pub fn around([x, y]: Node, low: isize, high: isize) -> impl Iterator<Item = Node> {
    (y + low..=y + high).flat_map(move |j| (x + low..=x + high).map(move |i| [i, j]))
}

/// The weights of interpolation at a `place` from the `width` nodes around it, and of the derivative there. They start at
/// the node that is returned.
pub fn lagrange(place: f64, width: usize) -> (isize, Vec<[f64; 2]>) {
    let first = place.floor() as isize + 1 - (width / 2) as isize;
    let distances = || (0..width).map(|i| place - first as f64 - i as f64);
    // Each weight is a product of linear factors, which is built up from both ends with its derivative.
    let times = |[value, slope]: [f64; 2], [other, other_slope]: [f64; 2]| {
        [value * other, slope * other + value * other_slope]
    };
    let mut weights = vec![[1.0, 0.0]; width];
    for (i, distance) in distances().enumerate().take(width - 1) {
        weights[i + 1] = times(weights[i], [distance, 1.0].map(|x| x / (i + 1) as f64));
    }
    let mut later = [1.0, 0.0];
    for (i, distance) in distances().enumerate().rev() {
        weights[i] = times(weights[i], later);
        later = times(later, [distance, 1.0].map(|x| -x / (width - i) as f64));
    }
    (first, weights)
}
