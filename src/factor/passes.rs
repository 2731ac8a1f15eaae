//! Applying the inverse: one pass up the tree with charges `g`, and one down with fields `v`.
//!
//! ```text
//! up     y = Z Pᵀg_halves     g = R g_halves − Wᵀy         leaf: g = R c A⁻¹ f
//! down   v_halves = Rᵀv + P (y − Z W v)                    leaf: x = A⁻¹ (f − b Rᵀv)
//! ```
//!
//! Small boxes of one kind travel together, side by side, so that what they share is one matrix product.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use dense::{MatMut, MatRef, Matrix, ReborrowMut, Scalar, join, mul, sub_mul};

use super::build::Class;
use super::merge::{Feedback, Node};
use crate::operator::{Coefficients, Operator};
use crate::skeleton::{Interface, Shape};
use crate::tree::Boxes;

/// Right-hand sides in one pair of passes.
const COLUMNS: usize = 32;
/// The most values in boxes that travel together, so that they stay in the cache.
const BATCH: usize = 1 << 15;

pub struct Inverse<T: Scalar> {
    pub boxes: Boxes,
    pub shapes: Vec<Shape<T>>,
    pub classes: Vec<Class>,
    pub nodes: Vec<Node<T>>,
    pub coefficients: Arc<Coefficients<T>>,
}

/// A box: its class, and its first unknown.
type Place = (usize, usize);

/// The `y` of the upward pass, and the same below: once if the halves travelled together, else twice.
struct Trace<T> {
    y: Matrix<T>,
    below: Vec<Trace<T>>,
}

struct Pass<'a, T: Scalar> {
    inverse: &'a Inverse<T>,
    /// Each grid row of all the right-hand sides. Boxes side by side share rows, hence the locks.
    rows: Vec<Mutex<MatMut<'a, T>>>,
    width: usize,
    transposed: bool,
}

impl<T: Scalar> Operator<T> for Inverse<T> {
    fn multiply(&self, mut x: MatMut<T>, transposed: bool) {
        for start in (0..x.ncols()).step_by(COLUMNS) {
            let width = COLUMNS.min(x.ncols() - start);
            let (mut rest, mut rows) = (x.rb_mut().subcols_mut(start, width), vec![]);
            while rest.nrows() > 0 {
                let (row, others) = rest.split_at_row_mut(self.boxes.size[0]);
                rows.push(Mutex::new(row));
                rest = others;
            }
            let (pass, root) =
                (Pass { inverse: self, rows, width, transposed }, [(self.classes.len() - 1, 0)]);
            let (nothing, trace) = pass.up(&root);
            pass.down(&root, trace, nothing.view());
        }
    }
}

impl<T: Scalar> Pass<'_, T> {
    fn up(&self, places: &[Place]) -> (Matrix<T>, Trace<T>) {
        let shape = &self.inverse.shapes[self.kind(places)];
        let Some(interface) = &shape.interface else {
            let mut x = self.leaf_inverse(places, &self.read(places));
            let right = self.inverse.coefficients.sides(self.transposed).1;
            self.each_value(places, &mut x, |i, x| *x *= right.at(i));
            return (shape.interpolation.restrict(x.view()), Trace { y: Matrix::zeros(0, 0), below: vec![] });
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
        let mut y = interface.collect(charges.view());
        for (node, columns) in self.runs(places) {
            let field =
                interface.exchange(&node.inverse, &Matrix::copy_of(y.cols(columns.clone())), self.transposed);
            y.paste(0, columns.start, field.view());
            if let Feedback::Dense(answers) = &node.feedback {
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
            if let Feedback::LowRank { basis, factor } = &node.feedback {
                let part = mul(factor.get(self.transposed).view(), y.cols(columns.clone()));
                sub_mul(g.view_mut().subcols_mut(columns.start, columns.len()), basis.view(), part.view());
            }
        }
        (g, Trace { y, below })
    }

    fn down(&self, places: &[Place], Trace { mut y, mut below }: Trace<T>, v: MatRef<T>) {
        let shape = &self.inverse.shapes[self.kind(places)];
        let mut field = shape.interpolation.extend(v);
        let Some(interface) = &shape.interface else {
            let left = self.inverse.coefficients.sides(self.transposed).0;
            self.each_value(places, &mut field, |i, v| *v *= left.at(i));
            let mut f = self.read(places);
            f.add_scaled(-1.0, &field);
            let mut x = self.leaf_inverse(places, &f);
            return self.each_row(places, &mut x, |ours, theirs| theirs.copy_from_slice(ours));
        };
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

    /// `Z W v`, given `v` and `Rᵀ v`.
    fn echo(
        &self,
        interface: &Interface<T>,
        node: &Node<T>,
        v: MatRef<T>,
        extended: MatRef<T>,
    ) -> Option<Matrix<T>> {
        let charges = match &node.feedback {
            Feedback::None => return None,
            Feedback::Dense(answers) => {
                let [a0, a1] = answers.get(!self.transposed);
                let (v0, v1) = extended.split_at_row(a0.nrows());
                Matrix::stack(&[mul(a0.t(), v0).view(), mul(a1.t(), v1).view()])
            }
            Feedback::LowRank { basis, factor } => {
                mul(factor.get(!self.transposed).t(), mul(basis.t(), v).view())
            }
        };
        Some(interface.exchange(&node.inverse, &charges, self.transposed))
    }

    fn kind(&self, places: &[Place]) -> usize {
        self.inverse.classes[places[0].0].kind
    }

    fn values(&self, places: &[Place]) -> usize {
        self.inverse.boxes.kinds[self.kind(places)].area() * places.len() * self.width
    }

    fn work(&self, places: &[Place]) -> usize {
        self.values(places) << 9
    }

    /// The first halves and the second halves: in one list if they can travel together, else in two.
    fn halves(&self, places: &[Place]) -> Vec<Vec<Place>> {
        let Inverse { boxes, classes, .. } = self.inverse;
        let Some(split) = &boxes.kinds[self.kind(places)].split else { return vec![] };
        let lists = [0, 1].map(|half| {
            places
                .iter()
                .map(|&(class, corner)| (classes[class].halves[half], corner + half * boxes.shift(split)))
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
            Some((&self.inverse.nodes[run[0].0], start..*end))
        })
    }

    fn leaf_inverse(&self, places: &[Place], f: &Matrix<T>) -> Matrix<T> {
        let mut x = Matrix::zeros(f.nrows(), f.ncols());
        for (node, columns) in self.runs(places) {
            node.inverse.add_product(
                x.view_mut().subcols_mut(columns.start, columns.len()),
                f.cols(columns),
                self.transposed,
            );
        }
        x
    }

    fn read(&self, places: &[Place]) -> Matrix<T> {
        let mut f =
            Matrix::zeros(self.inverse.boxes.kinds[self.kind(places)].area(), places.len() * self.width);
        self.each_row(places, &mut f, |ours, theirs| ours.copy_from_slice(theirs));
        f
    }

    /// Visits each row of each leaf, in `values` and in the user's vectors.
    fn each_row(&self, places: &[Place], values: &mut Matrix<T>, visit: impl Fn(&mut [T], &mut [T])) {
        let ([nx, ny], stride) =
            (self.inverse.boxes.kinds[self.kind(places)].size, self.inverse.boxes.size[0]);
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

    /// Visits each value of the leaves with the number of its unknown.
    fn each_value(&self, places: &[Place], values: &mut Matrix<T>, visit: impl Fn(usize, &mut T)) {
        let ([nx, _], stride) =
            (self.inverse.boxes.kinds[self.kind(places)].size, self.inverse.boxes.size[0]);
        for j in 0..values.ncols() {
            let corner = places[j / self.width].1;
            for (y, row) in values.col_mut(j).chunks_mut(nx).enumerate() {
                row.iter_mut().enumerate().for_each(|(x, value)| visit(corner + y * stride + x, value));
            }
        }
    }
}
