//! The plan for any points and any matrix, where only entries can be had.
//!
//! Each attempt compresses the matrix and checks that form against the true one. Only then is it eliminated, and the
//! factor checked against the form. Dense LU takes over where compression does not pay or does not succeed.

mod account;
mod checking;
mod compression;
mod retry;
mod whole;

use dense::Scalar;

pub use checking::Check;

use factor::check::Probes;
use factor::{Compressed, Factored, Inverse, Product, WholeLu};
use operator::{OwnProduct, Proxy, TrueMatrix};
use runtime::Budget;
use runtime::error::{Error, Kind, Result, ensure, error};
use survey::Survey;

use super::attempt::{Attempt, Finding, Recursion, RoundingRemedy};
use super::elimination::Outcome;
use super::layout::{Purpose, Skeletons};
use super::memory;
use checking::{FULLY_CHECKED_UNKNOWNS, Measurement};
use compression::Search;

/// About the largest rounding error that an elimination leaves in an entry of the equilibrated matrix.
const ELIMINATION_ROUNDING: f64 = 32.0 * f64::EPSILON;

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
    #[inline(never)]
    pub fn new(
        matrix: TrueMatrix<'a, T>,
        proxy: Option<&'a Proxy<T>>,
        product: Option<OwnProduct<'a, T>>,
        check: Check,
        tolerance: f64,
    ) -> Result<Self> {
        let n = matrix.order();
        matrix
            .entries
            .job
            .budget
            .expect(memory::check_bytes::<T>(n).max(Survey::bytes::<T>(n)), "the self-check")?;
        let probes = Probes::on_points(matrix.entries.geometry);
        let survey = Survey::new(&matrix)?;
        ensure!(survey.size.is_finite(), NotFinite, "the product with the matrix overflows");
        Ok(Self { matrix, proxy, product, check, tolerance, probes, survey })
    }

    /// The checked inverse.
    #[inline(never)]
    pub fn factorize(&self) -> Result<Factored<T>> {
        let mut search = self.search(Purpose::Factor);
        let fits = self.whole_fits();
        let try_whole = |kind: Kind| match kind {
            // Dense LU has the last word on a small matrix.
            Kind::Singular | Kind::Accuracy => self.matrix.order() <= FULLY_CHECKED_UNKNOWNS,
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
    #[inline(never)]
    pub fn compress(&self) -> Result<Compressed<T>> {
        let compressed = self.checked_compression(&mut self.search(Purpose::Compress), Purpose::Compress)?;
        compressed
            .map(|(skeletons, _)| skeletons.into_product())
            .ok_or_else(|| error!(Internal, "compression was given up"))
    }

    /// The most memory that [`Self::factorize`] is expected to hold, if its first attempt is good.
    #[inline(never)]
    pub fn expected_bytes(&self) -> Result<usize> {
        Ok(match self.skeletonize(&mut self.search(Purpose::Estimate), Purpose::Estimate)? {
            Some(compression) => self.budget().used() + compression.skeletons.expected,
            None => WholeLu::<T>::expected_bytes(self.matrix.order()),
        })
    }

    fn budget(&self) -> &Budget {
        self.matrix.entries.job.budget
    }

    /// The [growth of errors](Survey::error_growth) that keeps the rounding of an elimination within the tolerance.
    fn tolerable_growth(&self) -> f64 {
        self.tolerance / ELIMINATION_ROUNDING
    }

    /// Whether an elimination may be right for the equilibrated matrix, and still wrong for the given one.
    fn magnifies_rounding(&self) -> bool {
        self.survey.error_growth > self.tolerable_growth()
    }

    /// A factor in boxes, with truncations as fine as it needs. `None` if dense LU would be faster.
    fn by_boxes(&self, search: &mut Search) -> Result<Option<Factored<T>>> {
        while let Some((mut skeletons, measured)) = self.checked_compression(search, Purpose::Factor)? {
            let charged = self.budget().used();
            loop {
                let attempt = &mut search.retry.attempt;
                match self.eliminate(&mut skeletons, attempt, &measured)? {
                    Finding::Holds(factored) => {
                        return Ok(search
                            .account
                            .is_worth_keeping(factored.bytes() / size_of::<T>())
                            .then_some(factored));
                    }
                    Finding::Inaccurate { error, regular } => {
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
        let passes = if self.magnifies_rounding() { 2 } else { 1 };
        skeletons.scheme.recursion = attempt.recursion;
        match skeletons.invert(self.matrix.entries.job)? {
            Outcome::Done(inverse) => {
                skeletons.lend_product(|product| self.assess(inverse, product, passes, attempt, measured))
            }
            Outcome::BrokeDown(singular) => Ok(Finding::Unstable(singular)),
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
        attempt.assess(factored, gap.max(attempt.truncation), RoundingRemedy::AnotherRecursion, &|factored| {
            self.judge(factored, scaled_norm)
        })
    }
}

fn stalled(what: &str, error: f64, tolerance: f64) -> Error {
    error!(Accuracy, "the error of {what} stalls at {error:.1e}, for a tolerance of {tolerance:.1e}")
}
