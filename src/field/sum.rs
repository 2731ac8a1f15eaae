//! A field as the sum of its parts, which are those of each rank, of each term of the kernel, and of each component.
//!
//! Each part is right relative to its own size. The parts may cancel, and are then found again to more digits.

use dense::{MatMut, MatRef, Matrix, Scalar};
use operator::{Coefficient, Kernel};
use runtime::Job;
use runtime::error::Result;
use team::Team;
use tree::Geometry;

use super::Direction;
use super::part::{Part, Term};

/// The tolerances of the parts may add up to this many of the whole. Each is met three times over.
const ALLOWED: f64 = 1.5;

/// The matrix `K(targets, unknowns) c`.
#[derive(Clone, Copy)]
pub struct Sum<'a, T> {
    pub job: &'a Job<'a>,
    /// Each rank has some of the unknowns, and all of the targets.
    pub team: &'a Team,
    /// That of this rank's unknowns.
    pub geometry: &'a Geometry,
    pub kernel: &'a Kernel<T>,
    pub c: &'a Coefficient<T>,
    /// `dim` by their number.
    pub targets: &'a [f64],
    pub tolerance: f64,
}

impl<'a, T: Scalar> Sum<'a, T> {
    /// Overwrites `output` with the product of the matrix, or its transpose, and `input`.
    #[inline(never)]
    pub fn apply(&self, direction: Direction, input: MatRef<T>, output: MatMut<T>) -> Result<()> {
        self.apply_terms(&self.terms(), direction, input, output, &vec![0.0; input.ncols()])
    }

    /// The kernel's own term, and then its image if it has one.
    pub(super) fn terms(&self) -> Vec<Term<'a, T>> {
        let Kernel { callback, green, image, .. } = self.kernel;
        let is_periodic = matches!(self.geometry, Geometry::Grid(grid) if grid.is_periodic());
        let own = Term { callback, is_image: false, is_cheap: green.is_some() && !is_periodic };
        let image = image.iter().map(|callback| Term { callback, is_image: true, is_cheap: false });
        [own].into_iter().chain(image).collect()
    }

    /// As [`Self::apply`] for some `terms`, and for columns that continue elsewhere with the norms `beside`.
    pub(super) fn apply_terms(
        &self,
        terms: &[Term<'a, T>],
        direction: Direction,
        input: MatRef<T>,
        output: MatMut<T>,
        beside: &[f64],
    ) -> Result<()> {
        let team = if direction == Direction::ToTargets { self.team } else { Team::alone() };
        if team.size() * terms.len() * self.geometry.components() == 1 {
            return self.whole(terms[0]).apply(direction, input, output, beside);
        }
        let values = 2 * output.nrows() + if self.geometry.components() > 1 { 2 * input.nrows() } else { 0 };
        self.job.budget.charge(values * output.ncols() * size_of::<T>(), "the parts of the field")?;
        // Fields that have nothing to do with each other add up like this.
        let growth = ((team.size() * terms.len() * self.geometry.components()) as f64).sqrt();
        let shares: Vec<f64> = beside.iter().map(|norm| norm / growth).collect();
        let mut own = Self { tolerance: self.tolerance / growth, ..*self };
        let is_exact = terms.iter().all(|&term| self.whole(term).tree_grid().is_none());
        loop {
            let mut field = Matrix::zeros(output.nrows(), output.ncols());
            let mut parts = own.add_parts(terms, direction, input, &mut field, &shares)?;
            team.space().add_up(&mut parts);
            team.space().add_up(field.as_mut_slice());
            let sums = field.col_norms().into_iter().zip(beside).map(|(norm, beside)| norm.hypot(*beside));
            let cancelled = parts.iter().zip(sums).map(|(parts, sum)| parts / sum).fold(0.0, f64::max);
            let excess = cancelled * own.tolerance / self.tolerance;
            if excess <= ALLOWED || own.tolerance < f64::EPSILON || is_exact {
                field.copy_into(output);
                return Ok(());
            }
            own.tolerance /= 2.0 * excess;
        }
    }

    /// The part with all of this rank's unknowns.
    fn whole(&self, term: Term<'a, T>) -> Part<'a, T> {
        let Self { job, geometry, c, targets, tolerance, .. } = *self;
        Part { job, term, geometry, component: None, c, targets, tolerance, span: [0.0, 1.0] }
    }

    /// Adds this rank's parts to a `field` of zeros. Returns the sum of their norms for each column.
    fn add_parts(
        &self,
        terms: &[Term<'a, T>],
        direction: Direction,
        input: MatRef<T>,
        field: &mut Matrix<T>,
        beside: &[f64],
    ) -> Result<Vec<f64>> {
        // A part takes a diagonal matrix. So blocks are split into the sizes of their rows and a mixing of components.
        let (c, count) = (self.c, self.c.count());
        let sizes =
            (!c.is_diagonal()).then(|| Coefficient::from_fn(count, |i| T::real(c.line_size(i, false))));
        let mix = |values: &mut Matrix<T>, sizes: &Coefficient<T>| {
            let mixing = c.scaled(count, &|i, _| sizes.at(i).abs().max(f64::MIN_POSITIVE).recip());
            let transposed = direction == Direction::ToUnknowns;
            dense::columns(values.view_mut()).for_each(|column| mixing.multiply(0, column, transposed));
        };
        let mixed = sizes.as_ref().filter(|_| direction == Direction::ToTargets).map(|sizes| {
            let mut charges = Matrix::copy_of(input);
            mix(&mut charges, sizes);
            charges
        });
        let input = mixed.as_ref().map_or(input, Matrix::view);
        let mut norms = vec![0.0; input.ncols()];
        for (number, &term) in terms.iter().enumerate() {
            let span = [number, number + 1].map(|done| done as f64 / terms.len() as f64);
            let whole = Part { c: sizes.as_ref().unwrap_or(c), span, ..self.whole(term) };
            by_components(whole, &mut |part, unknowns| {
                let values = add_part(part, direction, unknowns, input, field, beside)?;
                let added = values.col_norms().into_iter().zip(beside);
                norms.iter_mut().zip(added).for_each(|(sum, (norm, beside))| *sum += norm.hypot(*beside));
                Ok(())
            })?;
        }
        if let (Some(sizes), Direction::ToUnknowns) = (&sizes, direction) {
            mix(field, sizes);
        }
        Ok(norms)
    }
}

/// Is shown a part, and which unknowns it has unless it has all.
type Visit<'a, T> = &'a mut dyn FnMut(&Part<T>, Option<&[usize]>) -> Result<()>;

/// The treecode takes one component of the charges at a time, since each has its own units and its own zeros.
fn by_components<T: Scalar>(whole: Part<T>, visit: Visit<T>) -> Result<()> {
    let components = whole.geometry.components();
    if components == 1 || whole.tree_grid().is_none() {
        return visit(&whole, None);
    }
    let (geometry, [start, end]) = (&whole.geometry.with_components(1)?, whole.span);
    (0..components).try_for_each(|component| {
        let unknowns = dense::collect((component..whole.geometry.unknowns()).step_by(components));
        let span =
            [component, component + 1].map(|done| start + (end - start) * done as f64 / components as f64);
        let c = &whole.c.gathered(&unknowns);
        visit(&Part { geometry, component: Some(component), c, span, ..whole }, Some(&unknowns))
    })
}

/// Adds the product of a `part` to the `field`, and returns it.
fn add_part<T: Scalar>(
    part: &Part<T>,
    direction: Direction,
    unknowns: Option<&[usize]>,
    input: MatRef<T>,
    field: &mut Matrix<T>,
    beside: &[f64],
) -> Result<Matrix<T>> {
    let [inputs, outputs] =
        if direction == Direction::ToTargets { [unknowns, None] } else { [None, unknowns] };
    let gathered = inputs.map(|rows| Matrix::gather_rows(input, rows));
    let mut values = Matrix::zeros(outputs.map_or(field.nrows(), <[_]>::len), field.ncols());
    part.apply(direction, gathered.as_ref().map_or(input, Matrix::view), values.view_mut(), beside)?;
    match outputs {
        Some(rows) => field.add_scaled(1.0, &Matrix::scatter_rows(field.nrows(), rows, values.view())),
        None => field.add_scaled(1.0, &values),
    }
    Ok(values)
}
