//! The unknowns that skeletons are made of, and the distances between points of a grid.

use operator::Unknown;
use runtime::error::Result;
use stream::{Reader, Stored, Writer};
use tree::{BoxKind, Grid};

/// An unknown in a skeleton, or a proxy. Its variables are scaled by `weight`, the size of the charge that it carries.
#[derive(Clone, Copy)]
pub struct Site {
    pub at: [isize; 2],
    pub component: usize,
    pub weight: f64,
    /// A proxy is seen from a box that stands this many rows above the lowest of its kind. Only an image kernel cares.
    pub lift: isize,
}

impl Site {
    /// The unknowns at one point.
    pub fn all_at(at: [isize; 2], components: usize) -> impl Iterator<Item = Self> {
        (0..components).map(move |component| Self { at, component, weight: 1.0, lift: 0 })
    }

    /// The unknowns of a leaf of this size.
    pub fn all_in([nx, ny]: [usize; 2], components: usize) -> Vec<Self> {
        (0..nx * ny)
            .flat_map(|i| Self::all_at([i % nx, i / nx].map(|step| step as isize), components))
            .collect()
    }

    /// For a box whose lowest row is `floor` above that of the grid.
    pub fn unknown(&self, floor: isize) -> Unknown {
        Unknown { at: self.at, component: self.component, lift: floor + self.lift }
    }
}

impl Stored for Site {
    fn write(&self, writer: &mut Writer) {
        writer.put(&self.at.map(isize::cast_unsigned)).put(&self.component).put(&self.weight);
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        let at = reader.get::<[usize; 2]>()?.map(usize::cast_signed);
        Ok(Self { at, component: reader.get()?, weight: reader.get()?, lift: 0 })
    }
}

/// The grid points from `low` to `high`, both included.
#[derive(Clone, Copy)]
pub struct Rect {
    pub low: [isize; 2],
    pub high: [isize; 2],
}

impl Rect {
    pub fn side(&self, axis: usize) -> isize {
        self.high[axis] - self.low[axis] + 1
    }
}

/// How far apart points are. Along a period, the shorter way round counts.
#[derive(Clone, Copy)]
pub struct Metric {
    /// The cell's sides, in any unit.
    pub spacing: [f64; 2],
    /// The steps in each period. With none, they are more than any grid has.
    round: [isize; 2],
}

impl Metric {
    pub fn new(grid: &Grid) -> Self {
        let round = grid.periods.map(|period| period.map_or(isize::MAX / 2, |period| period.steps as isize));
        Self { spacing: [1.0, grid.spacing[1] / grid.spacing[0]], round }
    }

    /// The same in steps, whatever the shape of a cell.
    pub fn in_steps(self) -> Self {
        Self { spacing: [1.0; 2], ..self }
    }

    #[inline(always)]
    pub fn squared_distance(&self, rect: &Rect, at: [isize; 2]) -> f64 {
        let gap = |axis: usize| {
            let straight = (rect.low[axis] - at[axis]).max(at[axis] - rect.high[axis]).max(0);
            straight.min(self.round[axis] + 1 - rect.side(axis) - straight) as f64 * self.spacing[axis]
        };
        gap(0).powi(2) + gap(1).powi(2)
    }

    /// The distance from a point in a box to the nearest point outside.
    pub fn depth(&self, rect: &Rect, at: [isize; 2]) -> f64 {
        let sides = (0..2).filter(|&axis| rect.side(axis) < self.round[axis]);
        let steps = |axis: usize| 1 + (at[axis] - rect.low[axis]).min(rect.high[axis] - at[axis]);
        sides.map(|axis| steps(axis) as f64 * self.spacing[axis]).fold(f64::INFINITY, f64::min)
    }

    /// The distance at which boxes of this kind repeat.
    pub fn pitch(&self, kind: &BoxKind) -> f64 {
        (0..2).map(|axis| kind.size[axis] as f64 * self.spacing[axis]).fold(0.0, f64::max)
    }
}

/// Every offset from the box at which some box of its kind has a grid point outside itself.
pub fn outside(grid: &Grid, kind: &BoxKind) -> Vec<Rect> {
    let [nx, ny] = kind.size.map(|n| n as isize);
    let reach = |axis: usize| {
        let rest = (grid.size[axis] - kind.size[axis]) as isize;
        // Along a period, all the rest lies to either side.
        if grid.periods[axis].is_some() {
            [0, rest]
        } else {
            kind.open[axis].map(|open| if open { rest } else { 0 })
        }
    };
    let ([left, right], [below, above]) = (reach(0), reach(1));
    let frame = [
        Rect { low: [-left, 0], high: [-1, ny - 1] },
        Rect { low: [nx, 0], high: [nx - 1 + right, ny - 1] },
        Rect { low: [-left, -below], high: [nx - 1 + right, -1] },
        Rect { low: [-left, ny], high: [nx - 1 + right, ny - 1 + above] },
    ];
    frame.into_iter().filter(|rect| rect.side(0) > 0 && rect.side(1) > 0).collect()
}
