//! A rectangle of grid points.

use std::ops::Range;

use stream::stored_fields;

/// Values on it are numbered row by row.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Window {
    /// The `[ix, iy]` of its first point.
    pub corner: [usize; 2],
    pub size: [usize; 2],
}

stored_fields!(Window { corner, size });

impl Window {
    /// Some whole rows of `nx` points.
    pub fn band(nx: usize, rows: Range<usize>) -> Self {
        Self { corner: [0, rows.start], size: [nx, rows.len()] }
    }

    /// The same window, on an array with that many values for each one of this.
    pub fn widened(self, factor: usize) -> Self {
        let [corner, size] = [self.corner, self.size].map(|[x, y]| [factor * x, y]);
        Self { corner, size }
    }

    pub fn area(&self) -> usize {
        self.size[0] * self.size[1]
    }

    pub fn range(&self, axis: usize) -> Range<usize> {
        self.corner[axis]..self.corner[axis] + self.size[axis]
    }

    pub fn overlap(&self, other: &Self) -> Option<Self> {
        let corner = [0, 1].map(|axis| self.corner[axis].max(other.corner[axis]));
        let end = |axis: usize| self.range(axis).end.min(other.range(axis).end);
        let size = [0, 1].map(|axis| end(axis).saturating_sub(corner[axis]));
        Some(Self { corner, size }).filter(|overlap| overlap.area() > 0)
    }

    /// Where each row of `part` lies among the values on this window.
    pub fn rows_of(self, part: Self) -> impl Iterator<Item = Range<usize>> {
        let start = move |y: usize| part.corner[0] - self.corner[0] + self.size[0] * (y - self.corner[1]);
        part.range(1).map(move |y| start(y)..start(y) + part.size[0])
    }
}
