//! The derivatives of `−vᵀ A u` in the coefficients of a medium, summed over many pairs of fields.

use dense::{Complex, Matrix, parallel};
use medium::Material;
use medium::contrast::{Cell, Contrast, Form, Mesh};
use medium::element::{CORNERS, Element, Stretch, Term};
use medium::lattice::Node;
use runtime::Job;
use runtime::error::Result;

use super::system::{System, compact_scale};
use super::{Grid, PAD, Way, pairing, wide};

/// The relative step of the central differences of small analytic formulas. It leaves ten digits.
pub const STEP: f64 = 1e-5;
/// The rows of cells whose derivatives are found together.
const BAND: usize = 64;

type Field = Matrix<Complex>;

/// Sums of the products of `u` and `v` that the coefficients of a scheme multiply.
pub enum Products {
    /// A padded field for each term.
    Wide(Vec<Field>),
    /// Between the corners of each cell, from cell −1 on.
    Compact(Vec<Element>),
}

impl Products {
    pub fn new(job: &Job, system: &System, with_alpha: bool) -> Result<Self> {
        let size @ [nx, ny] = system.grid.size();
        let [width, height] = size.map(|count| count + 2 * PAD);
        let terms = if with_alpha { Term::ALL.len() } else { 1 };
        let fields = if system.is_compact() { 16 + 8 } else { 2 * terms + 8 };
        job.budget.charge(width * height * fields * size_of::<Complex>(), "the gradient")?;
        Ok(match system.is_compact() {
            true => Self::Compact(dense::zeros((nx + 1) * (ny + 1))),
            false => Self::Wide((0..terms).map(|_| Matrix::zeros(width, height)).collect()),
        })
    }

    /// The fields `u` go this `way`, and `v` the opposite one.
    pub fn add(&mut self, grid: &Grid, [u, v]: [&Field; 2], way: Way) {
        for j in 0..u.ncols() {
            dense::checkpoint();
            let (u, v) =
                dense::join(usize::MAX, || grid.pad(u.col(j), way), || grid.pad(v.col(j), way.opposite()));
            match self {
                Self::Wide(sums) => wide::correlate(grid, [u, v], sums),
                Self::Compact(sums) => {
                    parallel::map(sums.chunks_mut(grid.size()[0] + 1).enumerate(), |(y, sums)| {
                        let rows =
                            [&u, &v].map(|field| [0, 1].map(|up| &field.col(PAD - 1 + y + up)[PAD - 1..]));
                        for (x, sum) in sums.iter_mut().enumerate() {
                            let [u, v] = rows.map(|[low, high]| [low[x], low[x + 1], high[x], high[x + 1]]);
                            for (row, v) in sum.iter_mut().zip(v) {
                                row.iter_mut().zip(u).for_each(|(sum, u)| *sum += v * u);
                            }
                        }
                    });
                }
            }
        }
    }

    /// On the medium's window. A filtered medium has a field for each term, and walls add one for their diagonal. A mesh
    /// has `α` and `β` of both materials of its cells.
    pub fn in_coefficients(self, grid: &Grid, contrast: &Contrast, with_alpha: bool) -> Vec<Field> {
        let sums = match self {
            Self::Wide(sums) => {
                return parallel::map(sums.into_iter().zip(Term::ALL), |(sums, term)| {
                    wide::in_coefficients(grid, term, &sums)
                });
            }
            Self::Compact(sums) => sums,
        };
        let [nx, ny] = contrast.lattice.size;
        let count = if contrast.is_fitted() { 4 } else { Term::ALL.len() + 1 };
        let mut slopes = dense::collect((0..count).map(|_| Matrix::zeros(nx, ny)));
        let width = grid.size()[0] + 1;
        for (band, sums) in sums.chunks(BAND * width).enumerate() {
            let rows = parallel::map(sums.chunks(width).enumerate(), |(row, sums)| {
                let (y, mut found) = ((band * BAND + row) as isize - 1, vec![]);
                for (x, products) in (-1..).zip(sums) {
                    let factor = -grid.axes[0].share(x) * grid.axes[1].share(y) * compact_scale(grid.kh);
                    let visit = &mut |field: usize, node: Node, slope: Complex| {
                        found.push((field, grid.nearest(node), factor * slope))
                    };
                    match &contrast.form {
                        Form::Fitted(mesh) => {
                            (0..4).filter(|part| with_alpha || part % 2 == 1).for_each(|part| {
                                visit(
                                    part,
                                    [x, y],
                                    in_material(
                                        mesh,
                                        grid.nearest([x, y]),
                                        grid.stretches([x, y]),
                                        part,
                                        products,
                                    ),
                                )
                            })
                        }
                        _ => beside_walls(grid, contrast, [x, y], products, with_alpha, visit),
                    }
                }
                found
            });
            rows.iter().flatten().for_each(|&(field, node, slope)| slopes[field][node.into()] += slope);
        }
        slopes
    }
}

/// Visits the derivatives of a `cell`'s element against the `products`, each with the number of its field and its node.
fn beside_walls(
    grid: &Grid,
    contrast: &Contrast,
    cell @ [x, y]: Node,
    products: &Element,
    with_alpha: bool,
    visit: &mut dyn FnMut(usize, Node, Complex),
) {
    let corners = CORNERS.map(|[i, j]| [x + i, y + j]);
    let sum = |changed: (Term, Node), step: f64| {
        let coefficients = |term: Term, node: Node| {
            contrast.coefficient(term, grid.nearest(node)) + if (term, node) == changed { step } else { 0.0 }
        };
        pairing(wide::element(grid, false, coefficients, cell).as_flattened(), products.as_flattened())
    };
    // The element is nearly linear in each coefficient, so a difference to one side serves.
    let unchanged = sum((Term::Mass, cell), 0.0);
    let edges = [(Term::X, cell), (Term::X, corners[2]), (Term::Y, cell), (Term::Y, corners[1])];
    for changed @ (term, node) in
        corners.map(|node| (Term::Mass, node)).into_iter().chain(edges.into_iter().filter(|_| with_alpha))
    {
        visit(term as usize, node, (sum(changed, STEP) - unchanged) / STEP);
    }
    let [across, up] = grid.stretches(cell);
    for (corner, node) in corners.into_iter().enumerate() {
        visit(
            Term::ALL.len(),
            node,
            products[corner][corner] * across.ends[corner % 2] * up.ends[corner / 2] / 4.0,
        );
    }
}

/// The derivative of a cell's element against the `products`, in one `part` of its materials.
fn in_material(
    mesh: &Mesh,
    cell: [usize; 2],
    stretches: [Stretch; 2],
    part: usize,
    products: &Element,
) -> Complex {
    let Cell { diagonal, materials } = mesh.cell(cell);
    if diagonal.is_none() && part >= 2 {
        return Complex::ZERO;
    }
    let Material { alpha, beta } = materials[part / 2];
    let step = STEP * if part.is_multiple_of(2) { alpha.norm() } else { beta.norm().max(alpha.norm()) };
    let [above, below] = [step, -step].map(|step| {
        let mut materials = materials;
        materials[part / 2] = if part.is_multiple_of(2) {
            Material { alpha: alpha + step, beta }
        } else {
            Material { alpha, beta: beta + step }
        };
        pairing(mesh.element(cell, materials, stretches).as_flattened(), products.as_flattened())
    });
    (above - below) / (2.0 * step)
}
