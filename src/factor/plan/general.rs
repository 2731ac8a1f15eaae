//! The plan for any points and any matrix, where only entries can be had.

use std::sync::Arc;

use dense::Scalar;

use super::attempt::{Attempt, Finding, Recursion};
use super::build::{Layout, Purpose, Skeletons, kernel_threshold};
use super::memory;
use crate::error::{Result, ensure};
use crate::factor::check::{self, Probes, SampledRows, Verdict};
use crate::factor::{Compressed, Factored, Product};
use crate::operator::{Coefficients, Entries, Op, Operator, Proxy};
use crate::skeleton::general::Builder;
use crate::tree::Clusters;

/// An error of this many truncations comes from entries that the sampling missed.
const UNSAMPLED: f64 = 400.0;
/// The densest sampling of the far field.
const THOROUGHEST: usize = 64;
/// The error of the compressed matrix is an estimate, so a true residual is measured from this size on.
const DOUBTFUL: f64 = 1e-3;

pub struct GeneralPath<'a, T: Scalar> {
    entries: Entries<'a, T>,
    proxy: Option<&'a Proxy<T>>,
    coefficients: Arc<Coefficients<T>>,
    tolerance: f64,
    probes: Probes<T>,
    rows: SampledRows<T>,
}

/// An attempt, and how densely it samples the far field. Zero leaves that to the distances.
#[derive(Clone, Copy)]
struct Sampling {
    attempt: Attempt,
    thoroughness: usize,
}

impl Sampling {
    /// Prepares the next attempt, after one that left `error`, and `inherited` in the compressed matrix.
    fn tighten(&mut self, error: f64, inherited: f64) {
        let Attempt { tolerance, truncation, .. } = self.attempt;
        if inherited > tolerance.max(UNSAMPLED * truncation) && self.thoroughness < THOROUGHEST {
            self.thoroughness = (4 * self.thoroughness).max(1);
        } else {
            self.attempt.tighten(error);
        }
    }
}

impl<T: Scalar> GeneralPath<'_, T> {
    pub fn factorize(&self) -> Result<Factored<T>> {
        let charged = self.entries.job.budget.used();
        self.search(Recursion::Scattering, charged)?.or_else(|_| self.search(Recursion::Pivoted, charged)?)
    }

    pub fn compress(&self) -> Result<Compressed<T>> {
        let budget = self.entries.job.budget;
        let (mut sampling, charged) = (self.first(Recursion::Scattering), budget.used());
        loop {
            budget.rewind(charged);
            let compressed = self.skeletonize(sampling, Purpose::Compress)?.into_product();
            let (_, error) = self.measure(&compressed);
            if sampling.attempt.accepts_product(error)? {
                return Ok(compressed);
            }
            sampling.tighten(error, error);
        }
    }

    pub fn expected_bytes(&self) -> Result<usize> {
        let skeletons = self.skeletonize(self.first(Recursion::Scattering), Purpose::Estimate)?;
        Ok(self.entries.job.budget.used() + skeletons.expected)
    }
}

impl<'a, T: Scalar> GeneralPath<'a, T> {
    pub fn new(
        entries: Entries<'a, T>,
        proxy: Option<&'a Proxy<T>>,
        coefficients: Arc<Coefficients<T>>,
        tolerance: f64,
    ) -> Result<Self> {
        entries.job.budget.expect(memory::check_bytes::<T>(entries.geometry.unknowns()), "the self-check")?;
        let probes = Probes::on_points(entries.geometry);
        let rows = SampledRows::new(&entries, &coefficients, &probes)?;
        ensure!(rows.norm.is_finite(), NotFinite, "the product with the matrix overflows");
        Ok(Self { entries, proxy, coefficients, tolerance, probes, rows })
    }

    fn first(&self, recursion: Recursion) -> Sampling {
        Sampling { attempt: Attempt::first(self.tolerance, recursion), thoroughness: 0 }
    }

    /// Tightens the truncations while that helps. The inner error is one that another recursion may not meet.
    /// `charged` is the memory that is counted before any attempt.
    fn search(&self, recursion: Recursion, charged: usize) -> Result<Result<Factored<T>>> {
        let (job, mut sampling) = (self.entries.job, self.first(recursion));
        loop {
            job.budget.rewind(charged);
            let mut skeletons = self.skeletonize(sampling, Purpose::Factor)?;
            let inverse = match skeletons.invert(job)? {
                Ok(inverse) => inverse,
                Err(singular) => return Ok(Err(singular)),
            };
            let compressed = skeletons.into_product();
            let (norm, inherited) = self.measure(&compressed);
            let matrix = Product::Compressed(Arc::new(compressed));
            let factored = Factored { error_estimate: inherited, ..Factored::new(inverse, matrix, norm) };
            // The factor itself truncates nothing.
            let explained = inherited.max(sampling.attempt.truncation);
            match sampling.attempt.assess(factored, explained, false, |factored| self.judge(factored))? {
                Finding::Holds(factored) => return Ok(Ok(factored)),
                Finding::Unstable(failure) => return Ok(Err(failure)),
                Finding::Coarse(error, regular) => {
                    sampling.tighten(if regular { error } else { f64::INFINITY }, inherited)
                }
            }
        }
    }

    /// A lower bound on `‖A‖`, and the error of the compressed matrix relative to that.
    fn measure(&self, compressed: &Compressed<T>) -> (f64, f64) {
        let norm = self.rows.norm.max(check::norm(compressed, &self.probes));
        let error = self.rows.error(compressed, &self.probes);
        (norm, if error == 0.0 { 0.0 } else { error / norm })
    }

    /// Compression can hide a null space, so the hardest right-hand side is also tried on true rows.
    fn judge(&self, factored: &Factored<T>) -> Result<Verdict> {
        let mut verdict = check::judge(&factored.matrix, factored, factored.norm, &self.probes);
        let f = check::hardest(factored, &self.probes);
        let x = factored.apply(&f, Op::Plain);
        let distance = (factored.error_estimate * factored.norm).max(f64::EPSILON * self.rows.norm);
        let doubt = distance * x.norm();
        if doubt >= DOUBTFUL || doubt.is_nan() {
            let left = self.rows.residual(&self.entries, &self.coefficients, &x, &f)?;
            verdict.contraction = verdict.contraction.max(left);
        }
        Ok(verdict)
    }

    fn skeletonize(
        &self,
        Sampling { attempt, thoroughness }: Sampling,
        purpose: Purpose,
    ) -> Result<Skeletons<T>> {
        let (clusters, allowed) =
            (Clusters::new(self.entries.geometry), attempt.truncation * self.rows.scale);
        let coefficients = Arc::new(self.coefficients.reordered(&clusters.order));
        let layout = Layout {
            job: self.entries.job,
            boxes: &clusters.boxes(),
            order: Some(&clusters.order),
            coefficients: coefficients.clone(),
            symmetric: self.entries.source.is_symmetric(),
            recursion: attempt.recursion,
            purpose,
            threshold: kernel_threshold(allowed, &coefficients),
            coarse: false,
            progress: 0.7,
        };
        layout.gather(|sink| {
            Builder::new(self.entries, self.proxy, &clusters, &coefficients, allowed, thoroughness)
                .skeletonize(sink)
        })
    }
}
