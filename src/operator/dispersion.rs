//! What a kernel does to plane waves along the longer side of its grid, and which waves a medium then carries.
//!
//! With `K̂(ξ)` that *symbol* and `β = b c / a`, the waves of a uniform medium solve `1 + β K̂(ξ) = 0`. The symbol comes
//! from the table, so nothing here needs to know what kind of kernel it is. Several components are each taken by
//! itself, which is right for waves that are polarized along that side or across it.

use std::f64::consts::{FRAC_PI_2, TAU};

use dense::{Complex, Scalar};
use fft::ComplexPlan;

use super::Table;
use super::transform::fast_length;

/// Offsets of more cells than this are left out.
const LONGEST_REACH: usize = 8192;
/// A symbol counts as real if its imaginary part is below this share of its peak. Radiation makes that share about one.
const LEAST_LOSS: f64 = 0.01;

pub struct Dispersion {
    /// `1 / K̂` at multiples of `step`. The second half has the negative frequencies.
    reciprocals: Vec<Complex>,
    /// About half a wave across the grid, in radians for each unit of length.
    pub step: f64,
    /// The unit number that points from the first reciprocal to that of the roughest wave.
    direction: Complex,
    /// How far the reciprocals have gone that way at each frequency from zero up. It never falls.
    advances: Vec<f64>,
}

/// The most that a uniform medium makes of any plane wave.
#[derive(Clone, Copy, Default)]
pub struct Gains {
    /// From an incoming field to the charges: `|β / (1 + β K̂)|`.
    pub charges: f64,
    /// From there on to their field: `|β K̂ / (1 + β K̂)|`.
    pub field: f64,
}

impl Dispersion {
    /// That of one `component`, in the table's units.
    #[inline(never)]
    pub fn new<T: Scalar>(table: &Table<T>, component: usize) -> Self {
        let (grid, unit) = (&table.grid, table.units.of_field(component) * table.units.of_charge(component));
        let sides = [0, 1].map(|axis| (grid.size[axis] - 1) as f64 * grid.spacing[axis]);
        let along = usize::from(sides[1] > sides[0]);
        // The kernel fades out towards the largest offsets, or its cut edge would ring through the symbol.
        let fades = grid.size.map(|n| n.min(LONGEST_REACH)).map(|reach| {
            dense::collect((0..reach).map(|step| (FRAC_PI_2 * step as f64 / reach as f64).cos().powi(2)))
        });
        let length = 2 * fast_length(fades[along].len());
        let mut symbol = dense::zeros::<Complex>(length);
        for ([first, y], values) in table.runs(component) {
            let Some(fade_y) = fades[1].get(y.unsigned_abs()) else { continue };
            for (x, value) in (first..).zip(values) {
                let Some(fade_x) = fades[0].get(x.unsigned_abs()) else { continue };
                let step = [x, y][along];
                let place = if step < 0 { length } else { 0 }.wrapping_add_signed(step);
                let term = value.to_complex() * (fade_x * fade_y * unit);
                symbol[place] += term;
                // Half a table stands for the other half too.
                if table.places.is_half && [x, y] != [0, 0] {
                    symbol[if place == 0 { 0 } else { length - place }] += term;
                }
            }
        }
        table.slab.space().add_up(&mut symbol);
        let plan = ComplexPlan::new(length);
        plan.forward(&mut symbol, &mut dense::zeros(plan.scratch_len()));

        let reciprocals = dense::collect(symbol.iter().map(|value| value.finv()));
        let change = reciprocals[length / 2] - reciprocals[0];
        let direction = change / change.norm();
        let advances = reciprocals[..=length / 2].iter().scan(f64::NEG_INFINITY, |furthest, reciprocal| {
            *furthest = (reciprocal * direction.conj()).re.max(*furthest);
            Some(*furthest)
        });
        let advances = advances.collect();
        Self { reciprocals, step: TAU / (length as f64 * grid.spacing[along]), direction, advances }
    }

    /// How many frequencies there are from zero to that of the roughest wave.
    pub fn frequencies(&self) -> usize {
        self.advances.len()
    }

    /// Where the wave of a medium with the `response` `β` lies among those. It is zero if all waves die away.
    pub fn wave(&self, response: Complex) -> f64 {
        let wanted = -(response * self.direction.conj()).re;
        match self.advances.partition_point(|&advance| advance < wanted) {
            0 => 0.0,
            above if above == self.frequencies() => (above - 1) as f64,
            above => {
                let (low, high) = (self.advances[above - 1], self.advances[above]);
                above as f64 - (high - wanted) / (high - low).max(f64::MIN_POSITIVE)
            }
        }
    }

    /// Those of a medium with the `response` `β` that is as wide as the grid.
    pub fn gains(&self, response: Complex) -> Gains {
        let at = |reciprocal: &Complex| {
            let field = response.abs() / (reciprocal + response).abs();
            // Where the symbol vanishes, nothing holds the charges back.
            if reciprocal.is_finite() {
                Gains { charges: field * reciprocal.abs(), field }
            } else {
                Gains { charges: response.abs(), field: 0.0 }
            }
        };
        // Waves leave such a medium, so its gains are bounded as if none came within half a step of its own.
        let mut last = at(&self.reciprocals[self.reciprocals.len() - 1]);
        let mut most = Gains::default();
        for next in self.reciprocals.iter().map(at) {
            most.charges = most.charges.max(next.charges.min(last.charges));
            most.field = most.field.max(next.field.min(last.field));
            last = next;
        }
        most
    }

    /// How far the squares of its wavenumber and of the background's lie apart, over the larger. Near one, the edge of
    /// the medium turns most waves back.
    pub fn mismatch(&self, response: Complex) -> f64 {
        let [own, background] = [response, Complex::ZERO].map(|response| self.wave(response).powi(2));
        1.0 - own.min(background) / own.max(background).max(f64::MIN_POSITIVE)
    }

    /// Whether the symbol is real but for a constant phase. Such a kernel neither damps waves nor lets them leave.
    pub fn is_lossless(&self) -> bool {
        let loss = |reciprocal: &Complex| (reciprocal.finv() * self.direction).im.abs();
        self.reciprocals.iter().map(loss).fold(0.0, f64::max) <= LEAST_LOSS * self.norm()
    }

    /// About that of `K`.
    pub fn norm(&self) -> f64 {
        1.0 / self.reciprocals.iter().map(|reciprocal| reciprocal.abs()).fold(f64::INFINITY, f64::min)
    }

    /// The response of one point to a rough field. Its own field bounds that in a metal.
    pub fn local_response(&self, response: Complex) -> f64 {
        response.abs().min(self.reciprocals[self.frequencies() - 1].abs())
    }
}
