//! Choosing a box's skeleton against the rest of the matrix.
//!
//! The first fit uses one sample from the near end of each cell. It is then measured on random ones, and the cells where
//! it misses are cut finer. So the sampling follows strong interactions wherever they lie.
//!
//! Where the kernel is smooth across a box, far fewer cells show all of it. A box may try that first.
//!
//! A kink in the kernel, such as the edge of a compact support, can hide in a single row. So where one shows,
//! every point at about that distance is sampled.

use dense::{Matrix, Random, Scalar, sub_mul};

use super::pool::Pool;
use super::proxy::{PROXY_POINTS, PROXY_REACH};
use super::strata::{Cell, Surroundings};
use super::{Builder, Site, Tally};
use crate::error::Result;
use crate::operator::Source;
use crate::skeleton::Interpolation;
use crate::tree::{Cluster, Geometry};

/// The ratio of a near cell's distance to its diameter.
const FINENESS: f64 = 2.0;
/// The same for a smooth kernel, and the share of the box's width that is then added to the distance.
const COARSENESS: [f64; 2] = [0.7, 0.25];
/// A box that keeps more than this share of its points is not taken for smooth.
const SMOOTH: f64 = 0.75;
/// Nor is one whose rank grows by more than this factor after the first fit.
const GROWTH: f64 = 1.25;
/// A fit misses if its error on fresh samples is this many thresholds.
const SLACK: f64 = 5.0;
/// A small box is fitted once more, with the fresh samples, if the error is this many.
const POLISH: f64 = 1.5;
/// Up to this many points a box is small.
const SMALL: usize = 160;
/// If the entries fall by this factor within a cell, a random point says little of its near end.
const STEEP: f64 = 20.0;
/// Such a cell is halved this often towards that end.
const STEEP_HALVINGS: usize = 2;
/// After a miss a cell is cut if its error is above this share of the threshold, or of the largest error.
const MISSED: f64 = 0.3;
/// A fit that has missed this often has met a kink.
const KINK_AFTER: usize = 3;
/// Entries in one call.
const CALL: usize = 1 << 17;

/// A cell, and what its last sample showed.
#[derive(Clone)]
struct Stratum {
    cell: Cell,
    /// Whether it is yet to be sampled.
    open: bool,
    /// The place of that sample.
    last: Option<usize>,
    /// Its size.
    size: f64,
    /// The fit's error there.
    error: f64,
    /// The size of the sample from its near end. That is drawn first.
    peak: Option<f64>,
    /// Whether a random one was far smaller, though the peak matters.
    steep: bool,
    /// Whether all its entries were zero.
    vanishes: bool,
    /// Whether they fell from a size that matters to zero.
    abrupt: bool,
}

impl From<Cell> for Stratum {
    fn from(cell: Cell) -> Self {
        Self {
            cell,
            open: true,
            last: None,
            size: 0.0,
            error: 0.0,
            peak: None,
            steep: false,
            vanishes: false,
            abrupt: false,
        }
    }
}

/// The search for one box's skeleton.
struct Fitting<'a, T> {
    builder: &'a Builder<'a, T>,
    surroundings: &'a Surroundings<'a>,
    cluster: &'a Cluster,
    sites: &'a [Site],
    /// Whether the cells count on a smooth kernel.
    coarse: bool,
    strata: Vec<Stratum>,
    pool: Pool<T>,
    random: Random,
    /// The distances between which the kernel has a kink.
    kink: [f64; 2],
    tally: Tally,
}

impl<T: Scalar> Builder<'_, T> {
    /// With `hope`, it first tries the few cells that a smooth kernel needs.
    pub(super) fn outward(
        &self,
        surroundings: &Surroundings,
        cluster: &Cluster,
        sites: &[Site],
        hope: bool,
    ) -> Result<(Interpolation<T>, Tally)> {
        let mut wasted = Tally::default();
        if hope {
            let mut fitting = self.first_samples(surroundings, cluster, sites, true)?;
            match fitting.refine()? {
                Some(fit) => return Ok((fit, Tally { smooth: 1, ..fitting.tally })),
                None => wasted = fitting.tally,
            }
        }
        let mut fitting = self.first_samples(surroundings, cluster, sites, false)?;
        fitting.tally += wasted;
        Ok((fitting.refine()?.expect("only coarse cells are given up"), fitting.tally))
    }

    fn first_samples<'a>(
        &'a self,
        surroundings: &'a Surroundings,
        cluster: &'a Cluster,
        sites: &'a [Site],
        coarse: bool,
    ) -> Result<Fitting<'a, T>> {
        let [fineness, margin] = if coarse { COARSENESS } else { [FINENESS, 0.0] };
        let (bounds, seed) = (&self.survey.bounds, cluster.number as u64);
        let width = bounds.diameter(cluster.number);
        let has_surface = width > 0.0 && self.survey.clusters.axes.len() <= PROXY_POINTS.len();
        let proxy = self.proxy.filter(|_| has_surface && cluster.number > 1 && !sites.is_empty());
        let cells = surroundings.cells(cluster, |cell| {
            let (distance, diameter) =
                (bounds.distance(cluster.number, cell.number), bounds.diameter(cell.number));
            // A box looks simpler from far away, so fewer samples show all of it there.
            let coarsening = (distance / width).sqrt().clamp(1.0, 16.0);
            let smooth = diameter == 0.0 || fineness * diameter < (distance + margin * width) * coarsening;
            let small = self.sampling.thoroughness.saturating_mul(cell.range.len()) <= cluster.range.len();
            (smooth || (proxy.is_some() && distance > PROXY_REACH * width))
                && small
                && distance > self.rough_distance(cell)
        });
        // The proxy stands for the near ends of the far cells, so those give random samples alone.
        let is_covered = |cell: &Cell| {
            proxy.is_some() && bounds.distance(cluster.number, cell.cluster.number) > PROXY_REACH * width
        };
        let stratum = |cell: Cell| Stratum { peak: is_covered(&cell).then_some(0.0), ..cell.into() };
        let mut fitting = Fitting {
            builder: self,
            surroundings,
            cluster,
            sites,
            coarse,
            strata: cells.into_iter().map(stratum).collect(),
            pool: Pool::new(sites.len(), seed),
            random: dense::random(seed),
            kink: [f64::INFINITY, 0.0],
            tally: Tally::default(),
        };
        fitting.sample_strata(None)?;
        if let Some(proxy) = proxy {
            // It gets the size of those samples. At that of the near ones it would only add rank.
            let covered = fitting.strata.iter().filter(|stratum| is_covered(&stratum.cell));
            let sizes: Vec<f64> = covered.map(|stratum| stratum.size).collect();
            fitting.pool.add(&self.proxy_samples(proxy, cluster, sites, dense::norm(&sizes))?);
        }
        for pinned in surroundings.pinned(cluster).chunks(fitting.call_width()) {
            fitting.sample(pinned)?;
        }
        Ok(fitting)
    }

    /// Within this distance a cell's entries may hold quadrature corrections, which no sample would show.
    fn rough_distance(&self, cell: &Cluster) -> f64 {
        let (entries, clusters) = (self.kernel.entries, &self.survey.clusters);
        match (entries.source, entries.geometry) {
            (Source::Entries(_), _) => {
                let below_leaves = (cell.number.ilog2() as usize).checked_sub(clusters.depth);
                below_leaves.map_or(0.0, |levels| self.survey.bounds.diameter(cell.number >> levels))
            }
            (Source::Kernel { stencil: Some(stencil), .. }, Geometry::Grid(grid)) => {
                (stencil.radius() as f64 + 0.5)
                    * dense::norm(&[0, 1].map(|axis| grid.spacing[axis] * clusters.axes[axis]))
            }
            (Source::Kernel { .. }, _) => -1.0,
        }
    }
}

impl<T: Scalar> Fitting<'_, T> {
    /// Fits the samples so far, and then fresh ones until it holds on them. `None` if coarse cells do not serve.
    fn refine(&mut self) -> Result<Option<Interpolation<T>>> {
        let (mut fit, mut misses, mut left) = (self.fit(), 0, 0.0f64);
        // A smooth kernel has shown nearly all its rank in the first samples.
        let most = (SMOOTH * fit.inputs as f64).min(GROWTH * fit.outputs() as f64 + 1.0);
        let is_smooth =
            |fit: &Interpolation<T>, misses: usize| fit.outputs() as f64 <= most && misses < KINK_AFTER;
        if self.coarse && !is_smooth(&fit, 0) {
            return Ok(None);
        }
        self.reopen();
        while !fit.dropped.is_empty() && self.strata.iter().any(|stratum| stratum.open) {
            left = left.max(self.sample_strata(Some(&fit))?);
            let missed = left > SLACK;
            misses += usize::from(missed);
            if missed {
                (fit, left) = (self.fit(), 0.0);
            }
            if self.coarse && !(is_smooth(&fit, misses) && self.is_flat_nearby()) {
                return Ok(None);
            }
            let largest = self.strata.iter().map(|stratum| stratum.error).fold(0.0, f64::max);
            let bar = if missed { MISSED * largest.min(self.builder.threshold) } else { f64::INFINITY };
            self.cut(bar, misses >= KINK_AFTER);
            if missed {
                self.reopen();
            }
        }
        Ok(Some(if left > POLISH && self.sites.len() <= SMALL { self.fit() } else { fit }))
    }

    /// Whether the kernel neither falls steeply nor vanishes within the box's width, so that no near entry can hide.
    fn is_flat_nearby(&self) -> bool {
        let (bounds, own) = (&self.builder.survey.bounds, self.cluster.number);
        let is_flat = |stratum: &Stratum| {
            !stratum.steep && stratum.peak.is_none_or(|peak| peak > self.builder.threshold)
        };
        // The torus brings cells near that may well be out of reach.
        self.strata.iter().all(|stratum| {
            is_flat(stratum) || bounds.plain_distance(own, stratum.cell.cluster.number) > bounds.diameter(own)
        })
    }

    fn fit(&mut self) -> Interpolation<T> {
        let fit = self.pool.fit(self.builder.threshold);
        self.tally += Tally::of_fit(Pool::<T>::width(self.sites.len()), &fit);
        fit
    }

    fn reopen(&mut self) {
        self.strata.iter_mut().for_each(|stratum| stratum.open |= !stratum.cell.is_point());
        if self.builder.survey.has_edge {
            self.cut(f64::INFINITY, false);
        }
    }

    /// Cuts the cells whose error reaches `bar`, the steep ones, those at a kink, and those around the edge of the support. If the
    /// misses are `stubborn`, they mark a kink.
    fn cut(&mut self, bar: f64, stubborn: bool) {
        let (bounds, own) = (&self.builder.survey.bounds, self.cluster.number);
        let span = |stratum: &Stratum| {
            let distance = bounds.distance(own, stratum.cell.cluster.number);
            [distance, distance + bounds.diameter(stratum.cell.cluster.number)]
        };
        let (strata, width) = (std::mem::take(&mut self.strata), bounds.diameter(own));
        for [near, far] in
            strata.iter().filter(|stratum| stratum.abrupt || (stubborn && stratum.error >= bar)).map(span)
        {
            self.kink = [self.kink[0].min(near - width), self.kink[1].max(far + width)];
        }
        let mut parts = vec![];
        for (i, stratum) in strata.iter().enumerate() {
            // Cutting the neighbours between which the entries vanish leads to the edge.
            let neighbours = &strata[i.saturating_sub(1)..strata.len().min(i + 2)];
            let at_edge = neighbours.iter().any(|other| other.vanishes != stratum.vanishes);
            if stratum.cell.is_point() {
            } else if self.kink[0] <= self.kink[1]
                && span(stratum)[0] <= self.kink[1]
                && span(stratum)[1] >= self.kink[0]
            {
                parts.extend(stratum.cell.points());
            } else if at_edge || stratum.error >= bar {
                self.surroundings.split(&stratum.cell, &mut parts);
            } else if stratum.steep && !self.coarse {
                let distance = |cell: &Cluster| bounds.distance(own, cell.number);
                let near = self
                    .surroundings
                    .near_part(&stratum.cell, STEEP_HALVINGS, distance, |far| parts.push(far));
                parts.push(near);
                parts.sort_by_key(|part| part.cluster.range.start);
                if parts.len() == 1 {
                    parts = stratum.cell.points().collect();
                }
            }
            if parts.is_empty() {
                self.strata.push(Stratum { error: 0.0, abrupt: false, ..stratum.clone() });
            }
            let new = |cell: Cell| Stratum { vanishes: stratum.vanishes, ..cell.into() };
            for part in parts.drain(..) {
                if part.is_few() {
                    self.strata.extend(part.points().map(new))
                } else {
                    self.strata.push(new(part))
                }
            }
        }
    }

    /// Samples each open cell once. Returns the error of `fit` on those samples, in thresholds or in rounding errors.
    fn sample_strata(&mut self, fit: Option<&Interpolation<T>>) -> Result<f64> {
        let open: Vec<usize> = (0..self.strata.len()).filter(|&i| self.strata[i].open).collect();
        let (threshold, has_edge) = (self.builder.threshold, self.builder.survey.has_edge);
        // For each dropped site, the square of its error. Beside it the same of each site's entries.
        let (mut errors, mut sizes) = (vec![0.0; self.sites.len()], vec![0.0; self.sites.len()]);
        for chunk in open.chunks(self.call_width()) {
            let distance =
                |cell: &Cluster| self.builder.survey.bounds.distance(self.cluster.number, cell.number);
            let mut draw = |&i: &usize| {
                let Stratum { cell, peak, last, .. } = &self.strata[i];
                let part = &self.surroundings.near_part(
                    cell,
                    if peak.is_none() { usize::MAX } else { 0 },
                    distance,
                    drop,
                );
                self.surroundings.draw([cell, part], *last, self.cluster.range.len(), &mut self.random)
            };
            let others: Vec<Site> = chunk.iter().map(&mut draw).collect();
            let samples = self.sample(&others)?;
            let misfit = fit.map(|fit| misfit(fit, &samples));
            for (j, &i) in chunk.iter().enumerate() {
                let (stratum, mut columns) = (&mut self.strata[i], (j..samples.ncols()).step_by(chunk.len()));
                let largest =
                    |of: &Matrix<T>| columns.clone().map(|j| dense::norm(of.col(j))).fold(0.0, f64::max);
                stratum.last = Some(others[j].place);
                stratum.error = misfit.as_ref().map_or(0.0, largest);
                stratum.size = largest(&samples);
                let size = (!stratum.cell.is_point()).then_some(stratum.size);
                stratum.steep =
                    stratum.peak.zip(size).is_some_and(|(peak, size)| peak > threshold.max(STEEP * size));
                // A cell stays open until it has given a random sample as well.
                stratum.open = stratum.peak.is_none() && size.is_some();
                stratum.peak = stratum.peak.or(size);
                if has_edge {
                    let falls =
                        |j| samples.col(j).contains(&T::ZERO) && dense::norm(samples.col(j)) > threshold;
                    stratum.abrupt = columns.clone().any(falls);
                    stratum.vanishes = columns.all(|j| samples.col(j).iter().all(|&value| value == T::ZERO));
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

    /// Adds the kernel between the box and `others` to the pool, and returns it: the sites by those, and beside that
    /// the transpose's if it differs.
    fn sample(&mut self, others: &[Site]) -> Result<Matrix<T>> {
        let samples = match self.builder.kernel.both_ways(self.sites, others)? {
            (incoming, None) => incoming,
            (incoming, Some(outgoing)) => Matrix::side_by_side(&[incoming.view(), outgoing.t()]),
        };
        self.tally.entries += samples.as_slice().len();
        self.pool.add(&samples);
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
