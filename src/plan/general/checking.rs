//! Which check an attempt gets, and carrying it out: on the matrix as it is given, for which the promise is made,
//! and on the equilibrated one, which alone tells whether it is singular.

use dense::Scalar;
use factor::check::{self, Gap, Hardest, SampledRows, Truth, Verdict, least, residual_on_rows};
use factor::{Assurance, Factored, Product};
use operator::{Conversion, Scaled, Scales, check_symmetry_of};
use runtime::error::{Result, ensure};

use super::GeneralPath;

/// The full check is the default up to this many unknowns.
pub const FULLY_CHECKED_UNKNOWNS: usize = 12_000;
/// A sampled check reads at least this many rows, and this many entries.
const FEWEST_ROWS: usize = 36;
const FEWEST_ENTRIES: usize = 1 << 21;
/// It also reads one entry for this many that the skeletons took.
const ENTRIES_PER_CHECKED: usize = 10;
/// Each miss shows that the matrix has surprises, and multiplies those rows by this.
const ROWS_GROWTH: usize = 8;
/// It never reads more than one row in this many.
const ROWS_PER_CHECKED: usize = 8;
/// The gap is an estimate. If it could hide this share of a residual, that is measured on true rows.
const DOUBTFUL_SHARE: f64 = 1e-3;
/// The worst rows that are read, of a gap or of a hard right-hand side.
const WORST_ROWS: usize = 16;
/// The worst lines that are tested for a false `HSS_SYMMETRIC`.
const MIRRORED_LINES: usize = 4;

/// The user's choice.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Check {
    #[default]
    Auto,
    Sampled,
    Full,
}

/// What a check found of a compressed form.
pub struct Measurement {
    /// A lower bound on `‖A‖`.
    pub norm: f64,
    /// The same for the equilibrated matrix.
    pub scaled_norm: f64,
    /// The larger of their relative gaps, and the same for each unknown's lines.
    pub gap: f64,
    pub lines: Vec<f64>,
    pub assurance: Assurance,
}

impl<T: Scalar> GeneralPath<'_, T> {
    /// Whether the first check reads every entry.
    pub(super) fn reads_all(&self) -> bool {
        self.product.is_none()
            && (self.check == Check::Full
                || (self.check == Check::Auto && self.matrix.order() <= FULLY_CHECKED_UNKNOWNS))
    }

    /// The rows for a check after that many `misses`, of skeletons that took `entries`. `None` stands for all.
    pub(super) fn rows_to_check(
        &self,
        misses: u32,
        entries: usize,
        suspects: &[usize],
    ) -> Option<SampledRows> {
        let n = self.matrix.order();
        let ways = if self.matrix.is_symmetric() { 1 } else { 2 };
        let count = FEWEST_ROWS.max(FEWEST_ENTRIES.max(entries / ENTRIES_PER_CHECKED) / ways / n);
        let count = count.saturating_mul(ROWS_GROWTH.saturating_pow(misses));
        let is_full = match self.check {
            Check::Auto => {
                self.product.is_some() || n <= FULLY_CHECKED_UNKNOWNS || count > n / ROWS_PER_CHECKED
            }
            check => check == Check::Full,
        };
        (!is_full)
            .then(|| self.sampled_rows(count.min(n.div_ceil(ROWS_PER_CHECKED)), suspects, misses.into()))
    }

    pub(super) fn sampled_rows(&self, count: usize, suspects: &[usize], seed: u64) -> SampledRows {
        SampledRows::choose(self.matrix.entries.geometry, &self.survey, count, suspects, seed)
    }

    /// Measures a form of the matrix on some `rows` or on all. It may leave a relative gap of `allowed`.
    pub(super) fn measure(
        &self,
        form: &Product<T>,
        rows: Option<&SampledRows>,
        allowed: f64,
    ) -> Result<Measurement> {
        let scales = form.scales();
        let measure = |scales: Option<&Scales>| {
            let matrix = self.matrix.scaled(scales);
            let form = Scaled(form, scales, Conversion::ScaleMatrix);
            let product =
                self.product.as_ref().map(|product| Scaled(product, scales, Conversion::ScaleMatrix));
            let truth = match (rows, &product) {
                (Some(rows), _) => Truth::Sampled(&matrix, rows),
                (None, Some(product)) => Truth::Product(product),
                (None, None) => Truth::Entries(&matrix),
            };
            let norm = check::norm(&form, &self.probes);
            ensure!(norm.is_finite(), NotFinite, "the product with the matrix overflows");
            let gap = Gap::measure(truth, &form, &self.probes, norm, allowed * norm)?;
            self.product.iter().try_for_each(|product| product.status()).map(|()| (norm, gap))
        };
        let relative = |error: f64, norm: f64| if error == 0.0 { 0.0 } else { error / norm };
        let (scaled_norm, Gap { norm: scaled_gap, mut lines }) = measure(scales)?;
        lines.iter_mut().for_each(|line| *line = relative(*line, scaled_norm));
        let (mut norm, mut gap) = (scaled_norm, scaled_gap);
        if let Some(scales) = scales {
            norm = check::norm(form, &self.probes);
            gap = scaled_gap * scales.growth().iter().product::<f64>();
            // This bound often spares a second pass.
            if relative(gap, norm) > allowed / 2.0 || !norm.is_finite() {
                let (_, plain) = measure(None)?;
                lines
                    .iter_mut()
                    .zip(plain.lines)
                    .for_each(|(line, error)| *line = line.max(relative(error, norm)));
                gap = plain.norm;
            }
        }
        let assurance = Assurance { is_full: rows.is_none(), gaps: [gap, scaled_gap] };
        let gap = relative(gap, norm).max(relative(scaled_gap, scaled_norm));
        Ok(Measurement { norm, scaled_norm, gap, lines, assurance })
    }

    /// Fails if the worst lines of a gap show that the user's flag or product is at fault, and not the sampling.
    pub(super) fn check_claims(&self, Measurement { lines, .. }: &Measurement) -> Result<()> {
        let worst = least(lines.iter().zip(0..).map(|(line, i)| (-line, i)), WORST_ROWS);
        check_symmetry_of(&self.matrix.entries, &worst[..MIRRORED_LINES.min(worst.len())], self.tolerance)?;
        self.product
            .iter()
            .try_for_each(|product| check::agreement(product, &self.matrix, &worst, self.tolerance))
    }

    /// Compression can hide a null space, so the hardest right-hand side is also tried on true rows.
    pub(super) fn judge(&self, factored: &Factored<T>, scaled_norm: f64) -> Result<Verdict> {
        let scales = factored.inverse.scales();
        let matrix = Scaled(&factored.matrix, scales, Conversion::ScaleMatrix);
        let inverse = Scaled(factored, scales, Conversion::ScaleInverse);
        let (Hardest { f, x }, mut verdict) = Hardest::search(&matrix, &inverse, scaled_norm, &self.probes);
        if scales.is_some() {
            let as_given = check::judge(&factored.matrix, factored, factored.norm, &self.probes);
            verdict.error = verdict.error.max(as_given.error);
        }
        let doubt = factored.assurance.gaps[1].max(f64::EPSILON * scaled_norm) * x.norm();
        if doubt >= DOUBTFUL_SHARE || doubt.is_nan() {
            // A null vector may lie in a few rows, as those of two equal points do.
            let peaks = least(f.col(0).iter().zip(0..).map(|(value, i)| (-value.abs(), i)), WORST_ROWS);
            let rows = SampledRows::random(f.nrows(), 2 * WORST_ROWS, &peaks);
            let residual = residual_on_rows(&self.matrix.scaled(scales), &rows, [&x, &f], false)?;
            verdict.contraction = verdict.contraction.max(residual);
        }
        Ok(verdict)
    }
}
