//! Compressing the matrix, again and again until that form passes its check or dense LU would be faster.

use std::sync::Arc;

use dense::Scalar;
use runtime::error::Result;
use skeleton::general::{BalancedKernel, Builder, Next};
use survey::Survey;

use super::account::{Account, Trial};
use super::checking::Measurement;
use super::retry::{FullSampling, Retry};
use super::{Check, GeneralPath, stalled};
use crate::attempt::{ACCEPTED, Attempt, Grade, Recursion, Scheme};
use crate::layout::{Layout, Purpose, Skeletons};

/// About the share of the call's time that the skeletons take.
const SKELETON_PROGRESS: f64 = 0.7;
/// The rounding error that a product leaves in an entry of the equilibrated matrix.
const PRODUCT_ROUNDING: f64 = 2.0 * f64::EPSILON;

/// Where a call stands.
pub struct Search {
    pub retry: Retry,
    pub account: Account,
    /// The condition number that the truncations must provide for.
    condition: f64,
    /// The memory that is counted before any attempt.
    pub charged: usize,
    pub attempts: usize,
    /// The depth of the leaves. Trials lower it until they compress.
    depth: usize,
}

impl Search {
    /// Makes the next attempt hold the whole matrix in one leaf, whatever that costs.
    pub fn take_one_leaf(&mut self) {
        self.depth = 0;
        self.retry.attempt = Attempt::last(self.retry.attempt.tolerance);
        self.account.persist();
    }
}

/// The skeletons of an attempt.
pub struct Compression<T: Scalar> {
    pub skeletons: Skeletons<T>,
    /// The entries that they took.
    entries: usize,
}

impl<T: Scalar> GeneralPath<'_, T> {
    pub(super) fn search(&self, purpose: Purpose) -> Search {
        let n = self.matrix.order();
        let factors = purpose != Purpose::Compress;
        let checked = if self.reads_all() { n.saturating_mul(n) } else { 0 };
        let condition = if factors { self.survey.condition } else { 1.0 };
        Search {
            retry: Retry::first(self.tolerance, condition),
            account: Account::new(n, T::IS_COMPLEX, factors && self.whole_fits(), checked),
            condition,
            charged: self.budget().used(),
            attempts: 0,
            depth: self.survey.clusters.depth,
        }
    }

    /// Skeletons whose compressed form holds. `None` if dense LU would be faster.
    pub(super) fn checked_compression(
        &self,
        search: &mut Search,
        purpose: Purpose,
    ) -> Result<Option<(Skeletons<T>, Measurement)>> {
        while let Some(Compression { mut skeletons, entries }) = self.skeletonize(search, purpose)? {
            let retry = &mut search.retry;
            // The user's product need be no more exact than the tolerance.
            let accepted = ACCEPTED * self.tolerance;
            let allowed = if self.product.is_some() { accepted } else { retry.allowed() };
            let rows = self.rows_to_check(retry.misses, entries, &retry.suspects);
            let measured = skeletons.lend_product(|form| self.measure(&form, rows.as_ref(), allowed))?;
            if measured.gap > allowed {
                self.check_claims(&measured)?;
                let full = match self.check {
                    _ if self.reads_all() => FullSampling::AtOnce,
                    Check::Sampled => FullSampling::Never,
                    _ => FullSampling::AtLast,
                };
                if retry.mend(measured.gap, &measured.lines, &self.survey.clusters, full) {
                    continue;
                } else if measured.gap > accepted {
                    return Err(stalled("the compressed matrix", measured.gap, self.tolerance));
                }
            }
            return Ok(Some((skeletons, measured)));
        }
        Ok(None)
    }

    /// `None` if dense LU would be faster.
    pub(super) fn skeletonize(
        &self,
        search: &mut Search,
        purpose: Purpose,
    ) -> Result<Option<Compression<T>>> {
        let Search { retry, account, .. } = search;
        let Survey { clusters, scales, size, .. } = &self.survey;
        self.budget().rewind(search.charged);
        account.restart(retry.attempt.recursion);
        let (kernel, coefficients) = BalancedKernel::new(&self.matrix, &self.survey);
        let Self { proxy, ref survey, .. } = *self;
        let mut depth = search.depth;
        loop {
            let sampling = &retry.sampling;
            let threshold = retry.attempt.truncation * size;
            let tally = Builder { kernel: &kernel, proxy, survey, sampling, threshold }.try_leaves(depth)?;
            match account.after_trial(tally, 1 << depth) {
                Trial::Abandon => return Ok(None),
                Trial::Compress => break retry.take_free_digits(search.condition, tally.share_kept()),
                Trial::LargerLeaves => depth -= 1,
            }
        }
        let Retry { attempt, sampling, .. } = retry;
        let threshold = attempt.truncation * size;
        let builder = Builder { kernel: &kernel, proxy, survey, sampling, threshold };
        search.depth = depth;
        search.attempts += 1;
        let layout = Layout {
            job: self.matrix.entries.job,
            boxes: &clusters.boxes(depth),
            smooth: false,
            order: Some(&clusters.order),
            scales: scales.as_ref(),
            coefficients: Arc::new(coefficients),
            crown: None,
            scheme: Scheme {
                symmetric: kernel.is_symmetric() && self.matrix.coefficients.are_reciprocal(),
                recursion: attempt.recursion,
                grade: Grade::Direct,
            },
            purpose,
            threshold,
            progress: SKELETON_PROGRESS,
        };
        let border_shift = (self.tolerance / PRODUCT_ROUNDING / survey.error_growth).min(1.0);
        let mut last = Next::Compress;
        let mut entries = 0;
        let skeletons = layout.gather(&mut |sink| {
            let mut decide = |tally| {
                last = account.after_level(tally);
                entries += tally.entries;
                last
            };
            builder.skeletonize(depth, border_shift, &mut decide, sink)
        })?;
        if last == Next::Finish {
            // Only this recursion keeps the top as LU factors. The other would invert it.
            attempt.recursion = Recursion::Pivoted;
        }
        Ok((last != Next::Abandon).then_some(Compression { skeletons, entries }))
    }
}
