//! How the two halves of a box see each other.

use dense::{Entry, MatRef, Matrix, Scalar, mul};
use hss1d::{Body, Hss};

use super::Interpolation;

#[derive(Clone)]
pub struct Interface<T: Scalar> {
    /// `Pᵀ` for each half: from its skeleton to the points that its sibling needs.
    pub sides: [Interpolation<T>; 2],
    /// Those points, numbered one half after the other, in the order of the sibling block if that differs.
    pub order: Option<Vec<usize>>,
}

impl<T: Scalar> Interface<T> {
    pub fn new(sides: [Interpolation<T>; 2], order: Vec<usize>) -> Self {
        Self { sides, order: (!order.is_sorted()).then_some(order) }
    }

    pub fn points(&self) -> usize {
        self.sides[0].outputs() + self.sides[1].outputs()
    }

    pub fn bytes(&self) -> usize {
        self.sides[0].bytes() + self.sides[1].bytes() + self.order.as_deref().map_or(0, size_of_val)
    }

    /// `Pᵀ g`, for charges on both skeletons.
    pub fn collect<V: Entry>(&self, charges: MatRef<V>) -> Matrix<V> {
        let (first, second) = charges.split_at_row(self.sides[0].inputs);
        Matrix::stack(&[self.sides[0].restrict(first).view(), self.sides[1].restrict(second).view()])
    }

    /// `field += P y`.
    pub fn add_spread<V: Entry>(&self, field: &mut Matrix<V>, y: MatRef<V>) {
        let (first, second) = y.split_at_row(self.sides[0].outputs());
        self.sides[0].add_extension(field, 0, first);
        self.sides[1].add_extension(field, self.sides[0].inputs, second);
    }

    /// The blocks of `G diag(V₀, V₁)` above and below the diagonal, or the same for `Gᵀ`.
    pub fn across(&self, g: &Hss<T>, [v0, v1]: &[Matrix<T>; 2], transposed: bool) -> [Matrix<T>; 2] {
        let p = v0.nrows();
        if let Body::Leaf(g) = &g.body {
            let g = g.full();
            let (_, upper, lower, _) = g.oriented(transposed).split_at(p, p);
            return [mul(upper, v1.view()), mul(lower, v0.view())];
        }
        // `G` is zero within each half, so one product serves both.
        let mut both = Matrix::zeros(self.points(), v0.ncols().max(v1.ncols()));
        both.paste(0, 0, v0.view());
        both.paste(p, 0, v1.view());
        let fields = self.exchange(g, both.view(), transposed);
        let (upper, lower) = fields.view().split_at_row(p);
        [Matrix::copy_of(upper.subcols(0, v1.ncols())), Matrix::copy_of(lower.subcols(0, v0.ncols()))]
    }

    /// The sibling block written out, with the points of one half after those of the other.
    pub fn by_halves(&self, g: &Hss<T>) -> Matrix<T> {
        let Some(order) = &self.order else { return g.to_dense() };
        let mut places = vec![0; order.len()];
        order.iter().enumerate().for_each(|(place, &point)| places[point] = place);
        g.to_dense().select(&places, &places)
    }

    /// `Z x` or `Zᵀ x`, for a `Z` in the order of the sibling block.
    pub fn exchange<V: Entry>(&self, z: &Hss<T>, x: MatRef<V>, transposed: bool) -> Matrix<V> {
        let Some(order) = &self.order else { return z.apply(x, transposed) };
        Matrix::scatter_rows(
            x.nrows(),
            order,
            z.apply(Matrix::gather_rows(x, order).view(), transposed).view(),
        )
    }
}
