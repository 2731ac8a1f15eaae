//! The operator `−∇·(α∇u) − k²βu` by staggered differences of order 12, for a filtered medium.
//!
//! It is the sum of six terms `Bᵀ c B′`, in which `B` and `B′` take the field or a part of its gradient to some points,
//! and `c` is a coefficient there. The mean of `α` lies on the edges between nodes. What an interface takes from it across
//! itself is a tensor at the centres of the cells, where both parts of the gradient meet.

use dense::{Complex, Matrix};

use super::compact::{Element, Rectangle};
use super::{Grid, PAD, Way};
use crate::lattice::Node;
use crate::taps::Taps;

/// Each is numbered by the node at its point, or to the left of it and below.
#[derive(Clone, Copy, PartialEq)]
pub enum Term {
    /// `(kh)² β` at the nodes.
    Mass,
    /// `α` on the edges along x, and on those along y.
    X,
    Y,
    /// The tensor.
    XX,
    XY,
    YY,
}

impl Term {
    pub const ALL: [Self; 6] = [Self::Mass, Self::X, Self::Y, Self::XX, Self::XY, Self::YY];

    pub fn in_vacuum(self, kh: f64) -> f64 {
        match self {
            Self::Mass => kh * kh,
            Self::X | Self::Y => 1.0,
            _ => 0.0,
        }
    }

    /// Along each axis, whether its points lie between the nodes.
    fn is_staggered(self) -> [bool; 2] {
        match self {
            Self::Mass => [false, false],
            Self::X => [true, false],
            Self::Y => [false, true],
            _ => [true, true],
        }
    }

    /// What the absorbers multiply its coefficient by, and its sign.
    #[inline]
    fn stretch(self, grid: &Grid, node: Node) -> Complex {
        let [x, y] = [0, 1].map(|axis| match self.is_staggered()[axis] {
            true => grid.axes[axis].in_cell(node[axis]),
            false => grid.axes[axis].at_node(node[axis]),
        });
        match self {
            Self::Mass => -x * y,
            Self::X | Self::XX if x != y => y / x,
            Self::Y | Self::YY if x != y => x / y,
            _ => Complex::ONE,
        }
    }

    /// Visits each of its points, with the place in a padded field and the weight of the coefficient.
    #[inline]
    pub fn each(self, grid: &Grid, mut visit: impl FnMut(Node, (usize, usize), Complex)) {
        let is_staggered = self.is_staggered();
        let [across, up] = [0, 1].map(|axis| -isize::from(is_staggered[axis])..grid.size()[axis] as isize);
        let share =
            |axis: usize, number: isize| if is_staggered[axis] { grid.axes[axis].share(number) } else { 1.0 };
        for y in up {
            for x in across.clone() {
                let weight = self.stretch(grid, [x, y]) * (share(0, x) * share(1, y));
                visit([x, y], (PAD.wrapping_add_signed(x), PAD.wrapping_add_signed(y)), weight);
            }
        }
    }
}

/// The coefficient of a term at one of its points.
pub type Coefficients<'a> = &'a (dyn Fn(Term, Node) -> Complex + Sync);

/// The weighted coefficients of the first one, three or six terms, each as a padded field.
pub struct Wide(Vec<Matrix<Complex>>);

impl Wide {
    pub fn new(grid: &Grid, terms: usize, coefficients: Coefficients) -> Self {
        Self(dense::parallel::map(&Term::ALL[..terms], |term| {
            let [nx, ny] = grid.size();
            let mut values = Matrix::zeros(nx + 2 * PAD, ny + 2 * PAD);
            term.each(grid, |node, place, weight| values[place] = weight * coefficients(*term, node));
            values
        }))
    }

    pub fn bytes(&self) -> usize {
        self.0.iter().map(Matrix::bytes).sum()
    }

    /// Replaces a field by its product with the operator.
    pub fn apply(&self, grid: &Grid, field: &mut [Complex], way: Way) {
        let (mass, stiffness) = (&self.0[0], &self.0[1..]);
        if stiffness.is_empty() {
            let rows = field.chunks_mut(grid.size()[0]).enumerate();
            return rows
                .for_each(|(y, row)| dense::multiply_entries(row, &mass.col(PAD + y)[PAD..][..row.len()]));
        }
        let mut sum = grid.pad(field, way);
        let mut fluxes = on_edges(grid, &sum);
        let centred = (stiffness.len() > 2).then(|| at_centres(&fluxes));
        for (flux, alpha) in fluxes.iter_mut().zip(stiffness) {
            dense::multiply_entries(flux.as_mut_slice(), alpha.as_slice());
        }
        if let (Some([mut x, mut y]), [_, _, xx, xy, yy]) = (centred, stiffness) {
            let tensors = xx.as_slice().iter().zip(xy.as_slice()).zip(yy.as_slice());
            for ((x, y), ((xx, xy), yy)) in x.as_mut_slice().iter_mut().zip(y.as_mut_slice()).zip(tensors) {
                (*x, *y) = (xx * *x + xy * *y, xy * *x + yy * *y);
            }
            let back = Taps::midpoint().transposed();
            back.add_along(1, &x, &mut fluxes[0]);
            back.add_along(0, &y, &mut fluxes[1]);
        }
        dense::multiply_entries(sum.as_mut_slice(), mass.as_slice());
        let divergence = grid.difference.transposed();
        (0..2).for_each(|axis| divergence.add_along(axis, &fluxes[axis], &mut sum));
        grid.unpad(&sum, way, field);
    }
}

/// The gradient of a padded field.
fn on_edges(grid: &Grid, padded: &Matrix<Complex>) -> [Matrix<Complex>; 2] {
    [0, 1].map(|axis| grid.difference.along(axis, padded))
}

fn at_centres(on_edges: &[Matrix<Complex>; 2]) -> [Matrix<Complex>; 2] {
    let midpoint = Taps::midpoint();
    [0, 1].map(|axis| midpoint.along(1 - axis, &on_edges[axis]))
}

/// For the first one or all six terms, adds the derivatives of `vᵀ A u` in the weighted coefficients to the padded `sums`.
/// The field `u` goes this `way`, and `v` the opposite one.
pub fn correlate(grid: &Grid, [u, v]: [&[Complex]; 2], way: Way, sums: &mut [Matrix<Complex>]) {
    let [u, v] = [grid.pad(u, way), grid.pad(v, way.opposite())];
    let is_scalar = sums.len() == 1;
    let mut add = |term: Term, u: &Matrix<Complex>, v: &Matrix<Complex>| {
        dense::add_scaled_entries(sums[term as usize].as_mut_slice(), u.as_slice(), v.as_slice());
    };
    add(Term::Mass, &u, &v);
    if is_scalar {
        return;
    }
    let [u, v] = [u, v].map(|field| on_edges(grid, &field));
    add(Term::X, &u[0], &v[0]);
    add(Term::Y, &u[1], &v[1]);
    let [u, v] = [u, v].map(|gradient| at_centres(&gradient));
    for (term, i, j) in [(Term::XX, 0, 0), (Term::XY, 0, 1), (Term::XY, 1, 0), (Term::YY, 1, 1)] {
        add(term, &u[i], &v[j]);
    }
}

/// A cell of the nine-point scheme `P` for which `A⁻¹ ≈ S P⁻¹ S`, where `S` is [`soften`].
pub fn element(grid: &Grid, has_tensor: bool, coefficients: Coefficients, cell @ [x, y]: Node) -> Element {
    let at = |term: Term, node: Node| term.stretch(grid, node) * coefficients(term, node);
    let corners = [[x, y], [x + 1, y], [x, y + 1], [x + 1, y + 1]];
    let tensor =
        [Term::XX, Term::XY, Term::YY].map(|term| if has_tensor { at(term, cell) } else { Complex::ZERO });
    let alpha = if has_tensor {
        (coefficients(Term::X, cell) + coefficients(Term::Y, cell)) / 2.0
    } else {
        Complex::ONE
    };
    Rectangle {
        across: [at(Term::X, cell), at(Term::X, corners[2])],
        up: [at(Term::Y, cell), at(Term::Y, corners[1])],
        tensor,
        alpha,
        masses: corners.map(|node| coefficients(Term::Mass, node)),
        areas: corners.map(|node| -Term::Mass.stretch(grid, node)),
    }
    .element()
}

/// The square root of the nine-point scheme's mass matrix, nearly.
pub fn soften(grid: &Grid, field: &mut [Complex], way: Way) {
    let softened = Taps::centred(&[1.0 / 24.0, 22.0 / 24.0, 1.0 / 24.0]).across(&grid.pad(field, way));
    for (y, row) in field.chunks_mut(grid.size()[0]).enumerate() {
        row.copy_from_slice(&softened.col(PAD + y)[PAD..][..row.len()]);
    }
}
