//! The product of an HSS matrix with vectors: one pass up the tree, and one down.

use dense::{Entry, MatMut, MatRef, Matrix, ReborrowMut, Scalar, add_mul, join, mul};

use super::{Body, Hss};

/// About how many multiplications a product takes, for each row and vector.
const WORK_PER_ROW: usize = 400;

/// `Uᵀ x` for the two halves of a node, stacked, and the same further down.
struct Moments<T> {
    halves: Matrix<T>,
    below: [Option<Box<Moments<T>>>; 2],
}

impl<T: Scalar> Hss<T> {
    /// `A x`, or `Aᵀ x`.
    pub fn apply<V: Entry>(&self, x: MatRef<V>, transposed: bool) -> Matrix<V> {
        let mut y = Matrix::zeros(x.nrows(), x.ncols());
        self.add_product(y.view_mut(), x, transposed);
        y
    }

    /// `y += A x`, or `y += Aᵀ x`.
    pub fn add_product<V: Entry>(&self, y: MatMut<V>, x: MatRef<V>, transposed: bool) {
        self.descend(self.ascend(x).as_deref(), None, x, y, transposed);
    }

    fn ascend<V: Entry>(&self, x: MatRef<V>) -> Option<Box<Moments<V>>> {
        let Body::Branch(branch) = &self.body else { return None };
        let climb = |half: &Self, x: MatRef<V>| {
            let below = half.ascend(x);
            (mul(half.basis.t(), below.as_ref().map_or(x, |below| below.halves.view())), below)
        };
        let [first, second] = &branch.halves;
        let (x0, x1) = x.split_at_row(first.order());
        let ((m0, below0), (m1, below1)) = join(work(x), || climb(first, x0), || climb(second, x1));
        Some(Box::new(Moments { halves: Matrix::stack(&[m0.view(), m1.view()]), below: [below0, below1] }))
    }

    /// `outer` holds the coefficients, in this node's basis, of what the rest of the matrix contributes.
    fn descend<V: Entry>(
        &self,
        moments: Option<&Moments<V>>,
        outer: Option<MatRef<V>>,
        x: MatRef<V>,
        mut y: MatMut<V>,
        transposed: bool,
    ) {
        match (&self.body, moments) {
            (Body::Leaf(block), _) => {
                block.add_product(y.rb_mut(), x, transposed);
                if let Some(outer) = outer {
                    add_mul(y, self.basis.view(), outer);
                }
            }
            (Body::Branch(branch), Some(moments)) => {
                let mut inner = match outer {
                    Some(outer) => mul(self.basis.view(), outer),
                    None => Matrix::zeros(moments.halves.nrows(), x.ncols()),
                };
                let blocks = [&branch.upper, &branch.lower];
                for side in 0..2 {
                    let block = blocks[side ^ usize::from(transposed)].oriented(transposed);
                    let other = moments.halves.rows(branch.coefficients(1 - side));
                    add_mul(inner.rows_mut(branch.coefficients(side)), block, other);
                }
                let middle = branch.halves[0].order();
                let ((x0, x1), (y0, y1)) = (x.split_at_row(middle), y.split_at_row_mut(middle));
                let half = |side: usize, x: MatRef<V>, y: MatMut<V>| {
                    let outer = inner.rows(branch.coefficients(side));
                    branch.halves[side].descend(
                        moments.below[side].as_deref(),
                        Some(outer),
                        x,
                        y,
                        transposed,
                    );
                };
                join(work(x), || half(0, x0, y0), || half(1, x1, y1));
            }
            (Body::Branch(_), None) => unreachable!("every branch has moments"),
        }
    }
}

fn work<V: Entry>(x: MatRef<V>) -> usize {
    WORK_PER_ROW * x.nrows() * (x.ncols() * V::COUNT).max(8)
}
