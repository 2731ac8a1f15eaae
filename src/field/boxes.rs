//! A binary tree of boxes over a grid. All boxes of a level have one shape, so the last ones overhang the grid.

use std::ops::Range;

use tree::Grid;

use super::Point;

/// The most points in a leaf: about twice the skeleton of a Green's function, so that leaves compress.
const LEAF: usize = 128;
/// A point is far from a box when it lies this many of the box's radii from its centre. A smaller number
/// gives each target fewer boxes with larger skeletons. Their product is least about here.
const SEPARATION: f64 = 1.8;

/// A grid point, by its steps from the origin or from the corner of a box.
pub type Steps = [usize; 2];

/// One box.
#[derive(Clone, Copy)]
pub struct Tile {
    /// The leaves have level 0.
    pub level: usize,
    pub corner: Steps,
}

pub struct Tiling {
    pub grid: Grid,
    /// The points each way in a box of each level.
    pub shapes: Vec<Steps>,
}

impl Tiling {
    pub fn new(grid: Grid) -> Self {
        let (mut leaf, mut cuts) = (grid.size, vec![]);
        while leaf[0] * leaf[1] > LEAF {
            let [width, height] = [0, 1].map(|axis| (leaf[axis] - 1) as f64 * grid.spacing[axis]);
            let axis = usize::from(height >= width);
            leaf[axis] = leaf[axis].div_ceil(2);
            cuts.push(axis);
        }
        let mut shapes = vec![leaf];
        for &axis in cuts.iter().rev() {
            leaf[axis] *= 2;
            shapes.push(leaf);
        }
        Self { grid, shapes }
    }

    pub fn root(&self) -> Tile {
        Tile { level: self.shapes.len() - 1, corner: [0, 0] }
    }

    /// The steps from the first half of a box of `level` to the second.
    pub fn shift(&self, level: usize) -> Steps {
        [0, 1].map(|axis| self.shapes[level][axis] - self.shapes[level - 1][axis])
    }

    pub fn halves(&self, tile: Tile) -> [Tile; 2] {
        [tile.corner, add(tile.corner, self.shift(tile.level))]
            .map(|corner| Tile { level: tile.level - 1, corner })
    }

    /// How many of a box's points lie within the grid, each way.
    pub fn extent(&self, tile: Tile) -> Steps {
        [0, 1].map(|axis| {
            self.shapes[tile.level][axis].min(self.grid.size[axis].saturating_sub(tile.corner[axis]))
        })
    }

    /// For each row of a box within the grid: its places among the box's points, and its unknowns.
    pub fn rows(&self, tile: Tile) -> Vec<[Range<usize>; 2]> {
        let ([width, height], [left, bottom]) = (self.extent(tile), tile.corner);
        let starts = |y: usize| [self.shapes[tile.level][0] * y, left + self.grid.size[0] * (bottom + y)];
        (0..height).map(|y| starts(y).map(|start| start..start + width)).collect()
    }

    /// How many boxes of `level` meet the grid, each way.
    pub fn counts(&self, level: usize) -> Steps {
        [0, 1].map(|axis| self.grid.size[axis].div_ceil(self.shapes[level][axis]))
    }

    pub fn offset(&self, steps: Steps) -> Point {
        [0, 1].map(|axis| steps[axis] as f64 * self.grid.spacing[axis])
    }

    /// The point that lies `steps` from a box's corner.
    pub fn point(&self, tile: Tile, steps: Steps) -> Point {
        let offset = self.offset(add(tile.corner, steps));
        [0, 1].map(|axis| self.grid.origin[axis] + offset[axis])
    }

    /// The point of a box that is nearest to `target`, or to the image of it that a period brings closest.
    pub fn nearest(&self, tile: Tile, target: Point) -> Point {
        let (centre, offset) = (self.centre(tile.level), self.offset_from_centre(tile)(target));
        let steps = [0, 1].map(|axis| {
            let cells = (centre[axis] + offset[axis]) / self.grid.spacing[axis];
            (cells.round() as usize).min(self.extent(tile)[axis] - 1)
        });
        self.point(tile, steps)
    }

    /// The distance of `target` from the grid's nearest point.
    pub fn gap(&self, target: Point) -> f64 {
        let nearest = self.nearest(self.root(), target);
        length(self.grid.nearest_image([target[0] - nearest[0], target[1] - nearest[1]]).1)
    }

    fn offset_from_centre(&self, tile: Tile) -> impl Fn(Point) -> Point + use<> {
        let (grid, corner, centre) = (self.grid, self.point(tile, [0, 0]), self.centre(tile.level));
        move |point| grid.nearest_image([0, 1].map(|axis| point[axis] - corner[axis] - centre[axis])).1
    }

    /// The offset of the centre of a box of `level` from its corner.
    pub fn centre(&self, level: usize) -> Point {
        self.offset(self.shapes[level].map(|side| side - 1)).map(|side| side / 2.0)
    }

    /// The distance from the centre of a box of `level` at which points become far.
    pub fn reach(&self, level: usize) -> f64 {
        SEPARATION * length(self.offset(self.shapes[level])) / 2.0
    }

    /// The test of whether a point is far from a box, and from its images in the periods.
    pub fn is_far(&self, tile: Tile) -> impl Fn(Point) -> bool + use<> {
        let (offset, scale) = (self.offset_from_centre(tile), self.reach(tile.level).recip());
        move |point| offset(point).iter().map(|x| (x * scale).powi(2)).sum::<f64>() >= 1.0
    }
}

pub fn add(a: Steps, b: Steps) -> Steps {
    [a[0] + b[0], a[1] + b[1]]
}

pub fn length([x, y]: Point) -> f64 {
    x.hypot(y)
}

/// The points of a rectangle, x fastest.
pub fn all_steps([nx, ny]: Steps) -> impl Iterator<Item = Steps> {
    (0..ny).flat_map(move |y| (0..nx).map(move |x| [x, y]))
}
