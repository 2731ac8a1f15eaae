//! The binary tree of boxes over a grid, stored once for each kind of box. Sorted points are a grid of one row.
//!
//! Skeletons are found on boxes of points. A factor stands on the same boxes, [widened](Boxes::widened) to their
//! unknowns.

use std::collections::HashMap;
use std::ops::Range;

use super::Grid;

#[derive(Clone)]
pub struct Split {
    pub axis: usize,
    /// The size of the first half along that axis.
    pub at: usize,
    pub halves: [usize; 2],
}

impl Split {
    /// The rows by which a `half` begins above its box.
    fn rise(&self, half: usize) -> usize {
        if self.axis == 1 { half * self.at } else { 0 }
    }
}

#[derive(Clone)]
pub struct BoxKind {
    pub size: [usize; 2],
    /// For each axis, whether there may be grid points before the box and after it.
    pub open: [[bool; 2]; 2],
    pub height: usize,
    pub split: Option<Split>,
}

impl BoxKind {
    pub fn area(&self) -> usize {
        self.size[0] * self.size[1]
    }

    /// The points along its open sides.
    pub fn boundary(&self) -> usize {
        (0..2).map(|axis| self.size[1 - axis] * self.open[axis].iter().filter(|&&open| open).count()).sum()
    }
}

pub struct Boxes {
    /// The grid's.
    pub size: [usize; 2],
    /// By height, so the root is last.
    pub kinds: Vec<BoxKind>,
}

/// How a grid is cut into boxes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cuts {
    /// The most points in a leaf.
    pub leaf: usize,
    /// Whether the first cut each way lies off the middle by a seventh, to give other boxes.
    pub skew: bool,
    /// Whether boxes of one kind have the same factor, so that fewer kinds are best.
    pub alike: bool,
    /// The first cuts make a box of about the same area for each of this many ranks.
    pub ranks: usize,
}

type Known = HashMap<([usize; 2], [[bool; 2]; 2], usize), usize>;

impl Boxes {
    pub fn new(grid: &Grid, cuts: Cuts) -> Self {
        let mut boxes = Self { size: grid.size, kinds: vec![] };
        boxes.add(grid, cuts, grid.size, [[false; 2]; 2], &mut Known::new());
        let mut order: Vec<usize> = (0..boxes.kinds.len()).collect();
        order.sort_by_key(|&i| boxes.kinds[i].height);
        boxes.kinds = order.iter().map(|&i| boxes.kinds[i].clone()).collect();
        let mut places = vec![0; order.len()];
        order.iter().enumerate().for_each(|(place, &old)| places[old] = place);
        let splits = boxes.kinds.iter_mut().flat_map(|kind| &mut kind.split);
        splits.for_each(|split| split.halves = split.halves.map(|half| places[half]));
        boxes
    }

    fn add(
        &mut self,
        grid: &Grid,
        cuts: Cuts,
        size: [usize; 2],
        mut open: [[bool; 2]; 2],
        known: &mut Known,
    ) -> usize {
        // Small boxes share one kind wherever they lie. Only the largest gain from skipping the grid's edge.
        let Cuts { leaf, skew, alike, ranks } = cuts;
        let small = |axis: usize| 3 * size[axis] <= if alike { 2 } else { 1 } * grid.size[axis];
        (0..2).filter(|&axis| small(axis)).for_each(|axis| open[axis] = [true; 2]);
        if let Some(&kind) = known.get(&(size, open, ranks)) {
            return kind;
        }
        let split = (size[0] * size[1] > leaf).then(|| {
            // The cut is the shorter one. A ring takes two cuts.
            let cuts_along = |axis: usize| if grid.wraps(size, axis) { 2.0 } else { 1.0 };
            let lengths = [0, 1].map(|axis| (size[axis] - 1) as f64 * grid.spacing[axis] / cuts_along(axis));
            let axis = usize::from(lengths[1] > lengths[0]);
            let shares = if ranks > 1 { [ranks / 2, ranks - ranks / 2] } else { [1, 1] };
            let at = (size[axis] * shares[0] / (shares[0] + shares[1])).max(1)
                + if skew && size[axis] == grid.size[axis] { size[axis] / 7 } else { 0 };
            let halves = [0, 1].map(|half| {
                let (mut size, mut open) = (size, open);
                size[axis] = if half == 0 { at } else { size[axis] - at };
                open[axis][1 - half] = true;
                open[axis][half] |= grid.periods[axis].is_some();
                self.add(grid, Cuts { ranks: shares[half], ..cuts }, size, open, known)
            });
            Split { axis, at, halves }
        });
        let height = split
            .iter()
            .flat_map(|split| split.halves)
            .map(|half| self.kinds[half].height + 1)
            .max()
            .unwrap_or(0);
        self.kinds.push(BoxKind { size, open, height, split });
        known.insert((size, open, ranks), self.kinds.len() - 1);
        self.kinds.len() - 1
    }

    /// The same boxes, over that many unknowns at each point.
    pub fn widened(mut self, components: usize) -> Self {
        self.size[0] *= components;
        for kind in &mut self.kinds {
            kind.size[0] *= components;
            kind.split.iter_mut().filter(|split| split.axis == 0).for_each(|split| split.at *= components);
        }
        self
    }

    /// For each kind, the rows in which its boxes begin, in ascending order. Each is a *storey* of that kind.
    pub fn storeys(&self) -> Vec<Vec<usize>> {
        let mut storeys = vec![vec![]; self.kinds.len()];
        storeys[self.kinds.len() - 1].push(0);
        for (number, kind) in self.kinds.iter().enumerate().rev() {
            storeys[number].sort_unstable();
            storeys[number].dedup();
            for (split, half) in kind.split.iter().flat_map(|split| [(split, 0), (split, 1)]) {
                let rows: Vec<usize> = storeys[number].iter().map(|row| row + split.rise(half)).collect();
                storeys[split.halves[half]].extend(rows);
            }
        }
        storeys
    }

    /// The same boxes, with a kind for each of the `storeys` in turn.
    pub fn by_storey(&self, storeys: &[Vec<usize>]) -> Self {
        let mut firsts = vec![];
        let mut kinds = vec![];
        for (kind, rows) in self.kinds.iter().zip(storeys) {
            firsts.push(kinds.len());
            for row in rows {
                let mut kind = kind.clone();
                for split in kind.split.iter_mut() {
                    split.halves = [0, 1].map(|half| {
                        let (below, row) = (split.halves[half], row + split.rise(half));
                        firsts[below] + storeys[below].partition_point(|&other| other < row)
                    });
                }
                kinds.push(kind);
            }
        }
        Self { size: self.size, kinds }
    }

    /// The kinds of each height.
    pub fn levels(&self) -> Vec<Range<usize>> {
        let levels = self.kinds.chunk_by(|a, b| a.height == b.height);
        levels.scan(0, |end, level| Some(std::mem::replace(end, *end + level.len())..*end)).collect()
    }

    /// How many heights there are.
    pub fn heights(&self) -> usize {
        self.kinds.last().map_or(0, |root| root.height + 1)
    }

    /// A kind and all below it, in ascending order.
    pub fn below(&self, top: usize) -> Vec<usize> {
        let (mut open, mut kinds) = (std::collections::BTreeSet::from([top]), vec![]);
        while let Some(kind) = open.pop_last() {
            open.extend(self.kinds[kind].split.iter().flat_map(|split| split.halves));
            kinds.push(kind);
        }
        kinds.reverse();
        kinds
    }

    /// How many boxes there are of each kind.
    pub fn counts(&self) -> Vec<usize> {
        let mut counts = vec![0; self.kinds.len()];
        counts[self.kinds.len() - 1] = 1;
        for (number, kind) in self.kinds.iter().enumerate().rev() {
            kind.split.iter().flat_map(|split| split.halves).for_each(|half| counts[half] += counts[number]);
        }
        counts
    }

    /// How far the first unknown of the second half lies from that of the box.
    pub fn shift(&self, split: &Split) -> usize {
        split.at * if split.axis == 0 { 1 } else { self.size[0] }
    }

    /// The unknowns of a box whose first is `corner`.
    pub fn unknowns(&self, kind: &BoxKind, corner: usize) -> impl Iterator<Item = usize> + use<> {
        let ([nx, ny], stride) = (kind.size, self.size[0]);
        (0..ny).flat_map(move |y| corner + y * stride..corner + y * stride + nx)
    }
}
