//! Applying a hierarchy: one pass up the tree with outgoing charges, and one down with incoming fields.

use std::sync::{Mutex, PoisonError};

use dense::{Entry, MatMut, MatRef, Matrix, ReborrowMut, Scalar, join};
use operator::Operator;

use super::{Frame, Hierarchy, Merge};
use crate::forms::{Batch, Leaves, Passes, Saved};

/// The most values in boxes that travel together, so that they stay in the cache.
const BATCH: usize = 1 << 15;

/// A box: its class, and its first unknown.
type Place = (usize, usize);

/// What the pass up leaves in some boxes, and below them.
enum Trace<T> {
    Leaves,
    /// With one trace below if the halves travelled together, and else two.
    Merges(Saved<T>, Vec<Trace<T>>),
    /// The boxes differ in form, and parted into runs.
    Runs(Vec<Trace<T>>),
}

struct Pass<'a, T: Scalar, N, V> {
    hierarchy: &'a Hierarchy<T, N>,
    frame: &'a Frame<T>,
    /// Each grid row of all the right-hand sides. Boxes side by side share rows, hence the locks.
    rows: Vec<Mutex<MatMut<'a, V>>>,
    width: usize,
    transposed: bool,
}

impl<T: Scalar, N: Passes<T>, V: Scalar> Operator<V> for Hierarchy<T, N> {
    fn multiply(&self, x: MatMut<V>, transposed: bool) {
        self.sweep(x, transposed);
    }
}

impl<T: Scalar, N> Hierarchy<T, N> {
    /// Replaces each column of `x` by its product with the hierarchy, or with the transpose.
    #[inline(never)]
    pub fn sweep<V: Entry>(&self, x: MatMut<V>, transposed: bool)
    where
        N: Passes<T>,
    {
        self.frame.by_place(x, |mut x| {
            let (width, mut rows) = (x.ncols(), dense::room(self.frame.boxes.size[1]));
            while x.nrows() > 0 {
                let (row, others) = x.split_at_row_mut(self.frame.boxes.size[0]);
                rows.push(Mutex::new(row));
                x = others;
            }
            let pass = Pass { hierarchy: self, frame: &self.frame, rows, width, transposed };
            let root = self.root().map(|root| [(root, 0)]);
            let (charges, trace) = root.map(|root| pass.up(&root)).unzip();
            let field = self.across(
                charges,
                |merge, [g0, g1]| {
                    N::up(&merge.batch(width, transposed), Matrix::stack(&[g0.view(), g1.view()]))
                },
                |nothing| nothing,
                |merge, saved, v| {
                    let batch = merge.batch(width, transposed);
                    let field = N::down(&batch, saved, v.view());
                    let (v0, v1) = field.view().split_at_row(batch.interface().sides[0].inputs);
                    [v0, v1].map(Matrix::copy_of)
                },
            );
            if let (Some(root), Some(trace), Some(field)) = (root, trace, field) {
                pass.down(&root, trace, field.view());
            }
        });
    }
}

impl<T: Scalar, N> Merge<T, N> {
    fn batch(&self, width: usize, transposed: bool) -> Batch<'_, T, N> {
        Batch { shape: &self.shape, runs: vec![(&self.node, 0..width)], transposed }
    }
}

impl<T: Scalar, N: Passes<T>, V: Entry> Pass<'_, T, N, V> {
    fn up(&self, places: &[Place]) -> (Matrix<V>, Trace<V>) {
        if self.by_form(places).nth(1).is_some() {
            let (charges, traces): (Vec<_>, _) = self.by_form(places).map(|run| self.up(run)).unzip();
            return (
                Matrix::side_by_side(&charges.iter().map(Matrix::view).collect::<Vec<_>>()),
                Trace::Runs(traces),
            );
        }
        let (charges, below) = match &self.halves(places)[..] {
            [] => {
                return (
                    N::leaf_up(&self.batch(places), &self.leaves(places), self.read(places)),
                    Trace::Leaves,
                );
            }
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
        let (outgoing, saved) = N::up(&self.batch(places), charges);
        (outgoing, Trace::Merges(saved, below))
    }

    fn down(&self, places: &[Place], trace: Trace<V>, mut v: MatRef<V>) {
        let (saved, mut below) = match trace {
            Trace::Merges(saved, below) => (saved, below),
            Trace::Leaves => {
                let mut x = N::leaf_down(&self.batch(places), &self.leaves(places), self.read(places), v);
                return self.each_row(places, &mut x, |ours, theirs| theirs.copy_from_slice(ours));
            }
            Trace::Runs(traces) => {
                for (run, trace) in self.by_form(places).zip(traces) {
                    let (own, others) = v.split_at_col(run.len() * self.width);
                    self.down(run, trace, own);
                    v = others;
                }
                return;
            }
        };
        let batch = self.batch(places);
        let field = N::down(&batch, saved, v);
        let (v0, v1) = field.view().split_at_row(batch.interface().sides[0].inputs);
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

    fn kind(&self, places: &[Place]) -> usize {
        self.hierarchy.links[places[0].0].kind
    }

    fn values(&self, places: &[Place]) -> usize {
        self.frame.boxes.kinds[self.kind(places)].area() * places.len() * self.width * V::COUNT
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

    /// The runs of boxes that have one form.
    fn by_form<'p>(&self, places: &'p [Place]) -> impl Iterator<Item = &'p [Place]> {
        places.chunk_by(|a, b| self.hierarchy.nodes[a.0].travels_with(&self.hierarchy.nodes[b.0]))
    }

    fn batch(&self, places: &[Place]) -> Batch<'_, T, N> {
        let runs = places.chunk_by(|a, b| a.0 == b.0).scan(0, |end, run| {
            let start = std::mem::replace(end, *end + run.len() * self.width);
            Some((&self.hierarchy.nodes[run[0].0], start..*end))
        });
        Batch {
            shape: &self.frame.shapes[self.kind(places)],
            runs: runs.collect(),
            transposed: self.transposed,
        }
    }

    fn leaves(&self, places: &[Place]) -> Leaves<'_, T> {
        Leaves {
            coefficients: &self.frame.coefficients,
            corners: places.iter().map(|&(_, corner)| corner).collect(),
            row: self.frame.boxes.kinds[self.kind(places)].size[0],
            stride: self.frame.boxes.size[0],
        }
    }

    fn read(&self, places: &[Place]) -> Matrix<V> {
        let mut f =
            Matrix::zeros(self.frame.boxes.kinds[self.kind(places)].area(), places.len() * self.width);
        self.each_row(places, &mut f, |ours, theirs| ours.copy_from_slice(theirs));
        f
    }

    /// Visits each row of each leaf, in `values` and in the user's vectors.
    fn each_row(&self, places: &[Place], values: &mut Matrix<V>, visit: impl Fn(&mut [V], &mut [V])) {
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
}
