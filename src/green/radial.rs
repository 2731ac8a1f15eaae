//! Fast values of a radial kernel `exp(−κr) g(r)`, whose envelope `g` neither oscillates nor falls quickly.
//!
//! The envelope is a piecewise polynomial in `r²`. The leading bits of `r²` name the piece, and the other bits
//! are the place within it. The error is a few roundings.

use std::f64::consts::{PI, TAU};

use dense::{Complex, Scalar};

/// Each doubling of `r²` has `2^PIECE_BITS` pieces. The envelope's singularity at zero then lies so far from
/// each piece that every further term of a polynomial gains a factor of 66.
const PIECE_BITS: u32 = 4;
/// The terms of each polynomial: with the envelopes' small coefficients, `66⁻⁸` is about one rounding.
const TERMS: usize = 8;
/// The pieces cover `r²` from `NEAREST` on, over 64 doublings: a quarter of a cell to 10⁹ cells.
const NEAREST: f64 = 1.0 / 16.0;
const PIECES: usize = 64 << PIECE_BITS;
/// The bits of a double that tell places within one piece apart.
const PLACE_BITS: u32 = f64::MANTISSA_DIGITS - 1 - PIECE_BITS;
const FIRST_PIECE: u64 = NEAREST.to_bits() >> PLACE_BITS;
/// Values that go through each step together, so that the step is vectorized.
const BATCH: usize = 32;

/// Pairs of an even and an odd complex coefficient, from the lowest degree up.
type Polynomial = [[f64; 4]; TERMS / 2];
type Envelope = Box<dyn Fn(f64) -> Complex + Send + Sync>;

pub struct Radial {
    kappa: Complex,
    envelope: Envelope,
    /// The unit of length in the pieces: a power of two near the cell's size, so that scaling is exact.
    unit: f64,
    pieces: Vec<Polynomial>,
}

impl Radial {
    /// For a grid whose spacing is `h`.
    pub fn new(kappa: Complex, envelope: Envelope, h: f64) -> Self {
        let unit = h.log2().round().exp2();
        let piece = |number: usize| {
            let [low, high] =
                [0, 1].map(|end| f64::from_bits((FIRST_PIECE + number as u64 + end) << PLACE_BITS));
            fit(|x| envelope(unit * (low.midpoint(high) + x * (high - low) / 2.0).sqrt()))
        };
        let pieces = dense::collect((0..PIECES).map(piece));
        Self { kappa, envelope, unit, pieces }
    }

    /// Fills the column-major block between points of the plane.
    #[inline(never)]
    pub fn fill<T: Scalar>(&self, targets: &[[f64; 2]], sources: &[[f64; 2]], out: &mut [T]) {
        pulp::Arch::new().dispatch(Fill { radial: self, targets, sources, out });
    }

    /// Replaces squared distances by the kernel's values. Where no piece serves, `distance` gives the distance.
    #[inline(always)]
    fn replace_squares<T: Scalar>(&self, batch: &mut [T], distance: impl Fn(usize) -> f64) {
        let mut squares = [1.0; BATCH];
        for (square, value) in squares.iter_mut().zip(&*batch) {
            *square = value.to_complex().re;
        }
        let (mut re, mut im) = exponentials(-self.kappa * self.unit, &squares);
        let mut envelopes = [[0.0; 2]; BATCH];
        for i in 0..batch.len().min(BATCH) {
            let bits = squares[i].to_bits();
            if let Some(piece) = self.pieces.get((bits >> PLACE_BITS).wrapping_sub(FIRST_PIECE) as usize) {
                let fraction = (bits & ((1 << PLACE_BITS) - 1)) << PIECE_BITS;
                envelopes[i] = value_at(piece, f64::from_bits(2f64.to_bits() | fraction) - 3.0);
            } else {
                (envelopes[i], re[i], im[i]) = (bytemuck::cast(self.at(distance(i))), 1.0, 0.0);
            }
        }
        for (i, value) in batch.iter_mut().take(BATCH).enumerate() {
            *value =
                T::from_complex(Complex::new(envelopes[i][0], envelopes[i][1]) * Complex::new(re[i], im[i]));
        }
    }

    /// The kernel at any distance, slowly.
    #[cold]
    fn at(&self, r: f64) -> Complex {
        (-self.kappa * r).exp() * (self.envelope)(r)
    }
}

/// The work of [`Radial::fill`], which is compiled for each set of vector instructions.
struct Fill<'a, T> {
    radial: &'a Radial,
    targets: &'a [[f64; 2]],
    sources: &'a [[f64; 2]],
    out: &'a mut [T],
}

impl<T: Scalar> pulp::WithSimd for Fill<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) {
        let Self { radial, targets, sources, out } = self;
        let scale = radial.unit.recip();
        for (source, column) in sources.iter().zip(out.chunks_mut(targets.len())) {
            for (target, square) in targets.iter().zip(column) {
                let (x, y) = ((target[0] - source[0]) * scale, (target[1] - source[1]) * scale);
                *square = T::real(x * x + y * y);
            }
        }
        for (number, batch) in out.chunks_mut(BATCH).enumerate() {
            radial.replace_squares(batch, |i| {
                let at = number * BATCH + i;
                let (target, source) = (targets[at % targets.len()], sources[at / targets.len()]);
                (target[0] - source[0]).hypot(target[1] - source[1])
            });
        }
    }
}

/// The polynomial that agrees with `f` at the Chebyshev points of `[−1, 1]`.
fn fit(f: impl Fn(f64) -> Complex) -> Polynomial {
    let nodes: [f64; TERMS] = std::array::from_fn(|i| (PI * (i as f64 + 0.5) / TERMS as f64).cos());
    let mut terms = nodes.map(f);
    // Divided differences give Newton's form, and multiplying that out gives the powers.
    for order in 1..TERMS {
        for i in (order..TERMS).rev() {
            terms[i] = (terms[i] - terms[i - 1]) / (nodes[i] - nodes[i - order]);
        }
    }
    for order in (0..TERMS - 1).rev() {
        for i in order..TERMS - 1 {
            terms[i] -= terms[i + 1] * nodes[order];
        }
    }
    bytemuck::cast(terms)
}

/// The real and the imaginary part of a polynomial at `x`.
#[inline(always)]
fn value_at([a, b, c, d]: &Polynomial, x: f64) -> [f64; 2] {
    let (square, mut sums) = (x * x, [0.0; 4]);
    for lane in 0..4 {
        sums[lane] = (a[lane] + square * b[lane]) + (square * square) * (c[lane] + square * d[lane]);
    }
    [sums[0] + x * sums[2], sums[1] + x * sums[3]]
}

/// The real and the imaginary parts of `exp(rate √square)`. The cosine and the sine are Taylor's series at half
/// the reduced angle, which takes no branches.
#[inline(always)]
fn exponentials(rate: Complex, squares: &[f64; BATCH]) -> ([f64; BATCH], [f64; BATCH]) {
    /// `±1/n!`. The half angle is at most `π/2`, so the first term left out is below rounding.
    const TAYLOR: [f64; 22] = {
        let (mut terms, mut n) = ([1.0; 22], 2);
        while n < terms.len() {
            terms[n] = -terms[n - 2] / (n * (n - 1)) as f64;
            n += 1;
        }
        terms
    };
    let (mut re, mut im) = ([1.0; BATCH], [0.0; BATCH]);
    if rate.im != 0.0 {
        let (mut halves, mut powers) = ([0.0; BATCH], [0.0; BATCH]);
        for i in 0..BATCH {
            let turns = squares[i].sqrt() * (rate.im / TAU);
            halves[i] = PI * (turns - turns.round_ties_even());
            powers[i] = halves[i] * halves[i];
        }
        let [cosines, sines] = [series(&TAYLOR, &powers), series(&TAYLOR[1..], &powers)];
        for i in 0..BATCH {
            let (cos, sin) = (cosines[i], sines[i] * halves[i]);
            (re[i], im[i]) = (cos * cos - sin * sin, 2.0 * sin * cos);
        }
    }
    if rate.re != 0.0 {
        for i in 0..BATCH {
            let decay = (rate.re * squares[i].sqrt()).exp();
            (re[i], im[i]) = (decay * re[i], decay * im[i]);
        }
    }
    (re, im)
}

/// The polynomial whose coefficients are every other one of `terms`, at each `x`.
#[inline(always)]
fn series(terms: &[f64], x: &[f64; BATCH]) -> [f64; BATCH] {
    let mut sums = [0.0; BATCH];
    for term in terms.iter().step_by(2).rev() {
        for i in 0..BATCH {
            sums[i] = sums[i] * x[i] + term;
        }
    }
    sums
}
