//! The factor of a nine-point scheme, by nested dissection.
//!
//! A line of nodes cuts a rectangle in two. Once both halves are eliminated, the line is coupled only to itself and to the
//! ring of nodes around the rectangle. Those make up its *front*, which is a dense matrix. For `N` nodes the factor takes
//! `N^1.5` operations and `N log N` numbers.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use dense::{
    Complex, Complex32, Entry, Lanes, MatMut, MatRef, Matrix, Reborrow, ReborrowMut, Scalar, parallel,
};
use runtime::Job;

use super::Way;
use super::compact::NinePoint;
use crate::lattice::Node;

/// The most nodes in a rectangle that is not cut.
const LEAF: usize = 20;
/// Rectangles with so many nodes are worth a task of their own, and a report of the progress.
const TASK: usize = 2000;
/// From so many right-hand sides on, they go side by side in vector registers.
const LANES_FROM: usize = 3;
/// Smaller entries of the scaled matrix are dropped. Their products would be subnormal, and very slow.
const NEGLIGIBLE: f64 = 1e-36;

#[derive(Clone)]
struct Rectangle([Range<isize>; 2]);

impl Rectangle {
    fn len(&self) -> usize {
        self.0[0].len() * self.0[1].len()
    }

    fn nodes(&self) -> impl Iterator<Item = Node> {
        self.0[1].clone().flat_map(move |y| self.0[0].clone().map(move |x| [x, y]))
    }

    fn with(&self, axis: usize, range: Range<isize>) -> Self {
        let mut this = self.clone();
        this.0[axis] = range;
        this
    }
}

/// The nodes of a front: the line, and then the four sides of the ring.
struct Layout {
    parts: [Rectangle; 5],
    halves: Option<[Rectangle; 2]>,
}

impl Layout {
    /// For a `rectangle` in a grid of that `size`.
    fn new(rectangle: &Rectangle, size: [usize; 2]) -> Self {
        let axis = usize::from(rectangle.0[1].len() > rectangle.0[0].len());
        let Range { start, end } = rectangle.0[axis];
        let middle = start + (end - start) / 2;
        let is_cut = rectangle.len() > LEAF;
        let line = if is_cut { rectangle.with(axis, middle..middle + 1) } else { rectangle.clone() };
        let clip = |axis: usize, range: Range<isize>| range.start.max(0)..range.end.min(size[axis] as isize);
        let [across, up] = &rectangle.0;
        let row = |y: isize| Rectangle([clip(0, across.start - 1..across.end + 1), clip(1, y..y + 1)]);
        let column = |x: isize| rectangle.with(0, clip(0, x..x + 1));
        Self {
            parts: [line, row(up.start - 1), row(up.end), column(across.start - 1), column(across.end)],
            halves: is_cut.then(|| [start..middle, middle + 1..end].map(|range| rectangle.with(axis, range))),
        }
    }

    fn len(&self) -> usize {
        self.parts.iter().map(Rectangle::len).sum()
    }

    #[inline]
    fn position(&self, [x, y]: Node) -> Option<usize> {
        let mut before = 0;
        for part @ Rectangle([across, up]) in &self.parts {
            if across.contains(&x) && up.contains(&y) {
                return Some(before + (x - across.start) as usize + across.len() * (y - up.start) as usize);
            }
            before += part.len();
        }
        None
    }

    /// Visits the nodes in the order of their elimination.
    fn each_node(rectangle: &Rectangle, size: [usize; 2], visit: &mut impl FnMut(Node)) {
        let layout = Self::new(rectangle, size);
        layout.halves.iter().flatten().for_each(|half| Self::each_node(half, size, visit));
        layout.parts[0].nodes().for_each(visit);
    }

    /// About the numbers that a rectangle's factor keeps. It takes the two halves for equal.
    fn numbers(rectangle: &Rectangle, size: [usize; 2]) -> usize {
        let layout = Self::new(rectangle, size);
        let inner = layout.halves.as_ref().map_or(0, |halves| match rectangle.len() > 64 * TASK {
            true => halves.iter().map(|half| Self::numbers(half, size)).sum(),
            false => {
                2 * Self::numbers(
                    &halves[usize::from(rectangle.0.iter().any(|range| range.start == 0))],
                    size,
                )
            }
        });
        inner + (layout.parts[0].len() + 2) * layout.len()
    }
}

struct Front<T> {
    /// That of the line's own block, `F₁₁⁻¹`.
    inverse: Matrix<T>,
    /// `−F₁₁⁻¹ F₁₂`: the line's values for each value on the ring.
    response: Matrix<T>,
    /// Each with the positions of its ring in this front.
    halves: Vec<(Front<T>, Vec<u32>)>,
    /// The nodes of its rectangle.
    nodes: usize,
}

struct Builder<'a> {
    job: &'a Job<'a>,
    matrix: &'a NinePoint,
    /// They multiply the rows and the columns, and bring the largest entry of each near one.
    scales: &'a [f64],
    done: AtomicUsize,
}

impl Builder<'_> {
    /// The front of a rectangle and the Schur complement on its ring, or `None` if a block is singular.
    fn eliminate<T: Scalar>(&self, rectangle: &Rectangle) -> Option<(Front<T>, Matrix<T>)> {
        let layout = Layout::new(rectangle, self.matrix.size);
        let (line, all) = (layout.parts[0].len(), layout.len());
        // The columns of the line, and the block of the ring.
        let mut tall = Matrix::<T>::zeros(all, line);
        let mut ring = Matrix::<T>::zeros(all - line, all - line);
        self.add_entries(&layout, layout.parts[0].nodes().enumerate(), &mut tall);
        let mut halves = vec![];
        if let Some(parts @ [first, second]) = &layout.halves {
            let (first, second) =
                dense::join(work(rectangle.len()), || self.eliminate(first), || self.eliminate(second));
            for (part, (front, complement)) in parts.iter().zip([first?, second?]) {
                let sides = Layout::new(part, self.matrix.size).parts;
                let nodes = sides[1..].iter().flat_map(Rectangle::nodes);
                let mut positions = dense::room(complement.nrows());
                positions.extend(
                    nodes.map(|node| layout.position(node).expect("a half's ring is in the front") as u32),
                );
                add_complement(&complement, &positions, &mut tall, &mut ring);
                halves.push((front, positions));
            }
        }
        drop_negligible(&mut tall);
        let (mut inverse, _) = dense::solve(Matrix::copy_of(tall.rows(0..line)), &Matrix::identity(line))?;
        inverse.symmetrize();
        drop_negligible(&mut inverse);
        let mut response = Matrix::zeros(line, all - line);
        dense::sub_mul(response.view_mut(), inverse.view(), tall.rows(line..all).transpose());
        drop_negligible(&mut response);
        dense::add_square_mul(&mut ring, tall.rows(line..all), response.view(), true);
        if (TASK..2 * TASK).contains(&rectangle.len()) {
            let done = self.done.fetch_add(rectangle.len(), Relaxed);
            self.job.report((done as f64 / self.scales.len() as f64).min(1.0) / 2.0);
        }
        Some((Front { inverse, response, halves, nodes: rectangle.len() }, ring))
    }

    /// Adds the entries between some nodes and the front to the given columns.
    fn add_entries<T: Scalar>(
        &self,
        layout: &Layout,
        nodes: impl Iterator<Item = (usize, Node)>,
        columns: &mut Matrix<T>,
    ) {
        let scale = |[x, y]: Node| self.scales[x as usize + self.matrix.size[0] * y as usize];
        for (column, node) in nodes {
            self.matrix.each_neighbour(node, |[i, j], entry| {
                let other = [node[0] + i, node[1] + j];
                if let Some(row) = layout.position(other) {
                    columns[(row, column)] += T::from_complex(entry * (scale(node) * scale(other)));
                }
            });
        }
    }

    /// The inverse on the first column of a periodic grid, from the `complement` on that and its copy.
    fn seam<T: Scalar>(&self, mut complement: Matrix<T>, phase: f64) -> Option<Matrix<T>> {
        let [nx, ny] = self.matrix.size;
        let mut layout = Layout::new(&Rectangle([1..nx as isize - 1, 0..ny as isize]), [nx, ny]);
        layout.parts[0] = Rectangle([0..0, 0..0]);
        self.add_entries(
            &layout,
            layout.parts.iter().flat_map(Rectangle::nodes).enumerate(),
            &mut complement,
        );
        let gain = T::from_complex(Complex::cis(phase));
        let at = |i: usize, j: usize| complement[(i, j)];
        let folded = Matrix::from_fn(ny, ny, |i, j| {
            at(i, j) + at(ny + i, ny + j) + gain * at(i, ny + j) + gain.conj() * at(ny + i, j)
        });
        dense::solve(folded, &Matrix::identity(ny)).map(|(inverse, _)| inverse)
    }
}

/// What [`dense::join`] is told of a rectangle with so many nodes.
fn work(nodes: usize) -> usize {
    if nodes >= TASK { usize::MAX } else { 0 }
}

fn drop_negligible<T: Scalar>(matrix: &mut Matrix<T>) {
    matrix
        .as_mut_slice()
        .iter_mut()
        .for_each(|value| *value = if value.abs2() < NEGLIGIBLE { T::ZERO } else { *value });
}

/// Adds a half's Schur complement, whose nodes have those `positions`, to the two parts of a front.
fn add_complement<T: Scalar>(
    complement: &Matrix<T>,
    positions: &[u32],
    tall: &mut Matrix<T>,
    ring: &mut Matrix<T>,
) {
    let line = tall.ncols();
    let mut runs = vec![];
    let mut start = 0;
    for run in positions.chunk_by(|&a, &b| a + 1 == b && b as usize != line) {
        runs.push((start..start + run.len(), run[0] as usize));
        start += run.len();
    }
    for (j, &position) in positions.iter().enumerate() {
        let (sums, skipped) = match (position as usize).checked_sub(line) {
            None => (tall.col_mut(position as usize), 0),
            Some(column) => (ring.col_mut(column), line),
        };
        for (run, first) in runs.iter().filter(|(_, first)| *first >= skipped) {
            sums[first - skipped..]
                .iter_mut()
                .zip(&complement.col(j)[run.clone()])
                .for_each(|(sum, &value)| *sum += value);
        }
    }
}

fn vector<V>(values: &[V]) -> MatRef<'_, V> {
    MatRef::from_column_major_slice(values, values.len(), 1)
}

fn vector_mut<V>(values: &mut [V]) -> MatMut<'_, V> {
    let len = values.len();
    MatMut::from_column_major_slice_mut(values, len, 1)
}

impl<T: Scalar> Front<T> {
    fn bytes(&self) -> usize {
        let halves = self.halves.iter().map(|(half, positions)| half.bytes() + size_of_val(&positions[..]));
        size_of::<Self>() + self.inverse.bytes() + self.response.bytes() + halves.sum::<usize>()
    }

    /// Solves in the rectangle as if its ring were zero. Returns what that adds to the ring's right-hand side.
    fn forward<V: Entry>(&self, values: &mut [V]) -> Vec<V> {
        let (line, ring) = (self.response.nrows(), self.response.ncols());
        let (inner, own) = values.split_at_mut(self.nodes - line);
        let mut outer: Vec<V> = dense::zeros(ring);
        if let [(first, _), (second, _)] = &self.halves[..] {
            let (lower, upper) = inner.split_at_mut(first.nodes);
            let parts = dense::join(work(self.nodes), || first.forward(lower), || second.forward(upper));
            for ((_, positions), part) in self.halves.iter().zip([parts.0, parts.1]) {
                for (&position, value) in positions.iter().zip(part) {
                    *own.get_mut(position as usize)
                        .unwrap_or_else(|| &mut outer[position as usize - line]) += value;
                }
            }
        }
        dense::add_mul(vector_mut(&mut outer), self.response.t(), vector(own));
        let solved = dense::mul(self.inverse.view(), vector(own));
        own.copy_from_slice(solved.as_slice());
        outer
    }

    /// Adds what the values on the `ring` raise in the rectangle.
    fn backward<V: Entry>(&self, values: &mut [V], ring: &[V]) {
        let (inner, own) = values.split_at_mut(self.nodes - self.response.nrows());
        dense::add_mul(vector_mut(own), self.response.view(), vector(ring));
        if let [first, second] = &self.halves[..] {
            let (lower, upper) = inner.split_at_mut(first.0.nodes);
            let value = |&position: &u32| {
                *own.get(position as usize).unwrap_or_else(|| &ring[position as usize - own.len()])
            };
            let descend = |(half, positions): &(Self, Vec<u32>), values: &mut [V]| {
                half.backward(values, &positions.iter().map(value).collect::<Vec<V>>());
            };
            dense::join(work(self.nodes), || descend(first, lower), || descend(second, upper));
        }
    }
}

struct Tree<T> {
    root: Front<T>,
    /// The phase and the inverse on the first column, if the grid is periodic.
    seam: Option<(f64, Matrix<T>)>,
}

impl<T: Scalar> Tree<T> {
    fn new(builder: &Builder, all: &Rectangle) -> Option<Self> {
        let (root, complement) = builder.eliminate(all)?;
        let seam =
            builder.matrix.phase.map(|phase| builder.seam(complement, phase).map(|inverse| (phase, inverse)));
        Some(Self { root, seam: seam.map_or(Some(None), |seam| seam.map(Some))? })
    }

    fn bytes(&self) -> usize {
        self.root.bytes() + self.seam.as_ref().map_or(0, |(_, inverse)| inverse.bytes())
    }

    /// The `values` are in the order of elimination.
    fn solve<V: Entry>(&self, values: &mut [V], way: Way) {
        let (inner, first) = values.split_at_mut(self.root.nodes);
        let mut ring = self.root.forward(inner);
        if let Some((phase, inverse)) = &self.seam {
            let gain = Complex::cis(way.sign() * phase);
            for (y, value) in first.iter_mut().enumerate() {
                *value += ring[y];
                *value += ring[inverse.nrows() + y].scaled(gain.conj());
            }
            let solved = dense::mul(inverse.oriented(way == Way::Reversed), vector(first));
            first.copy_from_slice(solved.as_slice());
            ring = dense::collect(first.iter().copied().chain(first.iter().map(|value| value.scaled(gain))));
        }
        self.root.backward(inner, &ring);
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Precision {
    Single,
    Double,
}

enum Trees {
    Single(Tree<Complex32>),
    Double(Tree<Complex>),
}

pub struct Factor {
    trees: Trees,
    /// The place in a field and the scale of each node, in the order of elimination.
    order: Vec<(usize, f64)>,
}

impl Factor {
    /// The most memory that it takes to factor a grid of that `size`, with the matrix.
    pub fn expected_bytes(size: [usize; 2], is_periodic: bool, precision: Precision) -> usize {
        let size @ [nx, ny] = [size[0] + usize::from(is_periodic), size[1]];
        // The largest fronts, with their halves' complements.
        let widest = if is_periodic { 2 * ny + nx.min(ny) } else { 2 * nx.min(ny) };
        let numbers = Layout::numbers(&Self::rectangle(size, is_periodic), size) + 3 * widest * widest;
        let each = if precision == Precision::Single { size_of::<Complex32>() } else { size_of::<Complex>() };
        numbers * each + nx * ny * (NinePoint::BYTES_PER_NODE + 3 * size_of::<usize>())
    }

    fn rectangle([nx, ny]: [usize; 2], is_periodic: bool) -> Rectangle {
        let seam = isize::from(is_periodic);
        Rectangle([seam..nx as isize - seam, 0..ny as isize])
    }

    /// `None` if a block is singular.
    pub fn new(job: &Job, matrix: &NinePoint, precision: Precision) -> Option<Self> {
        let size @ [nx, ny] = matrix.size;
        let is_periodic = matrix.phase.is_some();
        let width = nx - usize::from(is_periodic);
        let mut scales: Vec<f64> = dense::zeros(nx * ny);
        parallel::map(scales.chunks_mut(nx).enumerate(), |(y, scales)| {
            for (x, scale) in scales.iter_mut().enumerate() {
                let mut largest = f64::MIN_POSITIVE;
                matrix.each_neighbour([(x % width) as isize, y as isize], |_, entry| {
                    largest = largest.max(entry.l1_norm())
                });
                *scale = largest.sqrt().recip();
            }
        });
        let all = Self::rectangle(size, is_periodic);
        let mut order = dense::room(width * ny);
        let mut push = |[x, y]: Node| {
            order.push((x as usize + width * y as usize, scales[x as usize + nx * y as usize]))
        };
        Layout::each_node(&all, size, &mut push);
        all.with(0, 0..all.0[0].start).nodes().for_each(push);
        let builder = Builder { job, matrix, scales: &scales, done: AtomicUsize::new(0) };
        let trees = match precision {
            Precision::Single => Trees::Single(Tree::new(&builder, &all)?),
            Precision::Double => Trees::Double(Tree::new(&builder, &all)?),
        };
        Some(Self { trees, order })
    }

    pub fn precision(&self) -> Precision {
        if matches!(self.trees, Trees::Single(_)) { Precision::Single } else { Precision::Double }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.order[..])
            + match &self.trees {
                Trees::Single(tree) => tree.bytes(),
                Trees::Double(tree) => tree.bytes(),
            }
    }

    /// Replaces each right-hand side by its solution.
    pub fn solve(&self, fields: &mut Matrix<Complex>, way: Way) {
        let nodes = fields.nrows();
        for group in fields.as_mut_slice().chunks_mut(nodes * Lanes::<Complex>::COUNT) {
            let count = group.len() / nodes;
            match &self.trees {
                Trees::Single(tree) if count >= LANES_FROM => {
                    self.solve_in_lanes(tree, MatMut::from_column_major_slice_mut(group, nodes, count), way)
                }
                Trees::Single(tree) => {
                    group.chunks_mut(nodes).for_each(|field| self.solve_one(tree, field, way))
                }
                Trees::Double(tree) => {
                    group.chunks_mut(nodes).for_each(|field| self.solve_one(tree, field, way))
                }
            }
        }
    }

    fn solve_one<T: Scalar>(&self, tree: &Tree<T>, field: &mut [Complex], way: Way) {
        let size = dense::norm(field).max(f64::MIN_POSITIVE.sqrt());
        let mut values = dense::room(field.len());
        values.extend(self.order.iter().map(|&(at, scale)| T::from_complex(field[at] * (scale / size))));
        tree.solve(&mut values, way);
        self.order
            .iter()
            .zip(values)
            .for_each(|(&(at, scale), value)| field[at] = value.to_complex() * (scale * size));
    }

    fn solve_in_lanes(&self, tree: &Tree<Complex32>, mut fields: MatMut<Complex>, way: Way) {
        let sizes = dense::lengths(fields.rb());
        let mut lanes = Lanes::pack(fields.rb(), &dense::reciprocals(&sizes));
        let mut values = dense::room(self.order.len());
        values.extend(self.order.iter().map(|&(at, scale)| lanes[(at, 0)].weighted(scale)));
        dense::join(
            usize::MAX,
            || tree.solve(&mut values, way),
            || dense::columns(fields.rb_mut()).for_each(|field| field.fill(Complex::ZERO)),
        );
        self.order
            .iter()
            .zip(values)
            .for_each(|(&(at, scale), value)| lanes[(at, 0)] = value.weighted(scale));
        Lanes::add_to(&mut lanes, fields, &sizes);
    }
}
