//! Applying a hierarchy: one pass up the tree with charges `g`, and one down with fields `v`.
//!
//! ```text
//! up     y = Z Pᵀg_halves     g = R g_halves − Wᵀy         leaf: g = R c A⁻¹ f
//! down   v_halves = Rᵀv + P (y − Z W v)                    leaf: x = A⁻¹ (f − b Rᵀv)
//! ```
//!
//! The product with `A` is the same with `G` for `Z` and no `W`. Its leaves give `g = R c x`, and then
//! `a x + b (K c x + Rᵀv)`.
//!
//! Small boxes of one kind travel together, side by side, so that what they share is one matrix product.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use dense::{MatMut, MatRef, Matrix, Reborrow, ReborrowMut, Scalar, block_diagonal_mul, join, mul, sub_mul};

use super::hierarchy::{Frame, Hierarchy, Role};
use super::node::{Feedback, Node};
use crate::operator::{Coefficient, Operator};
use crate::skeleton::Interface;

/// Right-hand sides in one pair of passes.
const COLUMNS: usize = 32;
/// The most values in boxes that travel together, so that they stay in the cache.
const BATCH: usize = 1 << 15;

/// A box: its class, and its first unknown.
type Place = (usize, usize);

/// The `y` of the upward pass, and the same below: once if the halves travelled together, else twice.
struct Trace<T> {
    y: Matrix<T>,
    /// In the modal form, `G V c` is yet to be taken from `y`.
    c: Matrix<T>,
    below: Vec<Trace<T>>,
}

struct Pass<'a, T: Scalar> {
    hierarchy: &'a Hierarchy<T>,
    frame: &'a Frame<T>,
    /// Each grid row of all the right-hand sides. Boxes side by side share rows, hence the locks.
    rows: Vec<Mutex<MatMut<'a, T>>>,
    width: usize,
    transposed: bool,
}

impl<T: Scalar> Operator<T> for Hierarchy<T> {
    fn multiply(&self, mut x: MatMut<T>, transposed: bool) {
        for start in (0..x.ncols()).step_by(COLUMNS) {
            let width = COLUMNS.min(x.ncols() - start);
            let x = x.rb_mut().subcols_mut(start, width);
            let Some(order) = &self.frame.order else {
                self.sweep(x, transposed);
                continue;
            };
            let mut sorted = Matrix::gather_rows(x.rb(), order);
            self.sweep(sorted.view_mut(), transposed);
            sorted.scatter_into(x, order);
        }
    }
}

impl<T: Scalar> Hierarchy<T> {
    fn sweep(&self, mut x: MatMut<T>, transposed: bool) {
        if self.role == Role::Pivoted {
            return super::pivoted::sweep(self, x, transposed);
        }
        let (width, mut rows) = (x.ncols(), dense::room(self.frame.boxes.size[1]));
        while x.nrows() > 0 {
            let (row, others) = x.split_at_row_mut(self.frame.boxes.size[0]);
            rows.push(Mutex::new(row));
            x = others;
        }
        let pass = Pass { hierarchy: self, frame: &self.frame, rows, width, transposed };
        let root = [(self.links.len() - 1, 0)];
        let (nothing, trace) = pass.up(&root);
        pass.down(&root, trace, nothing.view());
    }
}

impl<T: Scalar> Pass<'_, T> {
    fn up(&self, places: &[Place]) -> (Matrix<T>, Trace<T>) {
        let shape = &self.frame.shapes[self.kind(places)];
        let Some(interface) = &shape.interface else {
            let mut x = self.read(places);
            if self.hierarchy.role == Role::Inverse {
                x = self.block_product(places, &x);
            }
            self.scale(places, &mut x, self.frame.coefficients.sides(self.transposed).1);
            return (
                shape.interpolation.restrict(x.view()),
                Trace { y: Matrix::zeros(0, 0), c: Matrix::zeros(0, 0), below: vec![] },
            );
        };
        let (mut charges, below) = match &self.halves(places)[..] {
            [first, second] => {
                let ((g0, t0), (g1, t1)) = join(self.work(places), || self.up(first), || self.up(second));
                (Matrix::stack(&[g0.view(), g1.view()]), vec![t0, t1])
            }
            together => {
                let (g, trace) = self.up(&together[0]);
                let (g0, g1) = g.view().split_at_col(g.ncols() / 2);
                (Matrix::stack(&[g0, g1]), vec![trace])
            }
        };
        let heard = interface.collect(charges.view());
        if let Some(modes) = self.hierarchy.modes(self.kind(places)) {
            let c = self.block_product(places, &modes.excited_within(heard.view(), self.transposed));
            modes.remove_charges(charges.view_mut(), c.view());
            let y = modes.exchange(interface, heard.view(), self.transposed);
            return (shape.interpolation.restrict(charges.view()), Trace { y, c, below });
        }
        let mut y = Matrix::zeros(heard.nrows(), heard.ncols());
        for (node, columns) in self.runs(places) {
            let field = interface.exchange(&node.block, heard.cols(columns.clone()), self.transposed);
            y.paste(0, columns.start, field.view());
            if let Feedback::Answers(answers) = &node.feedback {
                let [a0, a1] = answers.get(self.transposed);
                let (g0, g1) =
                    charges.view_mut().subcols_mut(columns.start, columns.len()).split_at_row_mut(a0.nrows());
                let (y0, y1) = field.view().split_at_row(a0.ncols());
                sub_mul(g0, a0.view(), y0);
                sub_mul(g1, a1.view(), y1);
            }
        }
        let mut g = shape.interpolation.restrict(charges.view());
        for (node, columns) in self.runs(places) {
            if let Feedback::Echo(factors) = &node.feedback {
                let [left, right] = factors.get(!self.transposed);
                let part = mul(left.t(), heard.cols(columns.clone()));
                sub_mul(g.view_mut().subcols_mut(columns.start, columns.len()), right.view(), part.view());
            }
        }
        (g, Trace { y, c: Matrix::zeros(0, 0), below })
    }

    fn down(&self, places: &[Place], Trace { mut y, mut c, mut below }: Trace<T>, v: MatRef<T>) {
        let shape = &self.frame.shapes[self.kind(places)];
        let mut field = shape.interpolation.extend(v);
        let Some(interface) = &shape.interface else {
            return self.finish(places, field);
        };
        if let Some(modes) = self.hierarchy.modes(self.kind(places)) {
            c.add_scaled(1.0, &self.block_product(places, &modes.excited_by(field.view())));
            y.add_scaled(-1.0, &modes.field(c.view(), self.transposed));
        }
        for (node, columns) in self.runs(places) {
            let outer = v.subcols(columns.start, columns.len());
            if let Some(echo) = self.echo(interface, node, outer, field.cols(columns.clone())) {
                let values = &mut y.as_mut_slice()[columns.start * echo.nrows()..];
                values.iter_mut().zip(echo.as_slice()).for_each(|(y, &echo)| *y -= echo);
            }
        }
        interface.add_spread(&mut field, y.view());
        let (v0, v1) = field.view().split_at_row(interface.sides[0].inputs);
        match (&self.halves(places)[..], below.pop(), below.pop()) {
            ([first, second], Some(t1), Some(t0)) => {
                join(self.work(places), || self.down(first, t0, v0), || self.down(second, t1, v1));
            }
            ([together], Some(trace), None) => {
                self.down(together, trace, Matrix::side_by_side(&[v0, v1]).view())
            }
            _ => unreachable!("both passes group the boxes alike"),
        }
    }

    /// Writes the leaves' results, given the field from outside.
    fn finish(&self, places: &[Place], mut field: Matrix<T>) {
        let coefficients = &self.frame.coefficients;
        let ((left, right), mut x) = (coefficients.sides(self.transposed), self.read(places));
        if self.hierarchy.role == Role::Inverse {
            self.scale(places, &mut field, left);
            x.add_scaled(-1.0, &field);
            x = self.block_product(places, &x);
        } else {
            let mut charges = x.clone();
            self.scale(places, &mut charges, right);
            field.add_scaled(1.0, &self.block_product(places, &charges));
            self.scale(places, &mut field, left);
            self.scale(places, &mut x, &coefficients.a);
            x.add_scaled(1.0, &field);
        }
        self.each_row(places, &mut x, |ours, theirs| theirs.copy_from_slice(ours));
    }

    /// `Z W v`, given `v` and `Rᵀ v`.
    fn echo(
        &self,
        interface: &Interface<T>,
        node: &Node<T>,
        v: MatRef<T>,
        extended: MatRef<T>,
    ) -> Option<Matrix<T>> {
        match &node.feedback {
            Feedback::None | Feedback::Pivoted(_) => None,
            Feedback::Answers(answers) => {
                let heard =
                    block_diagonal_mul(answers.get(!self.transposed).each_ref().map(Matrix::t), extended);
                Some(interface.exchange(&node.block, heard.view(), self.transposed))
            }
            Feedback::Echo(factors) => {
                let [left, right] = factors.get(self.transposed);
                Some(mul(left.view(), mul(right.t(), v).view()))
            }
        }
    }

    fn kind(&self, places: &[Place]) -> usize {
        self.hierarchy.links[places[0].0].kind
    }

    fn values(&self, places: &[Place]) -> usize {
        self.frame.boxes.kinds[self.kind(places)].area() * places.len() * self.width
    }

    fn work(&self, places: &[Place]) -> usize {
        self.values(places) << 9
    }

    /// The first halves and the second halves: in one list if they can travel together, else in two.
    fn halves(&self, places: &[Place]) -> Vec<Vec<Place>> {
        let (boxes, links) = (&self.frame.boxes, &self.hierarchy.links);
        let Some(split) = &boxes.kinds[self.kind(places)].split else { return vec![] };
        let lists = [0, 1].map(|half| {
            places
                .iter()
                .map(|&(class, corner)| (links[class].halves[half], corner + half * boxes.shift(split)))
                .collect::<Vec<_>>()
        });
        if split.halves[0] == split.halves[1] && self.values(places) <= BATCH {
            vec![lists.concat()]
        } else {
            lists.into()
        }
    }

    /// Each run of boxes of one class, with its columns.
    fn runs<'s>(&'s self, places: &'s [Place]) -> impl Iterator<Item = (&'s Node<T>, Range<usize>)> {
        places.chunk_by(|a, b| a.0 == b.0).scan(0, |end, run| {
            let start = std::mem::replace(end, *end + run.len() * self.width);
            Some((&self.hierarchy.nodes[run[0].0], start..*end))
        })
    }

    fn block_product(&self, places: &[Place], f: &Matrix<T>) -> Matrix<T> {
        let mut x = Matrix::zeros(f.nrows(), f.ncols());
        for (node, columns) in self.runs(places) {
            node.block.add_product(
                x.view_mut().subcols_mut(columns.start, columns.len()),
                f.cols(columns),
                self.transposed,
            );
        }
        x
    }

    fn read(&self, places: &[Place]) -> Matrix<T> {
        let mut f =
            Matrix::zeros(self.frame.boxes.kinds[self.kind(places)].area(), places.len() * self.width);
        self.each_row(places, &mut f, |ours, theirs| ours.copy_from_slice(theirs));
        f
    }

    /// Visits each row of each leaf, in `values` and in the user's vectors.
    fn each_row(&self, places: &[Place], values: &mut Matrix<T>, visit: impl Fn(&mut [T], &mut [T])) {
        let ([nx, ny], stride) = (self.frame.boxes.kinds[self.kind(places)].size, self.frame.boxes.size[0]);
        for (number, &(_, corner)) in places.iter().enumerate() {
            let (left, bottom) = (corner % stride, corner / stride);
            for y in 0..ny {
                let mut row = self.rows[bottom + y].lock().unwrap_or_else(PoisonError::into_inner);
                for (j, theirs) in dense::columns((*row).rb_mut()).enumerate() {
                    visit(
                        &mut values.col_mut(number * self.width + j)[y * nx..][..nx],
                        &mut theirs[left..][..nx],
                    );
                }
            }
        }
    }

    /// Multiplies each value of the leaves by its coefficient.
    fn scale(&self, places: &[Place], values: &mut Matrix<T>, coefficient: &Coefficient<T>) {
        if let [constant] = coefficient.0[..] {
            return values.as_mut_slice().iter_mut().for_each(|value| *value *= constant);
        }
        let ([nx, _], stride) = (self.frame.boxes.kinds[self.kind(places)].size, self.frame.boxes.size[0]);
        for j in 0..values.ncols() {
            let factors = coefficient.0[places[j / self.width].1..].chunks(stride);
            for (row, factors) in values.col_mut(j).chunks_mut(nx).zip(factors) {
                row.iter_mut().zip(factors).for_each(|(value, &factor)| *value *= factor);
            }
        }
    }
}
