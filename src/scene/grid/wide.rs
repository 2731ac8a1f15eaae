//! The operator `−∇·(α∇u) − k²βu` by staggered differences of order 12, for a filtered medium.
//!
//! It is the sum of six terms `Bᵀ c B′`, in which `B` and `B′` take the field or a part of its gradient to some points,
//! and `c` is a coefficient there. The mean of `α` lies on the edges between nodes. What an interface takes from it across
//! itself is a tensor at the centres of the cells, where both parts of the gradient meet.

use std::ops::Range;

use dense::{Complex, Matrix, parallel};
use medium::element::{Element, Rectangle, Term};
use medium::lattice::{Area, Node};
use medium::taps::{REACH, Taps};
use medium::vectorized;

use super::patch::{HALO, Patch, ROWS};
use super::{Grid, PAD, Way};
use crate::value::Value;

/// Along each axis, whether the points of a term lie between the nodes.
#[inline]
fn is_staggered(term: Term) -> [bool; 2] {
    match term {
        Term::Mass => [false, false],
        Term::X => [true, false],
        Term::Y => [false, true],
        _ => [true, true],
    }
}

/// What the absorbers multiply the coefficient of a term by, and its sign.
#[inline(always)]
fn stretch(grid: &Grid, term: Term, node: Node) -> Complex {
    let along = |axis: usize| match is_staggered(term)[axis] {
        true => grid.axes[axis].in_cell(node[axis]),
        false => grid.axes[axis].at_node(node[axis]),
    };
    let (x, y) = (along(0), along(1));
    match term {
        Term::Mass => -x * y,
        Term::X | Term::XX if x != y => y / x,
        Term::Y | Term::YY if x != y => x / y,
        _ => Complex::ONE,
    }
}

/// Turns the `sums` that [`correlate`] has made for a term into derivatives of `−vᵀ A u` in its coefficients on the window.
pub fn in_coefficients(grid: &Grid, term: Term, sums: &Matrix<Complex>) -> Matrix<Complex> {
    let is_staggered = is_staggered(term);
    let [across, up] = [0, 1].map(|axis| -isize::from(is_staggered[axis])..grid.size()[axis] as isize);
    let share =
        |axis: usize, number: isize| if is_staggered[axis] { grid.axes[axis].share(number) } else { 1.0 };
    let mut slopes = Matrix::zeros(grid.axes[0].window.len(), grid.axes[1].window.len());
    for y in up {
        for x in across.clone() {
            let weight = stretch(grid, term, [x, y]) * (share(0, x) * share(1, y));
            slopes[grid.nearest([x, y]).into()] -=
                weight * sums[(PAD.wrapping_add_signed(x), PAD.wrapping_add_signed(y))];
        }
    }
    slopes
}

/// The coefficient of a term at one of its points.
pub type Coefficients<'a> = &'a (dyn Fn(Term, Node) -> Complex + Sync);

/// The coefficients of the first one, three or six terms, with the absorbers' stretch. Each is a padded field.
pub struct Wide(Vec<Matrix<Complex>>);

impl Wide {
    pub fn new(grid: &Grid, terms: usize, coefficients: Coefficients) -> Self {
        let of_term = |term: Term| {
            let [across, up] = [0, 1].map(|axis| {
                let line = &grid.axes[axis];
                let fold = |number: isize| match is_staggered(term)[axis] {
                    true => line.fold_cell(number),
                    false => (0..line.count as isize).contains(&number).then_some((number, 1.0)),
                };
                dense::collect((-(PAD as isize)..(line.count + PAD) as isize).map(fold))
            });
            let mut values = Matrix::zeros(across.len(), up.len());
            parallel::map(dense::columns(values.view_mut()).zip(&up), |(row, source)| {
                let Some((y, sign)) = *source else { return };
                for (value, source) in row.iter_mut().zip(&across) {
                    let Some((x, _)) = *source else { continue };
                    *value = stretch(grid, term, [x, y]) * coefficients(term, [x, y]);
                    *value *= if term == Term::XY { sign } else { 1.0 };
                }
            });
            values
        };
        Self(Term::ALL[..terms].iter().map(|&term| of_term(term)).collect())
    }

    pub fn bytes(&self) -> usize {
        self.0.iter().map(Matrix::bytes).sum()
    }

    /// Overwrites `product` with that of a `field` and the operator.
    pub fn apply<V: Value>(&self, grid: &Grid, field: &[V], product: &mut [V], way: Way) {
        let nx = grid.size()[0];
        parallel::in_runs(product.chunks_mut(ROWS * nx), |bands| {
            let count = if self.0.len() == 1 { 0 } else { self.0.len().min(5) };
            let mut patches = dense::collect((0..count).map(|_| Patch::new()));
            for (band, product) in bands {
                dense::checkpoint();
                let up = (band * ROWS) as isize..(band * ROWS + product.len() / nx) as isize;
                if patches.is_empty() {
                    product.copy_from_slice(&field[band * ROWS * nx..][..product.len()]);
                    up.zip(product.chunks_mut(nx)).for_each(|(y, row)| self.multiply(Term::Mass, 0, y, row));
                    continue;
                }
                for left in (0..nx).step_by(Patch::<V>::WIDTH) {
                    let right = nx.min(left + Patch::<V>::WIDTH);
                    let tile = [left as isize..right as isize, up.clone()];
                    patches.iter_mut().for_each(|patch| patch.move_to(&tile));
                    patches[0].load(grid, field, &tile.clone().map(with_halo), way);
                    self.apply_on_tile(grid, &tile, &mut patches);
                    for (y, row) in up.clone().zip(product.chunks_mut(nx)) {
                        row[left..right].copy_from_slice(patches[0].row(&tile[0], y));
                    }
                }
            }
        });
    }

    /// Replaces the field in the first of the `patches` by its product with the operator.
    fn apply_on_tile<V: Value>(&self, grid: &Grid, tile: &Area, patches: &mut [Patch<V>]) {
        let (field, rest) = patches.split_first_mut().expect("there is a patch for the field");
        let (fluxes, centred) = rest.split_at_mut(2);
        let cells = tile.clone().map(|nodes| nodes.start - REACH as isize..nodes.end + REACH as isize - 1);
        // The edges along an axis, with these numbers along the other.
        let edges = |axis: usize, mut area: Area| {
            area[axis] = cells[axis].clone();
            area
        };
        for (axis, flux) in fluxes.iter_mut().enumerate() {
            let around = if centred.is_empty() { tile.clone() } else { tile.clone().map(with_halo) };
            flux.set_along(axis, &grid.difference, field, &edges(axis, around));
        }
        let midpoint = &grid.midpoint;
        for (axis, slopes) in centred.iter_mut().enumerate() {
            slopes.set_along(1 - axis, midpoint, &fluxes[axis], &cells);
        }
        if let [x, y] = centred {
            for row in cells[1].clone() {
                self.multiply_tensor(cells[0].start, row, [x.row(&cells[0], row), y.row(&cells[0], row)]);
            }
        }
        tile[1].clone().for_each(|y| self.multiply(Term::Mass, tile[0].start, y, field.row(&tile[0], y)));
        for (axis, flux) in fluxes.iter_mut().enumerate() {
            let area @ [across, up] = &edges(axis, tile.clone());
            up.clone()
                .for_each(|y| self.multiply([Term::X, Term::Y][axis], across.start, y, flux.row(across, y)));
            if let Some(centred) = centred.get(axis) {
                flux.add_along(1 - axis, &midpoint.transposed(), centred, area);
            }
            field.add_along(axis, &grid.difference.transposed(), flux, tile);
        }
    }

    /// The coefficients of a term in a row, from `x` on.
    #[inline(always)]
    fn row(&self, term: Term, x: isize, y: isize) -> &[Complex] {
        &self.0[term as usize].col(PAD.wrapping_add_signed(y))[PAD.wrapping_add_signed(x)..]
    }

    /// Multiplies some `values` by those.
    fn multiply<V: Value>(&self, term: Term, x: isize, y: isize, values: &mut [V]) {
        vectorized!(|simd| {
            for (value, &factor) in values.iter_mut().zip(self.row(term, x, y)) {
                *value = value.by(simd, factor);
            }
        });
    }

    fn multiply_tensor<V: Value>(&self, x: isize, y: isize, [across, up]: [&mut [V]; 2]) {
        let [xx, xy, yy] = [Term::XX, Term::XY, Term::YY].map(|term| self.row(term, x, y));
        vectorized!(|simd| {
            for (i, (across, up)) in across.iter_mut().zip(up).enumerate() {
                let (x, y) = (*across, *up);
                (*across, *up) = (x.by(simd, xx[i]), y.by(simd, yy[i]));
                across.add_scaled(simd, xy[i], &y);
                up.add_scaled(simd, xy[i], &x);
            }
        });
    }
}

fn with_halo(nodes: Range<isize>) -> Range<isize> {
    nodes.start - HALO as isize..nodes.end + HALO as isize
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
/// Both fields are padded too.
pub fn correlate(grid: &Grid, [u, v]: [Matrix<Complex>; 2], sums: &mut [Matrix<Complex>]) {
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

/// A cell of the nine-point scheme `P` for which `A⁻¹ ≈ S P⁻¹ S`, where `S` is the factor's softening.
#[inline]
pub fn element(
    grid: &Grid,
    has_tensor: bool,
    coefficients: impl Fn(Term, Node) -> Complex,
    cell @ [x, y]: Node,
) -> Element {
    let at = |term: Term, node: Node| stretch(grid, term, node) * coefficients(term, node);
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
        areas: corners.map(|node| -stretch(grid, Term::Mass, node)),
    }
    .element()
}
