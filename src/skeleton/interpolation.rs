//! Interpolation: moving the charges of some points onto others that make the same field in a region.

use dense::{Entry, Interpolative, MatRef, Matrix, Scalar, add_mul, add_square_mul, mul, sub_mul};

/// How far the error at fresh points may exceed the threshold.
const SLACK: f64 = 5.0;

/// The paper's `R = [I T]`, outputs by inputs. The first outputs pass through untouched. The others are
/// the receivers: each is a scaled input plus a share of the dropped ones.
#[derive(Clone)]
pub struct Interpolation<T: Scalar> {
    pub inputs: usize,
    pub kept: Vec<usize>,
    pub dropped: Vec<usize>,
    /// For each output, the factor on its own input.
    pub scale: Vec<f64>,
    /// `T`, receivers by dropped points, or its left factor.
    pub shares: Matrix<T>,
    /// The right factor of a `T` of low rank.
    pub moments: Option<Matrix<T>>,
}

impl<T: Scalar> Interpolation<T> {
    /// Chooses among the columns of `samples` by pivoting.
    pub fn of_columns(samples: Matrix<T>, threshold: f64) -> Self {
        let weights = vec![1.0; samples.ncols()];
        Self::of_weighted_columns(samples, &weights, threshold)
    }

    /// The same for columns that were multiplied by `weights`. Those tell how well a column must be matched, but
    /// not which is taken next. If heavy columns went first, they would gather charges that grow from level to
    /// level and cancel each other, and the factor would lose digits to rounding.
    #[inline(never)]
    pub fn of_weighted_columns(mut samples: Matrix<T>, weights: &[f64], threshold: f64) -> Self {
        let inputs = samples.ncols();
        samples.scale_cols(&dense::reciprocals(weights));
        let thresholds: Vec<f64> = weights.iter().map(|weight| threshold / weight).collect();
        let Interpolative { pivots, rest, mut t } = Interpolative::new(samples, &thresholds);
        t.scale_rows(&pivots.iter().map(|&i| 1.0 / weights[i]).collect::<Vec<_>>());
        t.scale_cols(&rest.iter().map(|&i| weights[i]).collect::<Vec<_>>());
        let mut order: Vec<usize> = (0..pivots.len()).collect();
        dense::sort_indices(&mut order, &|i| pivots[i]);
        let (kept, shares) = (order.iter().map(|&i| pivots[i]).collect(), t.select_rows(&order));
        Self { inputs, kept, dropped: rest, scale: vec![1.0; order.len()], shares, moments: None }
    }

    /// How many fields the search for `Z W` takes, on an interface of this many `points`. Its rank is below that of
    /// `T`, and the search needs some to spare.
    pub fn probes_needed(&self, points: usize) -> usize {
        (points + 8).min(3 * self.links() / 2 + 32)
    }

    /// The identity, or else the map that keeps nothing.
    pub fn all_or_none(inputs: usize, all: bool) -> Self {
        let (kept, dropped): (Vec<_>, Vec<_>) = (0..inputs).partition(|_| all);
        let (scale, shares) = (vec![1.0; kept.len()], Matrix::zeros(0, dropped.len()));
        Self { inputs, kept, dropped, scale, shares, moments: None }
    }

    /// A copy in another precision.
    pub fn cast<U: Scalar>(&self) -> Interpolation<U> {
        Interpolation {
            inputs: self.inputs,
            kept: self.kept.clone(),
            dropped: self.dropped.clone(),
            scale: self.scale.clone(),
            shares: Matrix::cast(self.shares.view()),
            moments: self.moments.as_ref().map(|moments| Matrix::cast(moments.view())),
        }
    }

    /// The errors on fresh `samples`, unless they are about as small as `threshold` or as rounding.
    pub fn misses(&self, samples: &Matrix<T>, threshold: f64) -> Option<Matrix<T>> {
        let mut errors = samples.select_cols(&self.dropped);
        sub_mul(errors.view_mut(), samples.select_cols(&self.kept).view(), self.shares.view());
        let noise = samples.noise();
        errors.col_norms().iter().any(|&error| error > SLACK * threshold.max(noise)).then_some(errors)
    }

    /// Turns an interpolation among the points `chosen` into one that also lets `passed` through.
    pub fn beside(self, chosen: &[usize], passed: &[usize]) -> Self {
        Self {
            inputs: chosen.len() + passed.len(),
            kept: passed.iter().copied().chain(self.kept.iter().map(|&i| chosen[i])).collect(),
            dropped: self.dropped.iter().map(|&i| chosen[i]).collect(),
            scale: passed.iter().map(|_| 1.0).chain(self.scale).collect(),
            ..self
        }
    }

    /// `next R`, where `R` has few receivers and `next` drops few points. The product's `T` has low rank.
    pub fn followed_by(self, next: &Self) -> Self {
        let (passed, first) = (self.passed(), self.dropped.len());
        // These outputs of the first step are more than a selection of inputs, or do not stay.
        let mut links: Vec<usize> = next.dropped.iter().copied().filter(|&i| i < passed).collect();
        links.extend(passed..self.outputs());
        let mut moments = Matrix::zeros(links.len(), first + next.dropped.len());
        moments.paste(links.len() - self.shares.nrows(), 0, self.shares.view());
        let mut units = Matrix::zeros(self.outputs(), links.len());
        for (link, &output) in links.iter().enumerate() {
            units[(output, link)] = T::ONE;
            if let Some(column) = next.dropped.iter().position(|&i| i == output) {
                moments[(link, first + column)] = T::real(self.scale[output]);
            }
        }
        let mut order: Vec<usize> = (0..next.outputs()).collect();
        dense::sort_indices(&mut order, &|i| self.kept[next.kept[i]]);
        Self {
            inputs: self.inputs,
            kept: order.iter().map(|&i| self.kept[next.kept[i]]).collect(),
            scale: order.iter().map(|&i| next.scale[i] * self.scale[next.kept[i]]).collect(),
            dropped: self.dropped.into_iter().chain(next.dropped.iter().map(|&i| self.kept[i])).collect(),
            shares: next.restrict(units.view()).select_rows(&order),
            moments: Some(moments),
        }
    }

    pub fn outputs(&self) -> usize {
        self.kept.len()
    }

    /// How many outputs come before the receivers.
    pub fn passed(&self) -> usize {
        self.outputs() - self.shares.nrows()
    }

    /// A bound on the rank of `T`.
    pub fn links(&self) -> usize {
        self.moments.as_ref().unwrap_or(&self.shares).nrows()
    }

    pub fn bytes(&self) -> usize {
        let indices = self.kept.capacity() + self.dropped.capacity() + self.scale.capacity();
        self.shares.bytes() + self.moments.as_ref().map_or(0, Matrix::bytes) + size_of::<usize>() * indices
    }

    /// Its parts lie apart in memory, and a pass over small boxes would wait for each in turn.
    fn prefetch(&self) {
        dense::prefetch_slice(&self.kept);
        dense::prefetch_slice(&self.scale);
        dense::prefetch_slice(&self.dropped);
        dense::prefetch_slice(self.shares.as_slice());
    }

    /// `R x`.
    #[inline(never)]
    pub fn restrict<V: Entry>(&self, x: MatRef<V>) -> Matrix<V> {
        self.prefetch();
        let mut out = Matrix::gather_rows(x, &self.kept);
        out.scale_rows(&self.scale);
        let mut dropped = Matrix::gather_rows(x, &self.dropped);
        if let Some(moments) = &self.moments {
            dropped = mul(moments.view(), dropped.view());
        }
        add_mul(out.rows_mut(self.passed()..self.outputs()), self.shares.view(), dropped.view());
        out
    }

    /// Adds `Rᵀ v` to the rows of `out` from `start` on.
    #[inline(never)]
    pub fn add_extension<V: Entry>(&self, out: &mut Matrix<V>, start: usize, v: MatRef<V>) {
        self.prefetch();
        let mut dropped = mul(self.shares.t(), v.subrows(self.passed(), self.shares.nrows()));
        if let Some(moments) = &self.moments {
            dropped = mul(moments.t(), dropped.view());
        }
        out.add_to_rows(start, &self.kept, Some(&self.scale), v);
        out.add_to_rows(start, &self.dropped, None, dropped.view());
    }

    /// `Rᵀ v`.
    pub fn extend<V: Entry>(&self, v: MatRef<V>) -> Matrix<V> {
        let mut out = Matrix::zeros(self.inputs, v.ncols());
        self.add_extension(&mut out, 0, v);
        out
    }

    /// `m Rᵀ`.
    #[inline(never)]
    pub fn restrict_columns(&self, m: &Matrix<T>) -> Matrix<T> {
        let mut out = m.select_cols(&self.kept);
        out.scale_cols(&self.scale);
        let mut dropped = m.select_cols(&self.dropped);
        if let Some(moments) = &self.moments {
            dropped = mul(dropped.view(), moments.t());
        }
        let receivers = out.view_mut().subcols_mut(self.passed(), self.shares.nrows());
        add_mul(receivers, dropped.view(), self.shares.t());
        out
    }

    /// `R m Rᵀ`.
    pub fn project(&self, m: &Matrix<T>, symmetric: bool) -> Matrix<T> {
        let half = self.restrict_columns(m);
        if !symmetric || self.passed() > 0 || self.moments.is_some() {
            return self.restrict(half.view());
        }
        let mut out = half.select_rows(&self.kept);
        out.scale_rows(&self.scale);
        add_square_mul(&mut out, self.shares.view(), half.select_rows(&self.dropped).view(), true);
        out
    }
}
