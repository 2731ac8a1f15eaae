//! The corrected trapezoidal rules of Duan and Rokhlin, for logarithmic singularities on square cells.
//!
//! The punctured rule errs on the singular kernel times `1, x², x⁴, x²y², x⁶, x⁴y²` by amounts `d₀ … d₅`,
//! which are series in lattice sums. A stencil of finite differences then cancels those errors.

use std::f64::consts::PI;
use std::sync::OnceLock;

use dense::Complex;

/// `ln(2√π / Γ(1/4)²)`, the lattice constant of the logarithm.
const LOG_CONSTANT: f64 = -1.310_532_925_911_509_5;
pub const EULER_GAMMA: f64 = 0.577_215_664_901_532_9;
/// The series fall like `(kh / 2π)^(2m)`, so these terms reach rounding for `|kh| ≤ 2`.
const TERMS: usize = 20;

/// Each monomial has degree `2p`, and its angular part is `a + b cos 4θ` once symmetry is used: `(p, a, b)`.
const MONOMIALS: [(usize, f64, f64); 6] = [
    (0, 1.0, 0.0),
    (1, 0.5, 0.0),
    (2, 0.375, 0.125),
    (2, 0.125, -0.125),
    (3, 0.3125, 0.1875),
    (3, 0.0625, -0.0625),
];

/// An offset, which stands for all its symmetric images, and its weight as a combination of `d₀ … d₅`.
type Weight = ([usize; 2], [f64; 6]);

const ORDER_4: &[Weight] = &[([0, 0], [1.0, 0.0, 0.0, 0.0, 0.0, 0.0])];
const ORDER_6: &[Weight] =
    &[([0, 0], [1.0, -2.0, 0.0, 0.0, 0.0, 0.0]), ([1, 0], [0.0, 0.5, 0.0, 0.0, 0.0, 0.0])];
const ORDER_8: &[Weight] = &[
    ([0, 0], [1.0, -2.5, 0.5, 1.0, 0.0, 0.0]),
    ([1, 0], [0.0, 2.0 / 3.0, -1.0 / 6.0, -0.5, 0.0, 0.0]),
    ([2, 0], [0.0, -1.0 / 24.0, 1.0 / 24.0, 0.0, 0.0, 0.0]),
    ([1, 1], [0.0, 0.0, 0.0, 0.25, 0.0, 0.0]),
];
const ORDER_10: &[Weight] = &[
    ([0, 0], [1.0, -49.0 / 18.0, 7.0 / 9.0, 1.5, -1.0 / 18.0, -0.5]),
    ([1, 0], [0.0, 0.75, -13.0 / 48.0, -19.0 / 24.0, 1.0 / 48.0, 7.0 / 24.0]),
    ([2, 0], [0.0, -3.0 / 40.0, 1.0 / 12.0, 1.0 / 24.0, -1.0 / 120.0, -1.0 / 24.0]),
    ([3, 0], [0.0, 1.0 / 180.0, -1.0 / 144.0, 0.0, 1.0 / 720.0, 0.0]),
    ([1, 1], [0.0, 0.0, 0.0, 5.0 / 12.0, 0.0, -1.0 / 6.0]),
    ([2, 1], [0.0, 0.0, 0.0, -1.0 / 48.0, 0.0, 1.0 / 48.0]),
];

/// The radius and the square of weights of the rule of that order, or `None` if there is no such rule.
pub fn weights(order: i32, errors: [Complex; 6]) -> Option<(usize, Vec<Complex>)> {
    let (radius, rule): (usize, _) = match order {
        4 => (0, ORDER_4),
        6 => (1, ORDER_6),
        8 => (2, ORDER_8),
        10 => (3, ORDER_10),
        _ => return None,
    };
    let side = 2 * radius + 1;
    let weight = |place: usize| {
        let (x, y) = ((place % side).abs_diff(radius), (place / side).abs_diff(radius));
        let found = rule.iter().find(|(offset, _)| *offset == [x.max(y), x.min(y)]);
        found.map_or(Complex::ZERO, |(_, shares)| errors.iter().zip(shares).map(|(d, share)| d * share).sum())
    };
    Some((radius, (0..side * side).map(weight).collect()))
}

/// `d₀ … d₅` for the kernel `ln r`.
pub fn log_errors(h: f64) -> [Complex; 6] {
    let mut errors = series(Complex::ZERO);
    errors[0] += h.ln();
    errors
}

/// `d₀ … d₅` for the kernel `H₀(kr)`.
pub fn hankel_errors(kh: Complex) -> [Complex; 6] {
    let mut errors = series(kh);
    errors[0] += (kh / 2.0).ln() + EULER_GAMMA;
    errors = errors.map(|error| error * Complex::new(0.0, 2.0 / PI));
    errors[0] += 1.0;
    errors
}

/// The errors on `J₀(kr) ln r`, for unit spacing.
fn series(k: Complex) -> [Complex; 6] {
    static SUMS: OnceLock<Vec<(f64, f64)>> = OnceLock::new();
    let sums = SUMS.get_or_init(lattice_sums);
    MONOMIALS.map(|(p, a, b)| {
        let (mut sum, mut factor) = (Complex::ZERO, Complex::ONE);
        for (m, (radial, fourfold)) in sums[p..p + TERMS].iter().enumerate() {
            sum += factor * (a * radial + b * fourfold);
            factor *= -k * k / (2.0 * (m + 1) as f64).powi(2);
        }
        sum
    })
}

/// For each `n`, the errors on `r²ⁿ ln r` and on `r²ⁿ cos 4θ ln r`.
fn lattice_sums() -> Vec<(f64, f64)> {
    let factorial = |n: usize| (1..=n).map(|i| i as f64).product::<f64>();
    let fourfold = fourfold_sums(TERMS + 3);
    let sums = |n: usize| {
        let (s, common) = (n as i32 + 1, (-1f64).powi(n as i32) / (2.0 * PI.powi(2 * n as i32 + 1)));
        let zeta = alternating_sum(|j| (j + 1.0).powi(-s)) / (1.0 - 2f64.powi(1 - s));
        let beta = alternating_sum(|j| (2.0 * j + 1.0).powi(-s));
        let angular = if n < 2 { 0.0 } else { factorial(n + 2) * factorial(n - 2) * fourfold[n] };
        (common * factorial(n).powi(2) * 4.0 * zeta * beta, common * angular)
    };
    std::iter::once((LOG_CONSTANT, 0.0)).chain((1..TERMS + 3).map(sums)).collect()
}

/// `Σ (−1)ʲ term(j)`, by averaging partial sums until one is left.
fn alternating_sum(term: impl Fn(f64) -> f64) -> f64 {
    let partial = |sum: &mut f64, j: i32| {
        *sum += (-1f64).powi(j) * term(f64::from(j));
        Some(*sum)
    };
    let mut sums: Vec<f64> = (0..60).scan(0.0, partial).collect();
    while sums.len() > 1 {
        sums = sums.windows(2).map(|pair| pair[0].midpoint(pair[1])).collect();
    }
    sums[0]
}

/// `Σ′ cos 4θ / |j|^(2n+2)` for each `n` below `count`. The terms average to zero around each circle, so a
/// smooth cut-off leaves an error of only `CUTOFF⁻⁸`.
fn fourfold_sums(count: usize) -> Vec<f64> {
    const CUTOFF: i32 = 100;
    let mut sums = vec![0.0; count];
    // One quadrant, the small terms first.
    for (x, y) in
        (1..2 * CUTOFF).rev().flat_map(|x| (0..2 * CUTOFF).rev().map(move |y| (f64::from(x), f64::from(y))))
    {
        let square = x * x + y * y;
        let window = (-(square / f64::from(CUTOFF * CUTOFF)).powi(4)).exp();
        let mut term = 4.0 * window * (1.0 - 8.0 * (x * y / square).powi(2));
        for sum in &mut sums {
            term /= square;
            *sum += term;
        }
    }
    sums
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_diagonal_correction_has_its_published_values() {
        for (kh, known) in [(1.0, -0.892_337_578_228_893_9), (0.5, -1.345_500_681_183_084)] {
            assert!((hankel_errors(kh.into())[0] - Complex::new(1.0, known)).norm() < 1e-14);
        }
    }
}
