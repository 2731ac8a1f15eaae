//! The linear system of a medium on one grid: `A x = j − Δ w`.
//!
//! `w` is a wave of the surroundings, `j` holds the sources that lie on the grid, and `Δ` is what the medium adds to the
//! operator of the surroundings. The total field is `u = w + x`, and the medium radiates as the density `−Δ u` does.

use dense::{Complex, Matrix, parallel};
use runtime::Job;
use runtime::error::{Result, ensure, error};

use super::contrast::{Contrast, Form};
use super::grid::column::{BAND, Equation};
use super::grid::compact::{CORNERS, Element, NinePoint};
use super::grid::dissection::{Factor, Precision};
use super::grid::gmres::{Gmres, Solution};
use super::grid::wide::{self, Term, Wide};
use super::grid::{Grid, Way};
use super::lattice::Node;
use super::surroundings::End;

/// The most steps between restarts, and the fewest that are worth having.
const RESTARTS: [usize; 2] = [40, 3];
/// The copies of its right-hand sides that a solve holds, beside its basis.
pub const COPIES: usize = 7;
/// Rounding may stall an iteration at this relative error.
const ROUNDING: f64 = 1e-11;

enum Scheme {
    /// `A` and `Δ`.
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
                true => whole(term, node) - of_layers(&grid, layers, term, node[1]),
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

    fn factorize(&mut self, job: &Job, contrast: &Contrast, precision: Precision) -> Result<()> {
        job.budget.release(self.factor.take().as_ref().map_or(0, Factor::bytes));
        let grid = &self.grid;
        let is_periodic = matches!(grid.axes[0].ends[0], End::Periodic(_));
        job.budget.expect(Factor::expected_bytes(grid.size(), is_periodic, precision), "the factor")?;
        let factor = match &self.scheme {
            Scheme::Compact(whole, _) => Factor::new(job, whole, precision),
            Scheme::Wide(..) => {
                let coefficients = |term: Term, node: Node| contrast.coefficient(term, grid.nearest(node));
                let has_tensor = matches!(contrast.form, Form::Tensor(..));
                Factor::new(
                    job,
                    &NinePoint::assemble(grid, &|cell| wide::element(grid, has_tensor, &coefficients, cell)),
                    precision,
                )
            }
        };
        match factor {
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

    /// The solutions for the right-hand sides `f`, each to the relative `tolerance`. If a factor in single precision
    /// stalls, it gives way to one in double precision.
    pub fn solve(
        &mut self,
        job: &Job,
        contrast: &Contrast,
        f: &Matrix<Complex>,
        way: Way,
        tolerance: f64,
    ) -> Result<Solution> {
        let solution = self.iterate(job, f, way, tolerance);
        let error = solution.error;
        if error <= tolerance.max(ROUNDING) {
            return Ok(solution);
        }
        ensure!(
            self.factor.as_ref().is_some_and(|factor| factor.precision() == Precision::Single),
            Accuracy,
            "the linear system on {:?} points stays at an error of {error:.1e}, above {tolerance:.1e}: the medium may be at a \
             resonance that is too sharp{}",
            self.grid.size(),
            if self.grid.is_near_cutoff { ", or at a Wood anomaly" } else { "" }
        );
        drop(solution);
        self.factorize(job, contrast, Precision::Double)?;
        self.solve(job, contrast, f, way, tolerance)
    }

    /// The same with the factor that there is, as far as that gets.
    pub fn iterate(&self, job: &Job, f: &Matrix<Complex>, way: Way, tolerance: f64) -> Solution {
        let factor = self.factor.as_ref().expect("the system is prepared");
        let soften = |fields: &mut Matrix<Complex>| {
            if !self.is_compact() {
                each_field(fields, &|_, field| wide::soften(&self.grid, field, way));
            }
        };
        let preconditioner = |fields: &mut Matrix<Complex>| {
            soften(fields);
            factor.solve(fields, way);
            soften(fields);
        };
        let mut restart = RESTARTS[0];
        while restart > RESTARTS[1] && !job.budget.could_hold(restart * f.bytes()) {
            restart = restart * 2 / 3;
        }
        Gmres { matrix: &|fields| self.apply(fields, way), preconditioner: &preconditioner, restart }
            .solve(f, tolerance)
    }

    /// Replaces each field by its product with `A`.
    pub fn apply(&self, fields: &mut Matrix<Complex>, way: Way) {
        each_field(fields, &|_, field| match &self.scheme {
            Scheme::Wide(whole, _) => whole.apply(&self.grid, field, way),
            Scheme::Compact(whole, _) => whole.apply(field, way),
        });
    }

    /// `−Δ u` for each of the `fields`.
    pub fn induced(&self, fields: &Matrix<Complex>, way: Way) -> Matrix<Complex> {
        let mut densities = Matrix::zeros(fields.nrows(), fields.ncols());
        each_field(&mut densities, &|j, density| {
            density.iter_mut().zip(fields.col(j)).for_each(|(density, value)| *density = -value);
            match &self.scheme {
                Scheme::Wide(_, change) => change.apply(&self.grid, density, way),
                Scheme::Compact(whole, strip) => {
                    whole.apply(density, way);
                    strip.add_strip_product(&self.grid, fields.col(j), way, density);
                    self.clear_outside(density);
                }
            }
        });
        densities
    }

    /// The same for the `total` fields, whose parts `x` solve the system. `inject` subtracts the sources on the grid.
    pub fn densities(
        &self,
        x: &Matrix<Complex>,
        total: &Matrix<Complex>,
        way: Way,
        inject: &dyn Fn(&mut Matrix<Complex>),
    ) -> Matrix<Complex> {
        let Scheme::Compact(_, strip) = &self.scheme else { return self.induced(total, way) };
        // A strong contrast would magnify the error of a solution. The operator of the surroundings does not.
        let mut densities = Matrix::zeros(x.nrows(), x.ncols());
        inject(&mut densities);
        each_field(&mut densities, &|j, density| {
            strip.add_strip_product(&self.grid, x.col(j), way, density);
            self.clear_outside(density);
        });
        densities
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
            strip.each_neighbour([1, row], |[i, j], entry| {
                equation[BAND.wrapping_add_signed(j)] += entry * (Complex::I * kx * i as f64).exp()
            });
            // An outer layer looks the same both ways.
            for (side, [ghost, inner]) in [[BAND - 1, BAND + 1], [BAND + 1, BAND - 1]].into_iter().enumerate()
            {
                if row == side as isize * last && axis.ends[side] == End::Absorbing {
                    equation[ghost] = equation[inner];
                }
            }
            return equation;
        }
        let at = |term: Term, row: isize| of_layers(&self.grid, self.background.as_ref(), term, row);
        let difference = &self.grid.difference;
        for (own, weight) in difference.weights.iter().enumerate() {
            let cell = match (row - difference.first - own as isize, axis.ends) {
                (cell, [End::Mirror(_), _]) if cell < -1 => -2 - cell,
                (cell, [_, End::Mirror(_)]) if cell > last => 2 * last - cell,
                (cell, _) => cell,
            };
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
    let stretches = [0, 1].map(|axis| grid.axes[axis].in_cell(cell[axis]));
    let coefficients = |term: Term, node: Node| {
        contrast
            .map_or(term.in_vacuum(grid.kh).into(), |contrast| contrast.coefficient(term, grid.nearest(node)))
    };
    let mut element = match contrast.map(|contrast| &contrast.form) {
        Some(Form::Fitted(mesh)) => {
            mesh.element(grid.nearest(cell), mesh.cell(grid.nearest(cell)).materials, stretches)
        }
        _ => wide::element(grid, false, &coefficients, cell),
    };
    if let Some(Form::Walls(_, walls)) = contrast.map(|contrast| &contrast.form) {
        for (corner, [i, j]) in CORNERS.into_iter().enumerate() {
            let node = grid.nearest([cell[0] + i, cell[1] + j]);
            element[corner][corner] += walls.diagonal[node.into()] * stretches[0] * stretches[1] / 4.0;
        }
    }
    element.map(|row| row.map(|entry| entry * compact_scale(grid.kh)))
}
