//! The Green's function of `−Δ − k²`, summed over one or two periods by Ewald's method.
//!
//! The function is an integral of Gaussians of all widths. Those narrower than `1/E` make a *near* part, which dies away
//! before it reaches the next image. The wider ones are smooth, so their sum over the images has few Fourier modes. Both
//! converge like a Gaussian, however near a Wood anomaly is.
//!
//! The modes `exp(iαu)` run *along* a periodic axis. Each has a *profile* in the other coordinate `v`.

use std::f64::consts::{PI, TAU};

use dense::{Complex, Matrix, Scalar, mul};
use errorfunctions::ComplexErrorFunctions;
use runtime::error::{Result, ensure};
use tree::Grid;

use super::quadrature::EULER_GAMMA;
use super::radial::Radial;

/// Terms below `exp(−DECAY)` are left out.
const DECAY: f64 = 39.0;
/// The two parts cancel by the factor `exp(|k|²/4E²)`. This bounds its exponent.
const MOST_CANCELLATION: f64 = 2.25;
/// The terms of the near part's series in that exponent. The last is below rounding.
const NEAR_TERMS: usize = 26;
/// A mode whose wavenumber is this close to `k` cannot be told from a grazing one.
const GRAZING: f64 = 16.0 * f64::EPSILON;

pub struct Ewald {
    k: Complex,
    /// `E`.
    split: f64,
    near: Radial,
    /// The axis of `u`, and its period.
    along: usize,
    length: f64,
    /// Each `α`, in ascending order.
    modes: Vec<f64>,
    across: Across,
}

/// What the profiles are made from.
enum Across {
    /// `γ = √(α² − k²)` for each mode, so that it leaves as `exp(−γ|v|)`.
    Open(Vec<Complex>),
    /// The modes of the second period, and the amplitude of each pair of modes.
    Periodic { modes: Vec<f64>, amplitudes: Matrix<Complex> },
}

impl Ewald {
    /// For a `grid` with a period. Laplace's equation has `k = 0`.
    pub fn new(k: Complex, grid: &Grid) -> Result<Self> {
        let along = usize::from(grid.periods[0].is_none());
        let lengths = [0, 1].map(|axis| grid.period_length(axis).unwrap_or(f64::INFINITY));
        let split = (2.0 * DECAY.sqrt() / lengths[0].min(lengths[1]))
            .max(k.norm() / (2.0 * MOST_CANCELLATION.sqrt()));
        let modes_of = |axis: usize| {
            let (phase, most) =
                (grid.periods[axis]?.phase, (split * DECAY.sqrt() * lengths[axis] / PI) as isize + 2);
            Some(dense::collect((-most..=most).map(|order| (phase + TAU * order as f64) / lengths[axis])))
        };
        let modes = modes_of(along).unwrap_or_default();
        let across = match modes_of(1 - along) {
            None => Across::Open(modes.iter().map(|&mode| decay_rate(mode, k)).collect::<Result<_>>()?),
            Some(others) => {
                let amplitudes = amplitudes(k, split, [&modes, &others], lengths[1])?;
                Across::Periodic { modes: others, amplitudes }
            }
        };
        let envelope = move |r: f64| near_part((r * split).powi(2), (k / (2.0 * split)).powi(2));
        let near = Radial::new(Complex::ZERO, Box::new(envelope), grid.spacing[0]);
        Ok(Self { k, split, near, along, length: lengths[along], modes, across })
    }

    /// The limit at the source of the sum, less the source's own field.
    pub fn images_at_source(&self) -> Complex {
        let own = if self.k == Complex::ZERO {
            (-EULER_GAMMA - 2.0 * self.split.ln()).into()
        } else {
            let ratio = -Complex::I * self.k / (2.0 * self.split);
            let terms = powers_over_factorials(-ratio * ratio).zip(0..).skip(1);
            EULER_GAMMA + 2.0 * ratio.ln() + terms.map(|(term, j)| term / f64::from(j)).sum::<Complex>()
        };
        own / (4.0 * PI) + self.smooth_part(0.0, &[0.0])[0]
    }

    /// Fills the block between points that lie within half a period of each other, times `weight`. Returns 0.
    #[inline(never)]
    pub fn fill<T: Scalar>(
        &self,
        targets: &[[f64; 2]],
        sources: &[[f64; 2]],
        weight: f64,
        out: &mut [T],
    ) -> i32 {
        self.near.fill(targets, sources, out);
        let offset =
            |at: usize, axis: usize| targets[at % targets.len()][axis] - sources[at / targets.len()][axis];
        // Entries with the same `v` share their profiles, as those of a row of a grid do.
        let mut entries = dense::collect((0..out.len()).map(|at| (offset(at, 1 - self.along), at)));
        entries.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        for line in entries.chunk_by(|a, b| a.0 == b.0) {
            dense::checkpoint();
            let places: Vec<f64> = line.iter().map(|&(_, at)| offset(at, self.along)).collect();
            for (&(_, at), value) in line.iter().zip(self.smooth_part(line[0].0, &places)) {
                out[at] = (out[at] + T::from_complex(value)).times(weight);
            }
        }
        0
    }

    /// The sum of the modes at one `v` and at each `u` of `places`, by Horner's rule.
    fn smooth_part(&self, v: f64, places: &[f64]) -> Vec<Complex> {
        let (first, profiles) = self.profiles(v);
        let steps = places.iter().map(|u| (TAU * u / self.length).sin_cos());
        let (sines, cosines): (Vec<f64>, Vec<f64>) = steps.unzip();
        let (mut real, mut imaginary) = (vec![0.0; places.len()], vec![0.0; places.len()]);
        for profile in profiles.iter().rev() {
            for ((re, im), (cos, sin)) in real.iter_mut().zip(&mut imaginary).zip(cosines.iter().zip(&sines))
            {
                (*re, *im) = (*re * cos - *im * sin + profile.re, *re * sin + *im * cos + profile.im);
            }
        }
        let sums = real.into_iter().zip(imaginary).map(|(re, im)| Complex::new(re, im) / self.length);
        sums.zip(places).map(|(sum, u)| sum * Complex::cis(self.modes[first] * u)).collect()
    }

    /// The first mode that matters at `v`, and the profiles from that one to the last that does.
    fn profiles(&self, v: f64) -> (usize, Vec<Complex>) {
        match &self.across {
            Across::Periodic { modes, amplitudes } => {
                let waves = Matrix::from_fn(modes.len(), 1, |i, _| Complex::cis(modes[i] * v));
                (0, mul(amplitudes.view(), waves.view()).as_slice().to_vec())
            }
            Across::Open(rates) => {
                let least = rates.iter().map(|rate| rate.re).fold(f64::INFINITY, f64::min) * v.abs();
                let matters = |rate: &Complex| rate.re * v.abs() <= least + DECAY;
                let first = rates.iter().position(matters).unwrap_or(0);
                let last = rates.iter().rposition(matters).unwrap_or(0);
                (
                    first,
                    rates[first..=last].iter().map(|&rate| self.open_profile(rate, v.abs(), least)).collect(),
                )
            }
        }
    }

    /// That of a mode with the decay `rate`, at a distance `v`. The strongest mode has fallen by `exp(−least)` there.
    fn open_profile(&self, rate: Complex, v: f64, least: f64) -> Complex {
        let (centre, distance) = (rate / (2.0 * self.split), v * self.split);
        if rate == Complex::ZERO {
            // This is Laplace's mean field, less an infinite constant.
            let spread = (-distance * distance).exp() / PI.sqrt();
            return -(distance * Complex::from(distance).erf() + spread) / (2.0 * self.split);
        }
        // Each term is a Gaussian times a scaled error function, which is at most one in the right half-plane.
        let exponent = -centre * centre - distance * distance;
        let term = |z: Complex| {
            if exponent.re < -DECAY - least { Complex::ZERO } else { exponent.exp() * z.erfcx() }
        };
        let inner = match centre - distance {
            z if z.re >= 0.0 => term(z),
            z => 2.0 * (-rate * v).exp() - term(-z),
        };
        (term(centre + distance) + inner) / (4.0 * rate)
    }
}

/// `α² − k²`, unless the mode grazes the lattice.
fn detuning(mode: f64, k: Complex) -> Result<Complex> {
    ensure!(
        k == Complex::ZERO || (mode - k).norm() > GRAZING * k.norm(),
        Argument,
        "k is {k}, which is a Wood anomaly of the period and its phase: a diffracted order grazes the lattice, and \
         the periodic sum diverges. Change k or the phase a little, or add loss"
    );
    Ok((mode - k) * (mode + k))
}

/// `γ`. Below the real axis of `k`, the modes that travel go on to grow.
fn decay_rate(mode: f64, k: Complex) -> Result<Complex> {
    let rate = detuning(mode.abs(), k)?.sqrt();
    Ok(if k.im <= 0.0 && mode.abs() < k.re && rate.im > 0.0 { -rate } else { rate })
}

/// The smooth part of each pair of `modes`, over the `length` of the second period.
fn amplitudes(k: Complex, split: f64, modes: [&[f64]; 2], length: f64) -> Result<Matrix<Complex>> {
    let mut amplitudes = Matrix::zeros(modes[0].len(), modes[1].len());
    for (j, &across) in modes[1].iter().enumerate() {
        for (amplitude, &along) in amplitudes.col_mut(j).iter_mut().zip(modes[0]) {
            let square = detuning(along.hypot(across), k)?;
            ensure!(
                square != Complex::ZERO,
                Unsupported,
                "the sum of HSS_LAPLACE over two periods diverges, unless one has a phase"
            );
            *amplitude = (-square / (4.0 * split * split)).exp() * (square * length).finv();
        }
    }
    Ok(amplitudes)
}

/// `cʲ / j!`, from `j = 0` on.
fn powers_over_factorials(c: Complex) -> impl Iterator<Item = Complex> {
    (1..=NEAR_TERMS).scan(Complex::ONE, move |term, j| Some(std::mem::replace(term, *term * c / j as f64)))
}

/// `Σ cʲ/j! Eⱼ₊₁(t) / 4π`, for `t = r²E²` and `c = k²/4E²`.
fn near_part(t: f64, c: Complex) -> Complex {
    if t > DECAY {
        return Complex::ZERO;
    }
    let integrals = (1..).scan(exponential_integral(t), |integral, n| {
        Some(std::mem::replace(integral, ((-t).exp() - t * *integral) / f64::from(n)))
    });
    powers_over_factorials(c).zip(integrals).map(|(term, integral)| term * integral).sum::<Complex>()
        / (4.0 * PI)
}

/// `E₁(t)`, by its series near zero and by its continued fraction beyond.
fn exponential_integral(t: f64) -> f64 {
    if t < 2.0 {
        let terms = powers_over_factorials((-t).into()).zip(0..).skip(1);
        return -EULER_GAMMA - t.ln() - terms.map(|(term, j)| term.re / f64::from(j)).sum::<f64>();
    }
    let tail = (1..=60).rev().map(f64::from).fold(0.0, |tail, n| n * n / (t + 2.0 * n + 1.0 - tail));
    (-t).exp() / (t + 1.0 - tail)
}
