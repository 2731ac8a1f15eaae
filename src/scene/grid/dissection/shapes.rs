//! The rectangles of a nested dissection. All that have the same size, and touch the same sides of the grid, share a shape.

use std::collections::BTreeMap;
use std::ops::Range;

use medium::lattice::{Area, Node, around};

/// The most nodes in a rectangle that is not cut.
const LEAF: usize = 16;

/// A rectangle's nodes along each axis, and whether the grid goes on past its low and its high side.
type Outline = [(usize, [bool; 2]); 2];

/// Its nodes are counted from the lower left one. Its front has the nodes of the line, and then those of the ring.
pub struct Shape {
    pub front: Vec<Node>,
    pub line: usize,
    pub halves: Option<[Half; 2]>,
    /// The entries of the matrix in the line's columns: their row and column in the front.
    pub entries: Vec<[u32; 2]>,
    pub nodes: usize,
    /// The most values in the fronts on the way from it to a leaf.
    pub depth: usize,
}

pub struct Half {
    pub shape: usize,
    pub corner: Node,
    /// The runs of its ring that stay together in the parent's line or ring, each with its first position in that front.
    pub runs: Vec<(Range<usize>, usize)>,
}

/// The last is that of the whole grid.
pub struct Shapes(pub Vec<Shape>);

impl Shapes {
    /// A periodic grid keeps its first and its last column out of the rectangle.
    pub fn new([nx, ny]: [usize; 2], is_periodic: bool) -> Self {
        let mut this = Self(vec![]);
        let outline = [(nx - 2 * usize::from(is_periodic), [is_periodic; 2]), (ny, [false; 2])];
        this.add(outline, &mut BTreeMap::new());
        this
    }

    pub fn root(&self) -> &Shape {
        self.0.last().expect("the whole grid has a shape")
    }

    /// Visits the nodes of a `shape` that starts at a `corner`, in the order of their elimination.
    pub fn each_node(&self, shape: &Shape, corner: Node, visit: &mut impl FnMut(Node)) {
        for half in shape.halves.iter().flatten() {
            self.each_node(&self.0[half.shape], shifted(half.corner, corner), visit);
        }
        shape.front[..shape.line].iter().for_each(|&node| visit(shifted(node, corner)));
    }

    /// Returns the number of the shape with that `outline`.
    fn add(&mut self, outline: Outline, known: &mut BTreeMap<Outline, usize>) -> usize {
        if let Some(&number) = known.get(&outline) {
            return number;
        }
        let size = outline.map(|(count, _)| count);
        let nodes = size[0] * size[1];
        let axis = usize::from(size[1] > size[0]);
        let middle = size[axis] / 2;
        let mut line = size.map(|count| 0..count as isize);
        if nodes > LEAF {
            line[axis] = middle as isize..middle as isize + 1;
        }
        let parts = dense::collect([line].into_iter().chain(ring(outline)));
        let front = dense::collect(parts.iter().cloned().flat_map(nodes_of));
        let line = parts[0][0].len() * parts[0][1].len();
        let halves = (nodes > LEAF).then(|| {
            let [low, high] = outline[axis].1;
            [(0, middle, [low, true]), (middle + 1, size[axis] - middle - 1, [true, high])].map(
                |(start, count, goes_on)| {
                    let mut part = outline;
                    part[axis] = (count, goes_on);
                    let mut corner = [0; 2];
                    corner[axis] = start as isize;
                    let nodes = ring(part).flat_map(nodes_of);
                    let places =
                        dense::collect(nodes.filter_map(|node| position(&parts, shifted(node, corner))));
                    Half { shape: self.add(part, known), corner, runs: runs(&places, line) }
                },
            )
        });
        let entries = front[..line].iter().zip(0..).flat_map(|(&node, column)| {
            around(node, -1, 1)
                .filter_map(|other| position(&parts, other))
                .map(move |row| [row as u32, column])
        });
        let parts = || halves.iter().flatten().map(|half| &self.0[half.shape]);
        let shape = Shape {
            entries: dense::collect(entries),
            nodes,
            depth: front.len() + parts().map(|part| part.depth).max().unwrap_or(0),
            front,
            line,
            halves,
        };
        self.0.push(shape);
        known.insert(outline, self.0.len() - 1);
        self.0.len() - 1
    }
}

#[inline]
pub fn shifted(node: Node, by: Node) -> Node {
    [node[0] + by[0], node[1] + by[1]]
}

/// That of a node among those of some `parts`.
fn position(parts: &[Area], [x, y]: Node) -> Option<usize> {
    let mut before = 0;
    for [across, up] in parts {
        if across.contains(&x) && up.contains(&y) {
            return Some(before + (x - across.start) as usize + across.len() * (y - up.start) as usize);
        }
        before += across.len() * up.len();
    }
    None
}

fn nodes_of([across, up]: Area) -> impl Iterator<Item = Node> {
    up.flat_map(move |y| across.clone().map(move |x| [x, y]))
}

/// The nodes below, above, left and right of a rectangle.
fn ring([(nx, [left, right]), (ny, [below, above])]: Outline) -> impl Iterator<Item = Area> {
    let [nx, ny] = [nx, ny].map(|count| count as isize);
    let row = |y: isize| [-isize::from(left)..nx + isize::from(right), y..y + 1];
    let column = |x: isize| [x..x + 1, 0..ny];
    let sides = [(below, row(-1)), (above, row(ny)), (left, column(-1)), (right, column(nx))];
    sides.into_iter().filter(|(is_there, _)| *is_there).map(|(_, side)| side)
}

/// No run passes from the `line` into the ring.
fn runs(positions: &[usize], line: usize) -> Vec<(Range<usize>, usize)> {
    let mut end = 0;
    let runs = positions.chunk_by(|&a, &b| a + 1 == b && b != line).map(|run| {
        end += run.len();
        (end - run.len()..end, run[0])
    });
    runs.collect()
}
