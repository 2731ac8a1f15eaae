//! The two coefficients at a point, and the single numbers that the steps of a scene take from them.

use dense::Complex;
use runtime::error::{Result, ensure};

/// The largest `|α|`, `1/|α|` and `|β|`. Their powers do not overflow, and far less makes a perfect conductor.
const LARGEST: f64 = 1e50;
/// The factors on `α` and `1/α` in [`Channel::Whole`]. Their phases keep the changes between real materials from cancelling.
const SKEW: [Complex; 2] = [Complex::new(0.28, 0.96), Complex::new(-0.6, 0.8)];

#[derive(Clone, Copy, PartialEq)]
pub struct Material {
    pub alpha: Complex,
    pub beta: Complex,
}

impl Material {
    pub const VACUUM: Self = Self { alpha: Complex::ONE, beta: Complex::ONE };

    /// Its wavenumber over the vacuum's.
    pub fn index(self) -> Complex {
        outgoing_root(self.beta / self.alpha)
    }

    #[inline]
    pub fn is_served(self) -> bool {
        (LARGEST.recip()..=LARGEST).contains(&self.alpha.l1_norm()) && self.beta.l1_norm() <= LARGEST
    }

    /// Fails unless it is served. `place` says where it came from.
    pub fn check(self, place: &dyn Fn() -> String) -> Result<()> {
        let Self { alpha, beta } = self;
        ensure!(alpha.is_finite(), NotFinite, "alpha is {alpha} {}", place());
        ensure!(beta.is_finite(), NotFinite, "beta is {beta} {}", place());
        ensure!(
            self.is_served(),
            Argument,
            "alpha is {alpha:e} and beta {beta:e} {}, but alpha, 1 / alpha and beta may be at most {LARGEST:e}",
            place()
        );
        Ok(())
    }
}

/// The square root for which `exp(i root x)` decays or travels towards rising `x`.
pub fn outgoing_root(square: Complex) -> Complex {
    let root = square.sqrt();
    if root.im < -root.re { -root } else { root }
}

/// A number that each material has, and that is zero in vacuum.
#[derive(Clone, Copy, PartialEq)]
pub enum Channel {
    /// `β − 1`.
    Beta,
    /// The same if the imaginary part of `√β` is above this one, and else zero.
    Conductors(f64),
    /// The same for the other materials.
    Dielectrics(f64),
    /// `α − 1`.
    Alpha,
    /// `1/α − 1`.
    Inverse,
    /// A sum of `β − 1` and the last two, which changes wherever one of them does. One search of it serves all three.
    Whole,
    /// It changes wherever the material does, by about the logarithm of the ratio.
    Label,
}

impl Channel {
    #[inline]
    pub fn of(self, Material { alpha, beta }: Material) -> Complex {
        match self {
            Self::Alpha => alpha - 1.0,
            Self::Inverse => alpha.inv() - 1.0,
            Self::Whole if alpha != Complex::ONE => {
                beta - 1.0 + SKEW[0] * (alpha - 1.0) - SKEW[1] * (alpha.inv() - 1.0)
            }
            Self::Label => {
                let logarithm = |z: Complex| z.im / (z.l1_norm() + 1.0) + (z.l1_norm() + 1e-9).ln();
                let sign = |z: Complex| if z.re < 0.0 { 4.0 } else { 0.0 };
                let label = |z: Complex| logarithm(z) - logarithm(Complex::ONE) + sign(z);
                Complex::new(label(alpha), label(beta) / 2.0)
            }
            _ if self.sees(beta) => beta - 1.0,
            _ => Complex::ZERO,
        }
    }

    /// Those that it stands for, in a medium of that `spread`. A single one has the same values.
    pub fn parts(self, spread: Spread) -> Vec<Self> {
        match self {
            Self::Whole if spread.is_varied => vec![Self::Beta, Self::Alpha, Self::Inverse],
            Self::Whole => vec![Self::Beta],
            _ => vec![self],
        }
    }

    /// Its derivatives in `α` and `β`.
    pub fn slopes(self, Material { alpha, beta }: Material) -> [Complex; 2] {
        match self {
            Self::Alpha => [Complex::ONE, Complex::ZERO],
            Self::Inverse => [-alpha.powi(-2), Complex::ZERO],
            _ => [Complex::ZERO, f64::from(self.sees(beta)).into()],
        }
    }

    #[inline]
    fn sees(self, beta: Complex) -> bool {
        let conducts = |extinction: f64| beta.norm_sqr().sqrt() - beta.re > 2.0 * extinction * extinction;
        match self {
            Self::Conductors(extinction) => conducts(extinction),
            Self::Dielectrics(extinction) => !conducts(extinction),
            _ => true,
        }
    }
}

/// The values of `α` that have been met.
#[derive(Clone, Copy)]
pub struct Spread {
    pub least: f64,
    pub largest: f64,
    /// Whether one of them is not 1.
    pub is_varied: bool,
    /// Whether one of them is far from the positive axis, as in a metal.
    pub is_turned: bool,
}

impl Spread {
    pub const EMPTY: Self = Self { least: f64::INFINITY, largest: 0.0, is_varied: false, is_turned: false };

    pub fn of(alpha: Complex) -> Self {
        let size = alpha.norm_sqr().sqrt();
        Self {
            least: size,
            largest: size,
            is_varied: alpha != Complex::ONE,
            is_turned: alpha.re < size / 2.0,
        }
    }

    pub fn join(self, other: Self) -> Self {
        Self {
            least: self.least.min(other.least),
            largest: self.largest.max(other.largest),
            is_varied: self.is_varied || other.is_varied,
            is_turned: self.is_turned || other.is_turned,
        }
    }

    pub fn ratio(self) -> f64 {
        if self.is_turned { f64::INFINITY } else { self.largest / self.least }
    }
}
