//! Moving values on a grid from one division among the ranks to another.

use dense::{Entry, MatMut, MatRef, Matrix};
use tree::Window;

use super::Team;

impl Team {
    /// An even share of whole rows for each rank. The library keeps its vectors in these.
    pub fn bands(&self, size: [usize; 2]) -> Vec<Window> {
        (0..self.size()).map(|rank| Window::band(size[0], self.share(size[1], rank))).collect()
    }

    /// Each rank has the columns `x` on its window among `from`. Returns them on its window among `to`.
    pub fn dealt<V: Entry>(&self, x: MatRef<V>, from: &[Window], to: &[Window]) -> Matrix<V> {
        let mut y = Matrix::zeros(to[self.rank()].area(), x.ncols());
        self.deal(x, from, to, y.view_mut());
        y
    }

    /// The same into `y`.
    pub fn deal<V: Entry>(&self, x: MatRef<V>, from: &[Window], to: &[Window], y: MatMut<V>) {
        let (source, target, width) = (from[self.rank()], to[self.rank()], x.ncols());
        let overlaps = |ours: Window, theirs: &[Window]| -> Vec<(usize, Window)> {
            self.others().into_iter().filter_map(|rank| Some((rank, ours.overlap(&theirs[rank])?))).collect()
        };
        let pack = |(rank, part): (usize, Window)| {
            let mut values = dense::room(part.area() * width);
            for column in (0..width).map(|j| dense::column(x, j)) {
                source.rows_of(part).for_each(|row| values.extend_from_slice(&column[row]));
            }
            (rank, values)
        };
        let outgoing: Vec<(usize, Vec<V>)> = overlaps(source, to).into_iter().map(pack).collect();
        let room = |(rank, part): (usize, Window)| (rank, part, dense::zeros(part.area() * width));
        let mut incoming: Vec<(usize, Window, Vec<V>)> =
            overlaps(target, from).into_iter().map(room).collect();
        self.exchange(
            outgoing.iter().map(|(rank, values)| (*rank, &values[..])),
            incoming.iter_mut().map(|(rank, _, values)| (*rank, &mut values[..])),
        );
        for (j, column) in dense::columns(y).enumerate() {
            for (_, part, values) in &incoming {
                let rows = target.rows_of(*part).zip(values[j * part.area()..].chunks(part.size[0]));
                rows.for_each(|(row, values)| column[row].copy_from_slice(values));
            }
            let kept = source.overlap(&target).into_iter();
            for (to, from) in kept.flat_map(|part| target.rows_of(part).zip(source.rows_of(part))) {
                column[to].copy_from_slice(&dense::column(x, j)[from]);
            }
        }
    }
}
