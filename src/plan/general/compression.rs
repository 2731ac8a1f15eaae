//! Compressing the matrix, again and again until that form passes its check or dense LU would be faster.

use std::sync::Arc;

use dense::Scalar;

use super::checking::Measurement;
use super::effort::Effort;
use super::mending::Mending;
use super::{Check, GeneralPath, stalled};
use crate::error::Result;
use crate::plan::attempt::{ACCEPTED, Attempt, Recursion};
use crate::plan::build::{Layout, Purpose, Skeletons};
use crate::skeleton::general::{BalancedKernel, Builder, Next};
use crate::survey::Survey;

/// About the share of the call's time that the skeletons take.
const SKELETONS: f64 = 0.7;

/// Where a call stands.
pub struct Search {
    pub mending: Mending,
    pub effort: Effort,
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
        (self.depth, self.mending.attempt) = (0, Attempt::last(self.mending.attempt.tolerance));
        self.effort.persist();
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
        let (n, factors) = (self.matrix.order(), purpose != Purpose::Compress);
        let checked = if self.reads_all() { n.saturating_mul(n) } else { 0 };
        let condition = if factors { self.survey.condition } else { 1.0 };
        Search {
            mending: Mending::first(self.tolerance, condition),
            effort: Effort::new(n, T::IS_COMPLEX, factors && self.whole_fits(), checked),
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
            let mending = &mut search.mending;
            // The user's product need be no more exact than the tolerance.
            let accepted = ACCEPTED * self.tolerance;
            let allowed = if self.product.is_some() { accepted } else { mending.allowed() };
            let rows = self.rows_to_check(mending.misses, entries, &mending.suspects);
            let measured = skeletons.lend_product(|form| self.measure(&form, rows.as_ref(), allowed))?;
            if measured.gap > allowed {
                self.check_claims(&measured)?;
                let exhaustive = [self.reads_all(), self.check != Check::Sampled];
                if mending.mend((measured.gap, &measured.lines), &self.survey.clusters, exhaustive) {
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
        let Search { mending, effort, .. } = search;
        let Survey { clusters, scales, size, .. } = &self.survey;
        self.budget().rewind(search.charged);
        effort.restart(mending.attempt.recursion == Recursion::Pivoted);
        let (kernel, coefficients) = BalancedKernel::new(&self.matrix, &self.survey);
        let (proxy, survey, mut depth) = (self.proxy, &self.survey, search.depth);
        loop {
            let (sampling, threshold) = (&mending.sampling, mending.attempt.truncation * size);
            let tally = Builder { kernel: &kernel, proxy, survey, sampling, threshold }.try_leaves(depth)?;
            match effort.after_trial(tally, 1 << depth) {
                Some(Next::Abandon) => return Ok(None),
                Some(_) => break mending.provide(search.condition, tally.share_kept()),
                None => depth -= 1,
            }
        }
        let Mending { attempt, sampling, .. } = mending;
        let threshold = attempt.truncation * size;
        let builder = Builder { kernel: &kernel, proxy, survey, sampling, threshold };
        (search.depth, search.attempts) = (depth, search.attempts + 1);
        let layout = Layout {
            job: self.matrix.entries.job,
            boxes: &clusters.boxes(depth),
            order: Some(&clusters.order),
            scales: scales.as_ref(),
            coefficients: Arc::new(coefficients),
            symmetric: kernel.is_symmetric(),
            recursion: attempt.recursion,
            purpose,
            threshold,
            coarse: false,
            progress: SKELETONS,
        };
        let (mut last, mut entries) = (Next::Compress, 0);
        let skeletons = layout.gather(|sink| {
            let mut decide = |tally| {
                (last, entries) = (effort.after_level(tally), entries + tally.entries);
                last
            };
            builder.skeletonize(depth, (self.bearable()[0] / survey.exposure).min(1.0), &mut decide, sink)
        })?;
        if last == Next::Finish {
            // Only this recursion keeps the top as LU factors. The other would invert it.
            attempt.recursion = Recursion::Pivoted;
        }
        Ok((last != Next::Abandon).then_some(Compression { skeletons, entries }))
    }
}
