//! Fitting a box's skeleton to samples of the rest of the matrix.
//!
//! The first fit uses one sample from the near end of each cell. It is then measured on random ones, and the cells
//! where it misses are cut finer. So the sampling follows strong interactions wherever they lie.

use dense::{Matrix, Random, Scalar, sub_mul};
use runtime::error::Result;
use tree::Cluster;

use super::samples::Samples;
use super::strata::{Cuts, Strata, Stratum};
use super::surroundings::Surroundings;
use super::{Builder, Site, Tally};
use crate::Interpolation;

/// A box that keeps more than this share of its points is not taken for smooth.
const SMOOTH: f64 = 0.75;
/// Nor is one whose rank grows by more than this factor after the first fit.
const GROWTH: f64 = 1.6;
/// Nor one whose fit has missed this often.
const ROUGH_AFTER: usize = 5;
/// With fine cells, a fit that has missed this often has met a kink.
const KINK_AFTER: usize = 3;
/// A fit misses if its error on fresh samples is this many thresholds.
const SLACK: f64 = 5.0;
/// A small box is fitted once more, with the fresh samples, if the error is this many.
const POLISH: f64 = 1.5;
/// Up to this many points a box is small.
const SMALL: usize = 160;
/// After a miss a cell is cut if its error is above this share of the threshold, or of the largest error.
const MISSED: f64 = 0.3;
/// Entries in one call.
const CALL: usize = 1 << 17;

/// The search for one box's skeleton.
pub struct Fitting<'a, T> {
    builder: &'a Builder<'a, T>,
    surroundings: &'a Surroundings<'a>,
    cluster: &'a Cluster,
    sites: &'a [Site],
    random: Random,
    pub strata: Strata<'a>,
    pub samples: Samples<T>,
    pub tally: Tally,
}

impl<'a, T: Scalar> Fitting<'a, T> {
    /// Takes a first sample of each of the `strata`, and those of the pinned sites.
    pub fn start(
        builder: &'a Builder<'a, T>,
        surroundings: &'a Surroundings,
        cluster: &'a Cluster,
        sites: &'a [Site],
        strata: Vec<Stratum>,
    ) -> Result<Self> {
        let seed = cluster.number as u64;
        let strata = Strata::new(strata, surroundings, &builder.survey.bounds, cluster.number);
        let samples = Samples::new(sites.len(), seed);
        let random = dense::random(seed);
        let mut fitting =
            Self { builder, surroundings, cluster, sites, random, strata, samples, tally: Tally::default() };
        fitting.sample_strata(None)?;
        for pinned in surroundings.pinned(cluster).chunks(fitting.call_width()) {
            fitting.sample(pinned)?;
        }
        Ok(fitting)
    }

    /// Fits the samples so far, and then fresh ones until it holds on them. `None` if the kernel
    /// was `presumed_smooth`, and is not.
    pub fn refine(&mut self, presumed_smooth: bool) -> Result<Option<Interpolation<T>>> {
        let (mut fit, mut misses, mut left) = (self.fit(), 0, 0.0f64);
        // A smooth kernel has shown most of its rank in the first samples.
        let most = (SMOOTH * fit.inputs as f64).min(GROWTH * fit.outputs() as f64 + 1.0);
        if presumed_smooth && fit.outputs() as f64 > most {
            return Ok(None);
        }
        let (threshold, usual) = (
            self.builder.threshold,
            Cuts { from_error: f64::INFINITY, mark_kink: false, steep: !presumed_smooth },
        );
        self.reopen(usual);
        while !fit.dropped.is_empty() && self.strata.list.iter().any(|stratum| stratum.open) {
            left = left.max(self.sample_strata(Some(&fit))?);
            let missed = left > SLACK;
            if missed {
                (fit, misses, left) = (self.fit(), misses + 1, 0.0);
            }
            let largest = self.strata.largest_error();
            let allowed = if missed { MISSED * largest } else { f64::INFINITY };
            if presumed_smooth
                && (fit.outputs() as f64 > most
                    || misses >= ROUGH_AFTER
                    || !self.strata.are_smooth_nearby(threshold, allowed))
            {
                return Ok(None);
            }
            if missed {
                let from_error = MISSED * largest.min(threshold);
                self.strata.cut(Cuts {
                    from_error,
                    mark_kink: !presumed_smooth && misses >= KINK_AFTER,
                    ..usual
                });
                self.reopen(usual);
            } else {
                self.strata.cut(usual);
            }
        }
        Ok(Some(if left > POLISH && self.sites.len() <= SMALL { self.fit() } else { fit }))
    }

    fn fit(&mut self) -> Interpolation<T> {
        let fit = self.samples.fit(self.builder.threshold);
        self.tally += Tally::of_fit(Samples::<T>::width(self.sites.len()), &fit);
        fit
    }

    fn reopen(&mut self, cuts: Cuts) {
        self.strata.reopen();
        if self.builder.survey.has_edge {
            self.strata.cut(cuts);
        }
    }

    /// Samples each open cell once. Returns the error of `fit` on those samples, in thresholds or in rounding errors.
    fn sample_strata(&mut self, fit: Option<&Interpolation<T>>) -> Result<f64> {
        let threshold = self.builder.threshold;
        // For each dropped site, the square of its error. Beside it the same of each site's entries.
        let (mut errors, mut sizes) = (vec![0.0; self.sites.len()], vec![0.0; self.sites.len()]);
        for chunk in self.strata.open().chunks(self.call_width()) {
            let others: Vec<Site> = chunk.iter().map(|&i| self.draw(i)).collect();
            let samples = self.sample(&others)?;
            let misfit = fit.map(|fit| misfit(fit, &samples));
            for (j, &i) in chunk.iter().enumerate() {
                // A sample has a second column if the kernel is not symmetric.
                let (stratum, columns) =
                    (&mut self.strata.list[i], (j..samples.ncols()).step_by(chunk.len()));
                let largest =
                    |of: &Matrix<T>| columns.clone().map(|j| dense::norm(of.col(j))).fold(0.0, f64::max);
                stratum.record(others[j].place, largest(&samples), threshold);
                stratum.error = misfit.as_ref().map_or(0.0, largest);
                if self.builder.survey.has_edge {
                    let mut columns = columns.map(|j| samples.col(j));
                    let falls = |column: &[T]| column.contains(&T::ZERO) && dense::norm(column) > threshold;
                    stratum.abrupt = columns.clone().any(falls);
                    stratum.vanishes = columns.all(|column| column.iter().all(|&value| value == T::ZERO));
                }
            }
            if let Some(misfit) = &misfit {
                add_squares(&mut errors, misfit, threshold);
                add_squares(&mut sizes, &samples, threshold);
            }
        }
        let [error, size] = [errors, sizes].map(|squares| squares.into_iter().fold(0.0, f64::max).sqrt());
        Ok(error / (4.0 * f64::EPSILON * size).max(1.0))
    }

    /// The site for the next sample of a stratum.
    fn draw(&mut self, stratum: usize) -> Site {
        let (stratum, points) = (&self.strata.list[stratum], self.cluster.range.len());
        self.surroundings.draw(
            [&stratum.cell, &self.strata.next_part(stratum)],
            stratum.last,
            points,
            &mut self.random,
        )
    }

    /// Adds the kernel between the box and `others` to the samples, and returns it: the sites by those, and beside that
    /// the transpose's if it differs.
    fn sample(&mut self, others: &[Site]) -> Result<Matrix<T>> {
        let samples = match self.builder.kernel.both_ways(self.sites, others)? {
            (incoming, None) => incoming,
            (incoming, Some(outgoing)) => Matrix::side_by_side(&[incoming.view(), outgoing.t()]),
        };
        self.tally.entries += samples.as_slice().len();
        self.samples.add(&samples);
        Ok(samples)
    }

    fn call_width(&self) -> usize {
        CALL.div_ceil(self.sites.len().max(1))
    }
}

/// The errors of `fit`: its dropped sites by the samples.
fn misfit<T: Scalar>(fit: &Interpolation<T>, samples: &Matrix<T>) -> Matrix<T> {
    let mut errors = samples.select_rows(&fit.dropped);
    sub_mul(errors.view_mut(), fit.shares.t(), samples.select_rows(&fit.kept).view());
    errors
}

/// Adds the squared norm of each row, in multiples of `unit`.
fn add_squares<T: Scalar>(sums: &mut [f64], matrix: &Matrix<T>, unit: f64) {
    let scale = 1.0 / unit.max(f64::MIN_POSITIVE);
    for j in 0..matrix.ncols() {
        sums.iter_mut().zip(matrix.col(j)).for_each(|(sum, value)| *sum += value.times(scale).abs2());
    }
}
