//! Finding the interfaces of a medium that is known only by its values at points.
//!
//! A cell of the lattice is *cut* if an interface passes through it. The search starts from the edges whose ends differ
//! abruptly, and from samples that their cell's corners do not explain. It scans all edges of each cut cell, and goes on
//! wherever the contrast jumps. Beside a thin feature it scans densely enough to meet that feature again, so a sheet that
//! was hit once is followed to its ends. Lengths are in cells.

mod lines;
mod moments;
mod nodes;

use std::collections::BTreeMap;

pub use lines::{Line, Piece, Precision, scan};
pub use moments::Moments;
pub use nodes::Nodes;

use super::lattice::{Node, Point, cell_of, place_of};
use super::{Sampler, Survey};
use runtime::error::Result;

/// The parts in which an edge of a cut cell is scanned at least. They find the tip of a corner that crosses it.
const FEWEST_PARTS: usize = 8;
/// The same at most.
const MOST_PARTS: usize = 1 << 14;
/// The samples across a thin feature. They still meet it where it is crossed more steeply.
const SAMPLES_ACROSS: f64 = 3.0;
/// The memory for a cut cell, with its edges and its moments.
const BYTES_PER_CELL: usize = 1000;

/// It runs from `start` to the next node along the `axis`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Edge {
    start: Node,
    axis: usize,
}

impl Edge {
    /// The edge that lies so many steps away along an axis.
    fn moved(mut self, axis: usize, steps: isize) -> Self {
        self.start[axis] += steps;
        self
    }

    fn cells(self) -> [Node; 2] {
        [self.start, self.moved(1 - self.axis, -1).start]
    }

    /// The two edges of a cell that run along an axis.
    fn of(cell: Node, axis: usize) -> [Self; 2] {
        let first = Self { start: cell, axis };
        [first, first.moved(1 - axis, 1)]
    }

    fn line(self, parts: usize) -> Line {
        Line::along(self.axis, place_of(self.start), 1.0, parts)
    }
}

/// What the last scan of an edge found.
struct Scanned {
    parts: usize,
    jumps: Vec<Piece>,
}

#[derive(Default)]
struct Cut {
    /// The parts in which a line through the cell must be scanned.
    parts: usize,
    /// Places on an interface within the cell, which its edges may not show.
    inner: Vec<Point>,
}

pub struct Interfaces {
    precision: Precision,
    edges: BTreeMap<Edge, Scanned>,
    cells: BTreeMap<Node, Cut>,
    /// The edges that are to be scanned, and in how many parts.
    waiting: BTreeMap<Edge, usize>,
    /// The least width of a feature that was met.
    pub narrowest: f64,
    /// The offsets of some points within thin features, from which the search on another lattice can start.
    pub clues: Vec<Point>,
}

impl Interfaces {
    pub fn find(
        sampler: &Sampler,
        survey: &Survey,
        clues: &[Point],
        precision: Precision,
    ) -> Result<(Nodes, Self)> {
        let (nodes, signs) = Nodes::sample(sampler, survey, precision)?;
        sampler.job.budget.expect(signs.edges.len() * BYTES_PER_CELL, "the interfaces of the medium")?;
        let mut this = Self {
            precision,
            edges: BTreeMap::new(),
            cells: BTreeMap::new(),
            waiting: signs.edges.iter().map(|&edge| (edge, FEWEST_PARTS)).collect(),
            narrowest: f64::INFINITY,
            clues: vec![],
        };
        let Sampler { world, lattice, .. } = sampler;
        let hidden = signs.hidden.iter().map(|&place| lattice.offset(place)).chain(clues.iter().copied());
        let images = hidden.chain(world.surroundings.clues(lattice.spacing)).flat_map(|[x, y]| {
            let across = world.surroundings.images(lattice, 0, x);
            across.flat_map(move |x| {
                world.surroundings.images(lattice, 1, y).map(move |y| lattice.place([x, y]))
            })
        });
        this.measure(sampler, &dense::collect(images))?;
        while !this.waiting.is_empty() {
            let edges = std::mem::take(&mut this.waiting);
            sampler
                .job
                .budget
                .expect((this.cells.len() + edges.len()) * BYTES_PER_CELL, "the interfaces of the medium")?;
            let lines = dense::collect(edges.iter().map(|(edge, &parts)| edge.line(parts)));
            for ((&edge, &parts), profile) in edges.iter().zip(scan(sampler, precision, &lines)?) {
                this.edges.insert(edge, Scanned { parts, jumps: profile.jumps(precision) });
            }
            edges.into_keys().for_each(|edge| this.follow(sampler, edge));
        }
        Ok((nodes, this))
    }

    /// Places on the interfaces, each with the parts in which a line of unit length must be scanned there.
    pub fn places(&self) -> impl Iterator<Item = (Point, usize)> {
        self.cells
            .iter()
            .flat_map(|(&cell, cut)| self.places_in(cell, cut).into_iter().map(|place| (place, cut.parts)))
    }

    fn places_in(&self, cell: Node, cut: &Cut) -> Vec<Point> {
        let edges = [0, 1].into_iter().flat_map(|axis| Edge::of(cell, axis));
        let on_edges =
            edges.flat_map(|edge| self.jumps(edge).iter().map(move |jump| edge.line(1).at(jump.middle())));
        on_edges.chain(cut.inner.iter().copied()).collect()
    }

    fn jumps(&self, edge: Edge) -> &[Piece] {
        self.edges.get(&edge).map_or(&[], |scanned| &scanned.jumps)
    }

    /// Finds the widths of the features around some places, from the nearest jump in each of the four directions.
    fn measure(&mut self, sampler: &Sampler, places: &[Point]) -> Result<()> {
        let by_cell: BTreeMap<Node, Point> = places.iter().map(|&place| (cell_of(place), place)).collect();
        let rays = |&place: &Point| {
            [(0, -1.0), (0, 1.0), (1, -1.0), (1, 1.0)].map(|(axis, way)| Line::along(axis, place, way, 1))
        };
        let lines = dense::collect(by_cell.values().flat_map(rays));
        let profiles = scan(sampler, self.precision, &lines)?;
        for ((&cell, lines), profiles) in by_cell.keys().zip(lines.chunks(4)).zip(profiles.chunks(4)) {
            let reach = [0, 1, 2, 3]
                .map(|ray| profiles[ray].jumps(self.precision).first().map_or(f64::INFINITY, Piece::middle));
            let width = (reach[0] + reach[1]).min(reach[2] + reach[3]);
            if width.is_finite() {
                self.narrowest = self.narrowest.min(width);
                let ends = (0..4).filter(|&ray| reach[ray].is_finite()).map(|ray| lines[ray].at(reach[ray]));
                let inner = ends.filter(|&place| cell_of(place) == cell).chain([lines[0].start]);
                self.cut(cell, parts_for(width)).inner.extend(inner);
            }
        }
        Ok(())
    }

    /// Marks the cells beside an edge that was just scanned, if the contrast jumps on it.
    fn follow(&mut self, sampler: &Sampler, edge: Edge) {
        if self.jumps(edge).is_empty() {
            return;
        }
        // A thin feature may lie across a node, so the edges before and after this one count too.
        let in_line = [-1, 0, 1].into_iter().flat_map(|steps| {
            let on = edge.moved(edge.axis, steps);
            self.jumps(on).iter().map(move |&jump| (on, steps as f64 + jump.middle(), jump))
        });
        let in_line: Vec<(Edge, f64, Piece)> = in_line.collect();
        let mut demands = vec![(edge, FEWEST_PARTS)];
        for (&(first, start, entry), &(second, end, exit)) in in_line.iter().zip(&in_line[1..]) {
            let width = end - start;
            if width >= 1.0 || (first != edge && second != edge) {
                continue;
            }
            self.narrowest = self.narrowest.min(width);
            // Bisection finds a layer by itself, unless the contrast is about the same on both sides.
            if (exit.values[1] - entry.values[0]).l1_norm() < entry.change() / 2.0 {
                // A sheet looks wide where it grazes an edge, so the density that found it fades slowly.
                let parts = parts_for(width).max(self.edges[&edge].parts / 2);
                demands.extend([(first, parts), (second, parts)]);
                self.clues.push(sampler.lattice.offset(edge.line(1).at(start.midpoint(end))));
            }
        }
        for (edge, parts) in demands {
            // A layer goes on for ever.
            for cell in edge.cells().into_iter().filter(|&cell| sampler.lattice.holds(cell)) {
                self.cut(cell, parts);
            }
        }
    }

    /// Marks a cell as cut, and has its edges scanned in at least so many parts.
    fn cut(&mut self, cell: Node, parts: usize) -> &mut Cut {
        let cut = self.cells.entry(cell).or_default();
        if parts > cut.parts {
            cut.parts = parts;
            for edge in [0, 1].into_iter().flat_map(|axis| Edge::of(cell, axis)) {
                if self.edges.get(&edge).is_none_or(|scanned| scanned.parts < parts) {
                    let wanted = self.waiting.entry(edge).or_default();
                    *wanted = parts.max(*wanted);
                }
            }
        }
        cut
    }
}

fn parts_for(width: f64) -> usize {
    ((SAMPLES_ACROSS / width) as usize).clamp(FEWEST_PARTS, MOST_PARTS).next_power_of_two()
}
