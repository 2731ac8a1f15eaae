//! The linear system of a medium on one grid: `A x = j − Δ w`.
//!
//! `w` is a wave of the surroundings, `j` holds the sources that lie on the grid, and `Δ` is what the medium adds to the
//! operator of the surroundings. The total field is `u = w + x`, and the medium radiates as the density `−Δ u` does.

use dense::{Complex, Matrix, parallel};
use medium::contrast::{Contrast, Form};
use medium::element::{CORNERS, Element, Term};
use medium::lattice::Node;
use medium::surroundings::End;
use runtime::Job;
use runtime::error::{Result, error};

use super::column::{BAND, Equation};
use super::compact::NinePoint;
use super::dissection::{Factor, Precision};
use super::value::Value;
use super::wide::{self, Wide};
use super::{Grid, Way};

/// Rounding the preconditioner's coefficients changes the phase across the grid by at most a quarter of the first number.
/// A small grid is rounded as if a wave gained the second across it.
const ROUNDED_PHASE: f64 = 0.01;
const ROUNDED_WAVES: f64 = 100.0;

enum Scheme {
    /// `A` and `−Δ`.
    Wide(Wide, Wide),
    /// `A`, and the operator of the surroundings on a strip.
    Compact(NinePoint, NinePoint),
}

pub struct System {
    pub grid: Grid,
    scheme: Scheme,
    /// The layers in the medium's own form, unless they are vacuum or are of no use.
    background: Option<Contrast>,
    factor: Option<Factor>,
}

impl System {
    pub fn new(job: &Job, grid: Grid, contrast: &Contrast, background: Option<Contrast>) -> Result<Self> {
        let layers = background.as_ref();
        let scheme = if let Form::Scalar(_) | Form::Tensor(..) = contrast.form {
            let [all, changed] = if let Form::Scalar(_) = contrast.form { [3, 1] } else { [6, 6] };
            job.budget.charge((all + changed) * grid.nodes() * size_of::<Complex>(), "the coefficients")?;
            let whole = |term: Term, node: Node| contrast.coefficient(term, grid.nearest(node));
            let change = |term: Term, node: Node| match grid.is_in_window(node) {
                true => of_layers(&grid, layers, term, node[1]) - whole(term, node),
                false => Complex::ZERO,
            };
            Scheme::Wide(Wide::new(&grid, all, &whole), Wide::new(&grid, changed, &change))
        } else {
            job.budget.charge(grid.nodes() * NinePoint::BYTES_PER_NODE, "the coefficients")?;
            let assemble =
                |grid: &Grid, contrast| NinePoint::assemble(grid, &|cell| element(grid, contrast, cell));
            Scheme::Compact(assemble(&grid, Some(contrast)), assemble(&grid.strip(), layers))
        };
        Ok(Self { grid, scheme, background, factor: None })
    }

    pub fn is_compact(&self) -> bool {
        matches!(self.scheme, Scheme::Compact(..))
    }

    pub fn bytes(&self) -> usize {
        let scheme = match &self.scheme {
            Scheme::Wide(whole, change) => whole.bytes() + change.bytes(),
            Scheme::Compact(whole, strip) => whole.bytes() + strip.bytes(),
        };
        scheme + self.background.as_ref().map_or(0, Contrast::bytes) + self.factor_bytes()
    }

    pub fn factor_bytes(&self) -> usize {
        self.factor.as_ref().map_or(0, Factor::bytes)
    }

    /// Builds the factor, unless there is one.
    pub fn prepare(&mut self, job: &Job, contrast: &Contrast) -> Result<()> {
        let precision = if self.grid.is_near_cutoff { Precision::Double } else { Precision::Single };
        if self.factor.is_none() { self.factorize(job, contrast, precision) } else { Ok(()) }
    }

    pub fn factorize(&mut self, job: &Job, contrast: &Contrast, precision: Precision) -> Result<()> {
        job.budget.release(self.factor.take().as_ref().map_or(0, Factor::bytes));
        let grid = &self.grid;
        job.budget.expect(grid.nodes() * Factor::BYTES_PER_NODE, "the factor")?;
        let factor = match &self.scheme {
            Scheme::Compact(whole, _) => Factor::new(job, whole, precision),
            Scheme::Wide(..) => Factor::new(job, &preconditioner(grid, contrast, precision), precision),
        };
        match factor? {
            Some(factor) => {
                job.budget.charge(factor.bytes(), "the factor").map(|()| self.factor = Some(factor))
            }
            None if precision == Precision::Single => self.factorize(job, contrast, Precision::Double),
            None => Err(error!(
                Singular,
                "the medium is singular on {:?} points: it may have a mode that loses nothing",
                grid.size()
            )),
        }
    }

    fn factor(&self) -> &Factor {
        self.factor.as_ref().expect("the system is prepared")
    }

    /// That of its factor.
    pub fn precision(&self) -> Precision {
        self.factor().precision()
    }

    /// Overwrites `field` with the factor's solution for `right`, or else for itself. `work` is work space.
    pub fn precondition<V: Value>(&self, right: Option<&[V]>, field: &mut [V], work: &mut [V], way: Way) {
        self.factor().solve(&self.grid, !self.is_compact(), right, field, work, way);
    }

    /// Overwrites `product` with that of a `field` and `A`.
    pub fn apply<V: Value>(&self, field: &[V], product: &mut [V], way: Way) {
        match &self.scheme {
            Scheme::Wide(whole, _) => whole.apply(&self.grid, field, product, way),
            Scheme::Compact(whole, _) => whole.apply(field, product, way),
        }
    }

    /// Overwrites the `densities` with `−Δ u` for each of the `fields`.
    pub fn induce(&self, fields: &Matrix<Complex>, way: Way, densities: &mut Matrix<Complex>) {
        each_field(densities, &|j, density| match &self.scheme {
            Scheme::Wide(_, change) => change.apply(&self.grid, fields.col(j), density, way),
            Scheme::Compact(whole, strip) => {
                whole.apply(fields.col(j), density, way);
                density.iter_mut().for_each(|value| *value = -*value);
                strip.add_strip_product(&self.grid, fields.col(j), way, density);
                self.clear_outside(density);
            }
        });
    }

    /// Replaces the solutions `x` by the same for their `total` fields. `inject` subtracts the sources on the grid.
    pub fn densities(
        &self,
        x: &mut Matrix<Complex>,
        total: &Matrix<Complex>,
        way: Way,
        inject: &dyn Fn(&mut Matrix<Complex>),
    ) {
        let Scheme::Compact(_, strip) = &self.scheme else { return self.induce(total, way, x) };
        // A strong contrast would magnify the error of a solution. The operator of the surroundings does not.
        each_field(x, &|_, field| {
            let solution = dense::collect(field.iter().copied());
            field.fill(Complex::ZERO);
            strip.add_strip_product(&self.grid, &solution, way, field);
        });
        inject(x);
        each_field(x, &|_, density| self.clear_outside(density));
    }

    /// Leaves only the values whose neighbours all lie in the medium's window.
    fn clear_outside(&self, field: &mut [Complex]) {
        let [across, up] = self.grid.axes.each_ref().map(|axis| axis.window.start + 1..axis.window.end - 1);
        for (y, row) in (0..).zip(field.chunks_mut(self.grid.size()[0])) {
            let kept = if up.contains(&y) { across.start as usize..across.end as usize } else { 0..0 };
            row[..kept.start].fill(Complex::ZERO);
            row[kept.end..].fill(Complex::ZERO);
        }
    }

    /// The equation of the bare layers in a `row`, for a field that varies as `exp(i kx x)`.
    pub fn equation(&self, kx: Complex, row: isize) -> Equation {
        let mut equation = [Complex::ZERO; 2 * BAND + 1];
        let axis = &self.grid.axes[1];
        let last = axis.count as isize - 1;
        if let Scheme::Compact(_, strip) = &self.scheme {
            // An outer layer goes on as it is in the last row that has both of its neighbours.
            let [low, high] = axis.ends.map(|end| isize::from(end == End::Absorbing));
            let gain = (Complex::I * kx).exp();
            strip.each_neighbour([1, row.clamp(low, last - high)], |[i, j], entry| {
                equation[BAND.wrapping_add_signed(j)] += entry * gain.powi(i as i32)
            });
            return equation;
        }
        let at = |term: Term, row: isize| of_layers(&self.grid, self.background.as_ref(), term, row);
        let difference = &self.grid.difference;
        for (own, weight) in difference.weights.iter().enumerate() {
            let cell = row - difference.first - own as isize;
            let cell = axis.fold_cell(cell).map_or(cell, |(cell, _)| cell);
            let flux = (at(Term::Y, cell) + at(Term::YY, cell)) * weight;
            equation[BAND - own..]
                .iter_mut()
                .zip(&difference.weights)
                .for_each(|(entry, other)| *entry += flux * other);
        }
        equation[BAND] += kx * kx * at(Term::X, row) - at(Term::Mass, row);
        equation
    }
}

/// The nine-point scheme for a filtered medium. In single precision it takes rounded coefficients, so that the filter's
/// faint ripple does not tell the rectangles of a uniform part apart.
fn preconditioner(grid: &Grid, contrast: &Contrast, precision: Precision) -> NinePoint {
    let phase = contrast.wavenumber * grid.size()[0].max(grid.size()[1]) as f64;
    let share = if precision == Precision::Single { ROUNDED_PHASE / phase.max(ROUNDED_WAVES) } else { 0.0 };
    let has_tensor = matches!(contrast.form, Form::Tensor(..));
    let coefficients = |term: Term, node: Node| {
        let node = grid.nearest(node);
        let value = contrast.coefficient(term, node);
        let size = match term {
            Term::Mass => value,
            _ if has_tensor => contrast.coefficient(Term::X, node),
            _ => return value,
        };
        // A sum with this power of two has no digits below that share of the size.
        let large =
            1.5 * f64::from_bits((size.l1_norm() * share / f64::EPSILON).to_bits() & f64::INFINITY.to_bits());
        let large = Complex::new(large, large);
        value - term.in_vacuum(grid.kh) + large - large + term.in_vacuum(grid.kh)
    };
    NinePoint::assemble(grid, &|cell| wide::element(grid, has_tensor, coefficients, cell))
}

fn each_field(fields: &mut Matrix<Complex>, work: &(dyn Fn(usize, &mut [Complex]) + Sync)) {
    dense::checkpoint();
    parallel::map(dense::columns(fields.view_mut()).enumerate(), |(j, field)| work(j, field));
}

/// The coefficient of a term in a `row` of the bare `layers`. `None` stands for vacuum.
#[inline]
fn of_layers(grid: &Grid, layers: Option<&Contrast>, term: Term, row: isize) -> Complex {
    layers.map_or(term.in_vacuum(grid.kh).into(), |layers| {
        layers.coefficient(term, [1, grid.nearest([0, row])[1]])
    })
}

/// A nine-point scheme is the true operator times its mass matrix. This undoes that for the waves of the vacuum.
pub fn compact_scale(kh: f64) -> f64 {
    (1.0 - kh * kh / 12.0).recip()
}

/// A cell of a nine-point scheme that stands alone. `None` stands for vacuum.
fn element(grid: &Grid, contrast: Option<&Contrast>, cell: Node) -> Element {
    let stretches = grid.stretches(cell);
    let coefficients = |term: Term, node: Node| {
        contrast
            .map_or(term.in_vacuum(grid.kh).into(), |contrast| contrast.coefficient(term, grid.nearest(node)))
    };
    let mut element = match contrast.map(|contrast| &contrast.form) {
        Some(Form::Fitted(mesh)) => {
            mesh.element(grid.nearest(cell), mesh.cell(grid.nearest(cell)).materials, stretches)
        }
        _ => wide::element(grid, false, coefficients, cell),
    };
    if let Some(Form::Walls(_, walls)) = contrast.map(|contrast| &contrast.form) {
        for (corner, [i, j]) in CORNERS.into_iter().enumerate() {
            let node = grid.nearest([cell[0] + i, cell[1] + j]);
            let area = stretches[0].ends[i as usize] * stretches[1].ends[j as usize];
            element[corner][corner] += walls.diagonal[node.into()] * area / 4.0;
        }
    }
    element.map(|row| row.map(|entry| entry * compact_scale(grid.kh)))
}
