//! Integrals from −1 to 1 of a smooth function times `exp(iφ)`, from its values at Gauss's nodes.
//!
//! The function is taken for a polynomial, whose integral against a linear phase is known. So a phase may turn any number
//! of times at no cost. Only its bending is met by halving the interval.

use std::array::from_fn;
use std::f64::consts::PI;

use dense::Complex;

pub const NODES: usize = 16;
/// Gauss's own weights serve a phase that changes by up to this much from the middle to the ends.
const SLOW: f64 = 10.0;
/// The most by which a phase may leave the straight line between its ends.
const BENDING: f64 = 0.4;
/// `1 − 1/n`, in the recurrence of Legendre's polynomials.
const RECURRENCE: [f64; NODES + 1] = {
    let (mut factors, mut n) = ([0.0; NODES + 1], 1);
    while n <= NODES {
        factors[n] = 1.0 - 1.0 / n as f64;
        n += 1;
    }
    factors
};

pub type Values = [Complex; NODES];

pub struct Filon {
    pub nodes: [f64; NODES],
    weights: [f64; NODES],
    /// Row `n` takes the values at the nodes to the coefficient of Legendre's polynomial `n`.
    analysis: [[f64; NODES]; NODES],
}

impl Filon {
    pub fn new() -> Self {
        let slope = |t: f64| {
            let values = legendre(t);
            NODES as f64 * (values[NODES - 1] - t * values[NODES]) / (1.0 - t * t)
        };
        let nodes: [f64; NODES] = from_fn(|j| {
            let guess = -(PI * (j as f64 + 0.75) / (NODES as f64 + 0.5)).cos();
            (0..5).fold(guess, |t, _| t - legendre(t)[NODES] / slope(t))
        });
        let weights = nodes.map(|t| 2.0 / ((1.0 - t * t) * slope(t).powi(2)));
        let analysis = from_fn(|n| from_fn(|j| (n as f64 + 0.5) * weights[j] * legendre(nodes[j])[n]));
        Self { nodes, weights, analysis }
    }

    /// About the error of the polynomial through some `values`.
    pub fn misfit(&self, values: &Values) -> f64 {
        let coefficient = |row: &[f64; NODES]| {
            row.iter().zip(values).map(|(weight, value)| weight * value).sum::<Complex>()
        };
        self.analysis[NODES - 2..].iter().map(|row| coefficient(row).l1_norm()).sum()
    }

    /// Those of the nodes for a `phase`. Parts in which its imaginary part is over `faint` are left out, and `None` says that
    /// all are.
    pub fn weights(&self, phase: &dyn Fn(f64) -> Complex, faint: f64) -> Option<Values> {
        let mut sums: Option<Values> = None;
        let mut parts = vec![([-1.0, 1.0], [phase(-1.0), phase(1.0)])];
        while let Some(([start, end], ends @ [first, last])) = parts.pop() {
            let (centre, half) = (f64::midpoint(start, end), (end - start) / 2.0);
            let middle = phase(centre);
            let bending = (middle - (first + last) / 2.0).l1_norm();
            if first.im.min(middle.im).min(last.im) > faint {
                continue;
            }
            if bending > BENDING.max(8.0 * f64::EPSILON * middle.l1_norm()) {
                dense::checkpoint();
                parts.extend([([start, centre], [first, middle]), ([centre, end], [middle, last])]);
                continue;
            }
            let weights = self.nearly_linear(&self.nodes.map(|t| phase(centre + half * t)), ends);
            if half == 1.0 {
                return Some(weights);
            }
            let mut moments = [Complex::ZERO; NODES];
            for (t, weight) in self.nodes.into_iter().zip(weights) {
                moments
                    .iter_mut()
                    .zip(legendre(centre + half * t))
                    .for_each(|(sum, value)| *sum += weight * (half * value));
            }
            sums.get_or_insert_default()
                .iter_mut()
                .zip(self.of_moments(&moments))
                .for_each(|(sum, term)| *sum += term);
        }
        sums
    }

    /// The same for one that hardly bends, from its values at the nodes and at the ends.
    fn nearly_linear(&self, phases: &Values, [first, last]: [Complex; 2]) -> Values {
        let (mean, rate) = ((first + last) / 2.0, (last - first) / 2.0);
        let turn =
            |phase: Complex| if phase == Complex::ZERO { Complex::ONE } else { (Complex::I * phase).exp() };
        if rate.norm_sqr() <= SLOW * SLOW {
            return from_fn(|j| self.weights[j] * turn(phases[j]));
        }
        // The moments of Legendre's polynomials follow the recurrence of the spherical Bessel functions.
        let (first, last, inverse) = (turn(first), turn(last), (Complex::I * rate).inv());
        let mut moments = [(last - first) * inverse; NODES];
        moments[1] = (last + first - moments[0]) * inverse;
        for n in 2..NODES {
            moments[n] = moments[n - 2] - (2 * n - 1) as f64 * inverse * moments[n - 1];
        }
        let weights = self.of_moments(&moments);
        from_fn(|j| weights[j] * turn(phases[j] - mean - rate * self.nodes[j]))
    }

    /// The weights that give Legendre's polynomials these integrals.
    fn of_moments(&self, moments: &Values) -> Values {
        let mut weights = [Complex::ZERO; NODES];
        for (row, moment) in self.analysis.iter().zip(moments) {
            for j in 0..NODES {
                weights[j] += moment * row[j];
            }
        }
        weights
    }
}

fn legendre(t: f64) -> [f64; NODES + 1] {
    let mut values = [t; NODES + 1];
    values[0] = 1.0;
    for n in 2..NODES + 1 {
        values[n] = t * values[n - 1] + (t * values[n - 1] - values[n - 2]) * RECURRENCE[n];
    }
    values
}
