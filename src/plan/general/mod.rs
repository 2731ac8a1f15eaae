//! The plan for any points and any matrix, where only entries can be had.
//!
//! Each attempt compresses the matrix and checks that form against the true one. Only then is it eliminated, and the
//! factor checked against the form. Dense LU takes over where compression does not pay or does not succeed.

mod checking;
mod compression;
mod effort;
mod mending;
mod whole;

use dense::Scalar;

pub use checking::Check;

use super::attempt::{Attempt, Finding, Recursion};
use super::build::{Purpose, Skeletons};
use super::memory;
use crate::error::{Error, Kind, Result, ensure, error};
use crate::factor::check::Probes;
use crate::factor::{Compressed, Factored, Inverse, Product, WholeLu};
use crate::operator::{OwnProduct, Proxy, TrueMatrix};
use crate::runtime::Budget;
use crate::survey::Survey;
use checking::{AFFORDABLE, Measurement};
use compression::Search;

/// The rounding error in an entry of the equilibrated matrix: after a product, and about the most after an elimination.
const ROUNDING: [f64; 2] = [2.0 * f64::EPSILON, 32.0 * f64::EPSILON];

pub struct GeneralPath<'a, T: Scalar> {
    matrix: TrueMatrix<'a, T>,
    proxy: Option<&'a Proxy<T>>,
    product: Option<OwnProduct<'a, T>>,
    check: Check,
    tolerance: f64,
    probes: Probes<T>,
    survey: Survey,
}

impl<'a, T: Scalar> GeneralPath<'a, T> {
    pub fn new(
        matrix: TrueMatrix<'a, T>,
        proxy: Option<&'a Proxy<T>>,
        product: Option<OwnProduct<'a, T>>,
        check: Check,
        tolerance: f64,
    ) -> Result<Self> {
        let (n, budget) = (matrix.order(), matrix.entries.job.budget);
        budget.expect(memory::check_bytes::<T>(n).max(Survey::bytes::<T>(n)), "the self-check")?;
        let (probes, survey) = (Probes::on_points(matrix.entries.geometry), Survey::new(&matrix)?);
        ensure!(survey.size.is_finite(), NotFinite, "the product with the matrix overflows");
        Ok(Self { matrix, proxy, product, check, tolerance, probes, survey })
    }

    /// The checked inverse.
    pub fn factorize(&self) -> Result<Factored<T>> {
        let (mut search, fits) = (self.search(Purpose::Factor), self.whole_fits());
        let try_whole = |kind: Kind| match kind {
            // Dense LU has the last word on a small matrix.
            Kind::Singular | Kind::Accuracy => self.matrix.order() <= AFFORDABLE,
            kind => kind == Kind::Memory && self.budget().passed_user_limit(),
        };
        let factored = match self.by_boxes(&mut search) {
            Ok(Some(factored)) => factored,
            Err(error) if !(fits && try_whole(error.kind)) => return Err(error),
            _ => self.whole(&mut search)?,
        };
        Ok(Factored { attempts: search.attempts, ..factored })
    }

    /// The checked HSS form of the matrix.
    pub fn compress(&self) -> Result<Compressed<T>> {
        let compressed = self.checked_compression(&mut self.search(Purpose::Compress), Purpose::Compress)?;
        compressed
            .map(|(skeletons, _)| skeletons.into_product())
            .ok_or_else(|| error!(Internal, "compression was given up"))
    }

    /// The most memory that [`Self::factorize`] is expected to hold, if its first attempt is good.
    pub fn expected_bytes(&self) -> Result<usize> {
        let (n, compression) =
            (self.matrix.order(), self.skeletonize(&mut self.search(Purpose::Estimate), Purpose::Estimate)?);
        Ok(compression
            .map_or(WholeLu::<T>::expected_bytes(n), |found| self.budget().used() + found.skeletons.expected))
    }

    fn budget(&self) -> &Budget {
        self.matrix.entries.job.budget
    }

    /// The [exposure](Survey::exposure) that keeps each kind of `ROUNDING` within the tolerance.
    fn bearable(&self) -> [f64; 2] {
        ROUNDING.map(|error| self.tolerance / error)
    }

    /// Whether an elimination may be right for the equilibrated matrix, and still wrong for the given one.
    fn is_exposed(&self) -> bool {
        self.survey.exposure > self.bearable()[1]
    }

    /// A factor in boxes, with truncations as fine as it needs. `None` if dense LU would be faster.
    fn by_boxes(&self, search: &mut Search) -> Result<Option<Factored<T>>> {
        while let Some((mut skeletons, measured)) = self.checked_compression(search, Purpose::Factor)? {
            let charged = self.budget().used();
            loop {
                let attempt = &mut search.mending.attempt;
                match self.eliminate(&mut skeletons, attempt, &measured)? {
                    Finding::Holds(factored) => {
                        return Ok(search
                            .effort
                            .is_worth_keeping(factored.bytes() / size_of::<T>())
                            .then_some(factored));
                    }
                    Finding::Coarse(error, regular) => {
                        break attempt.tighten(if regular { error } else { f64::INFINITY });
                    }
                    Finding::Unstable(_) if attempt.recursion != Recursion::Pivoted => {
                        attempt.recursion = Recursion::Pivoted
                    }
                    // What is singular in one compressed form may not be so in a finer one.
                    Finding::Unstable(_) if !attempt.is_finest() => break attempt.tighten(f64::INFINITY),
                    Finding::Unstable(failure) => return Err(failure),
                }
                self.budget().rewind(charged);
                search.attempts += 1;
            }
        }
        Ok(None)
    }

    fn eliminate(
        &self,
        skeletons: &mut Skeletons<T>,
        attempt: &Attempt,
        measured: &Measurement,
    ) -> Result<Finding<T>> {
        let passes = if self.is_exposed() { 2 } else { 1 };
        skeletons.recursion = attempt.recursion;
        match skeletons.invert(self.matrix.entries.job)? {
            Ok(inverse) => {
                skeletons.lend_product(|product| self.assess(inverse, product, passes, attempt, measured))
            }
            Err(singular) => Ok(Finding::Unstable(singular)),
        }
    }

    fn assess(
        &self,
        inverse: Inverse<T>,
        matrix: Product<T>,
        passes: usize,
        attempt: &Attempt,
        measured: &Measurement,
    ) -> Result<Finding<T>> {
        let &Measurement { norm, scaled_norm, gap, assurance, .. } = measured;
        let mut factored =
            Factored { error_estimate: gap, assurance, ..Factored::new(inverse, matrix, norm) };
        factored.refinement.passes = passes;
        // The factor itself truncates nothing.
        attempt.assess(factored, gap.max(attempt.truncation), false, |factored| {
            self.judge(factored, scaled_norm)
        })
    }
}

fn stalled(what: &str, error: f64, tolerance: f64) -> Error {
    error!(Accuracy, "the error of {what} stalls at {error:.1e}, for a tolerance of {tolerance:.1e}")
}
