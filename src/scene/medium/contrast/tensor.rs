//! The coefficient `α` of a filtered medium. Lengths are in cells.
//!
//! Along an interface the gradient is continuous, and across it the flux. So the mean `a` of `α` acts along it, and one over
//! the mean `b` of `1/α` across it: the tensor is `a I − (a − 1/b) n nᵀ`, with the normal `n`. That has third order. Both
//! means are softened first, since `1/b` must be smooth where the filter's ripple brings `b` near zero.
//!
//! Every step is a convolution or an analytic function of its input, and has its transpose beside it.

use dense::{Complex, Matrix};

use crate::Spread;
use crate::taps::Taps;

/// The cells beyond the filter's radius over which the tensor differs from the vacuum's, and those that it depends on.
pub const SPREAD: usize = 4;
pub const MARGIN: usize = 10;
/// Up to this ratio of two values of `α`, the sharper softening keeps `b` clear of zero. The other one does up to the
/// second, except at corners.
const MILD: f64 = 7.0;
const STRONGEST: f64 = 17.0;
/// `b` is kept from falling far below this share of the least `1/α`.
const FLOOR: f64 = 0.25;
/// The largest symbol of the nine-point Laplacian.
const LAPLACIAN: f64 = 16.0 / 3.0;
const BINOMIAL: [f64; 5] = [1.0 / 16.0, 4.0 / 16.0, 6.0 / 16.0, 4.0 / 16.0, 1.0 / 16.0];
/// The normals take differences for waves of up to this phase in a cell.
const LARGEST_PHASE: f64 = 1.6;
/// Where `a` has no gradient, this share of the variance of `α` makes all directions alike.
const NO_DIRECTION: f64 = 1e-7;
/// At an interface that the grid sees, the variance of `α` is at most this many times the squared gradient of `a`.
const VARIANCE_PER_SLOPE: f64 = 20.0;

type Field = Matrix<Complex>;

/// The isotropic filter `(1 − xᵐ)ⁿ`, where `x` is the nine-point Laplacian over its largest symbol.
#[derive(Clone, Copy)]
pub struct Softener {
    flatness: i32,
    steepness: i32,
}

impl Softener {
    pub fn new(spread: Spread) -> Self {
        if spread.ratio() <= MILD {
            Self { flatness: 4, steepness: 6 }
        } else {
            Self { flatness: 2, steepness: 3 }
        }
    }

    pub fn symbol(self, frequencies: [f64; 2]) -> f64 {
        let [x, y] = frequencies.map(|frequency| 2.0 - 2.0 * frequency.cos());
        (1.0 - ((x + y - x * y / 6.0) / LAPLACIAN).powi(self.flatness)).powi(self.steepness)
    }

    /// It is its own transpose.
    pub fn apply(self, mut values: Field) -> Field {
        let second = Taps::centred(&[-1.0, 2.0, -1.0].map(|weight| weight / LAPLACIAN));
        let mass = Taps::centred(&[1.0 / 6.0, 4.0 / 6.0, 1.0 / 6.0]);
        let laplacian = |values: &Field| {
            let mut sum = second.along(1, values);
            second.add_along(0, &mass.along(1, values), &mut sum);
            sum
        };
        for _ in 0..self.steepness {
            let power = (1..self.flatness).fold(laplacian(&values), |power, _| laplacian(&power));
            values.add_scaled(-1.0, &power);
        }
        values
    }
}

/// The softened means at the nodes of a lattice, which must end in a [`MARGIN`].
pub struct Means {
    /// `a − 1` and `b − 1`.
    pub along: Field,
    pub across: Field,
    pub softener: Softener,
    floor: f64,
}

/// What the tensor is made of, at the centres of the cells.
struct Centres {
    along: Field,
    across: Field,
    /// The smoothed gradient of `a`, and its smoothed products xx, xy and yy.
    slopes: [Field; 2],
    products: [Field; 3],
}

/// The same at one centre.
struct Centre {
    /// `1/b − a`, and its derivative in `b`.
    deficit: Complex,
    deficit_slope: Complex,
    /// `n nᵀ`, and what turns the products into that.
    normals: [Complex; 3],
    scale: Complex,
    variance: f64,
}

/// The factors of each product.
const PAIRS: [[usize; 2]; 3] = [[0, 0], [0, 1], [1, 1]];

impl Means {
    /// From the filtered `α − 1` and `1/α − 1`.
    pub fn new(filtered: [Field; 2], spread: Spread) -> Self {
        let softener = Softener::new(spread);
        let [along, across] = filtered;
        let (along, across) = dense::join(usize::MAX, || softener.apply(along), || softener.apply(across));
        // It is rounded, so that a small change of the medium leaves it as it is.
        let floor = FLOOR / spread.largest.log2().round().exp2();
        Self { along, across, softener, floor }
    }

    /// Whether the tensor serves a medium with that `spread`. Even a metal may be smooth or thin enough. The `inner`
    /// nodes are those that count.
    pub fn are_safe(&self, spread: Spread, mut inner: impl Iterator<Item = (usize, usize)>) -> bool {
        let is_safe = |node| {
            let [a, b] = [self.along[node], self.across[node]].map(|mean| mean + 1.0);
            a.re > a.norm() / 2.0 && b.re > b.norm() / 2.0 && (0.5..STRONGEST / 4.0).contains(&(a * b).re)
        };
        spread.ratio() <= STRONGEST || inner.all(is_safe)
    }

    /// `1/b` for a value of `b − 1`, and its derivative. Below the floor it goes on as a straight line.
    pub fn inverse(&self, across: Complex) -> [Complex; 2] {
        let b = across + 1.0;
        let held = if b.re < self.floor { self.floor.into() } else { b };
        let inverse = held.inv();
        [inverse - (b - held) * inverse * inverse, -inverse * inverse]
    }

    /// `a − 1` on the edges along x and y and the three parts of the tensor. Also the deficit at each centre, as far as it
    /// belongs to inclusions that are too small to have a normal.
    pub fn terms(&self) -> ([Field; 5], Matrix<f64>) {
        let centres = self.centres();
        let (nx, ny) = (self.along.nrows(), self.along.ncols());
        let mut tensor = [(); 3].map(|()| Matrix::zeros(nx, ny));
        let mut doubts = Matrix::zeros(nx, ny);
        for (i, doubt) in doubts.as_mut_slice().iter_mut().enumerate() {
            let Some(centre @ Centre { deficit, normals: [xx, xy, yy], .. }) = self.centre(&centres, i)
            else {
                continue;
            };
            tensor
                .iter_mut()
                .zip(centre.normals)
                .for_each(|(part, normals)| part.as_mut_slice()[i] = deficit * normals);
            let unseen = (1.0 - VARIANCE_PER_SLOPE / (centre.scale.l1_norm() * centre.variance)).max(0.0);
            *doubt = deficit.l1_norm() * unseen * (4.0 * (xx * yy - xy * xy).l1_norm()).min(1.0);
        }
        let [xx, xy, yy] = tensor;
        let [x, y] = [0, 1].map(|axis| Taps::midpoint().along(axis, &self.along));
        ([x, y, xx, xy, yy], doubts)
    }

    /// Turns derivatives in those terms into derivatives in the softened means.
    pub fn pull_back(&self, [x, y, tensor @ ..]: [Field; 5]) -> [Field; 2] {
        let centres = self.centres();
        let zeros = || Matrix::<Complex>::zeros(x.nrows(), x.ncols());
        let [mut along, mut across] = [zeros(), zeros()];
        let mut products = [zeros(), zeros(), zeros()];
        for i in 0..x.as_slice().len() {
            let given = tensor.each_ref().map(|part| part.as_slice()[i]);
            // With no contrast at all, the changes of `a` and `1/b` cancel.
            let Some(centre) = self.centre(&centres, i) else { continue };
            let in_deficit: Complex =
                given.iter().zip(centre.normals).map(|(slope, normals)| slope * normals).sum();
            along.as_mut_slice()[i] = -in_deficit;
            across.as_mut_slice()[i] = in_deficit * centre.deficit_slope;
            for (part, [first, second]) in PAIRS.into_iter().enumerate() {
                let through_trace = if first == second { in_deficit } else { Complex::ZERO };
                products[part].as_mut_slice()[i] =
                    centre.deficit * centre.scale * (given[part] - through_trace);
            }
        }
        let (back, binomial) = (Taps::midpoint().transposed(), Taps::centred(&BINOMIAL));
        let mut slopes = [zeros(), zeros()];
        for (products, [first, second]) in products.iter().zip(PAIRS) {
            let products = binomial.across(products);
            for (to, other) in [(first, second), (second, first)] {
                dense::add_scaled_entries(
                    slopes[to].as_mut_slice(),
                    products.as_slice(),
                    centres.slopes[other].as_slice(),
                );
            }
        }
        let mut smoothed = zeros();
        let mut along = back.across(&along);
        for (axis, on_edges) in [x, y].iter().enumerate() {
            Taps::difference(LARGEST_PHASE).transposed().add_along(
                axis,
                &back.along(1 - axis, &slopes[axis]),
                &mut smoothed,
            );
            back.add_along(axis, on_edges, &mut along);
        }
        along.add_scaled(1.0, &binomial.across(&smoothed));
        [along, back.across(&across)]
    }

    fn centres(&self) -> Centres {
        let (midpoint, binomial) = (Taps::midpoint(), Taps::centred(&BINOMIAL));
        let smoothed = binomial.across(&self.along);
        let slopes = [0, 1]
            .map(|axis| midpoint.along(1 - axis, &Taps::difference(LARGEST_PHASE).along(axis, &smoothed)));
        let products = PAIRS.map(|[first, second]| {
            let mut product = slopes[first].clone();
            dense::multiply_entries(product.as_mut_slice(), slopes[second].as_slice());
            binomial.across(&product)
        });
        Centres {
            along: midpoint.across(&self.along),
            across: midpoint.across(&self.across),
            slopes,
            products,
        }
    }

    /// `None` in vacuum.
    fn centre(&self, centres: &Centres, i: usize) -> Option<Centre> {
        let [along, across] = [&centres.along, &centres.across].map(|mean| mean.as_slice()[i]);
        if along == Complex::ZERO && across == Complex::ZERO {
            return None;
        }
        let [inverse, deficit_slope] = self.inverse(across);
        let deficit = inverse - 1.0 - along;
        let variance = deficit.l1_norm() * (along + 1.0).l1_norm();
        let even = NO_DIRECTION * variance + f64::MIN_POSITIVE.powf(0.25);
        let [xx, xy, yy] = centres.products.each_ref().map(|product| product.as_slice()[i]);
        let trace = xx + yy + 2.0 * even;
        // Complex slopes could cancel in the trace, where three materials meet.
        let least = (xx.l1_norm() + 2.0 * xy.l1_norm() + yy.l1_norm()) / 10.0;
        let scale = trace.conj() / trace.norm_sqr().max(least * least);
        Some(Centre {
            deficit,
            deficit_slope,
            normals: [xx + even, xy, yy + even].map(|part| part * scale),
            scale,
            variance,
        })
    }
}
