//! The matrices `a`, `b` and `c` together, and the medium that they describe.

use dense::{Complex, Matrix, Scalar};
use runtime::error::Result;
use team::Space;

use super::{Coefficient, Units};

/// What rounding may leave between two entries of `c a⁻¹ b` that are each other's mirror image.
const ROUNDING: f64 = 64.0 * f64::EPSILON;

/// What the plan needs to know of the coefficients.
#[derive(Clone, Copy)]
pub struct Extremes {
    pub largest_a: f64,
    pub largest_b: f64,
    pub largest_c: f64,
    pub smallest_a: f64,
    /// The largest entry of `c a⁻¹ b`: how strongly one unknown responds to a field.
    pub strength: f64,
    /// The largest `|b / a|` times the largest `|c|`: how much an error in `K` can change an equation.
    pub row_strength: f64,
    pub constant: bool,
    /// As [`Coefficients::are_reciprocal`].
    pub reciprocal: bool,
}

#[derive(Debug, PartialEq)]
pub struct Coefficients<T> {
    pub a: Coefficient<T>,
    pub b: Coefficient<T>,
    pub c: Coefficient<T>,
}

impl<T: Scalar> Coefficients<T> {
    /// Copies blocks of that `order` for `a`, `b` and `c`. `None` stands for the identity.
    #[inline(never)]
    pub fn new([a, b, c]: [Option<&[T]>; 3], order: usize) -> Result<Self> {
        let copy = |name, values| Coefficient::new(name, values, order);
        Ok(Self { a: copy("a", a)?, b: copy("b", b)?, c: copy("c", c)? })
    }

    /// The given `a`, with `b = c = 1`.
    pub fn shift(a: T) -> Self {
        let [a, b, c] = [a, T::ONE, T::ONE].map(Coefficient::constant);
        Self { a, b, c }
    }

    /// The values at some `unknowns`, which make up whole points.
    pub fn gathered(&self, unknowns: &[usize]) -> Self {
        let [a, b, c] = self.all().map(|coefficient| coefficient.gathered(unknowns));
        Self { a, b, c }
    }

    /// Those that give the same matrix with the kernel in other `units`, for `count` unknowns.
    #[inline(never)]
    pub fn beside(&self, units: &Units, count: usize) -> Self {
        Self {
            a: self.a.map(|value| value),
            b: self.b.scaled(count, &|_, j| 1.0 / units.of_field(j)),
            c: self.c.scaled(count, &|i, _| 1.0 / units.of_charge(i)),
        }
    }

    /// The values over their `units`, in another precision. Those of `b` and `c` that come out below
    /// `negligible` become zeros.
    #[inline(never)]
    pub fn cast<U: Scalar>(&self, units: [f64; 3], negligible: f64) -> Coefficients<U> {
        let [a, b, c] = [(&self.a, 0.0), (&self.b, negligible), (&self.c, negligible)];
        let cast = |(coefficient, least): (&Coefficient<T>, f64), unit: f64| {
            coefficient.map(|value| match value.times(1.0 / unit) {
                value if value.abs2() < least * least => U::ZERO,
                value => value.cast(),
            })
        };
        Coefficients { a: cast(a, units[0]), b: cast(b, units[1]), c: cast(c, units[2]) }
    }

    pub fn all(&self) -> [&Coefficient<T>; 3] {
        [&self.a, &self.b, &self.c]
    }

    /// What stands to the left and to the right of the kernel, in `A` or in `Aᵀ`. There each is transposed too.
    pub fn sides(&self, transposed: bool) -> (&Coefficient<T>, &Coefficient<T>) {
        if transposed { (&self.c, &self.b) } else { (&self.b, &self.c) }
    }

    /// The unknowns that they have values for. If all points are alike, those are the first few.
    pub fn count(&self) -> usize {
        self.all().map(Coefficient::count).into_iter().max().unwrap_or(0)
    }

    /// That of their largest blocks.
    pub fn order(&self) -> usize {
        self.a.order.max(self.b.order).max(self.c.order)
    }

    /// `b c / a`: the charge that a unit field on one unknown brings about there.
    #[inline]
    pub fn response(&self, i: usize) -> Complex {
        match self.order() {
            1 => (self.b.at(i) * self.c.at(i) / self.a.at(i)).to_complex(),
            order => self
                .response_block(i - i % order)
                .map_or(f64::INFINITY.into(), |block| block[(i % order, i % order)].to_complex()),
        }
    }

    /// `c a⁻¹ b` at the point with this `first` unknown, unless `a` is singular there.
    fn response_block(&self, first: usize) -> Option<Matrix<T>> {
        let [a, b, c] = self.all().map(|coefficient| coefficient.square(first, self.order()));
        Some(dense::mul(c.view(), dense::solve(a, &b)?.0.view()))
    }

    fn response_blocks(&self) -> impl Iterator<Item = Option<Matrix<T>>> {
        (0..self.count()).step_by(self.order()).map(|first| self.response_block(first))
    }

    /// The largest entry of `c a⁻¹ b`.
    pub fn strength(&self) -> f64 {
        if self.order() == 1 {
            let strength = |i: usize| (self.b.at(i) * self.c.at(i)).abs() / self.a.at(i).abs();
            return (0..self.count()).map(strength).fold(0.0, f64::max);
        }
        let largest = |block: Matrix<T>| block.as_slice().iter().map(|value| value.abs()).fold(0.0, f64::max);
        self.response_blocks().map(|block| block.map_or(f64::INFINITY, largest)).fold(0.0, f64::max)
    }

    /// Whether the matrix is symmetric if the kernel is.
    pub fn are_symmetric(&self) -> bool {
        self.b.is_transpose_of(&self.c) && (self.a.is_diagonal() || self.a.is_transpose_of(&self.a))
    }

    /// Whether `c a⁻¹ b` is symmetric at each point. With a symmetric kernel, so is then each scattering matrix.
    #[inline(never)]
    pub fn are_reciprocal(&self) -> bool {
        let is_symmetric = |block: Matrix<T>| {
            let mirrors = |i: usize, j: usize| {
                let size = block[(i, j)].abs() + block[(i, i)].abs().sqrt() * block[(j, j)].abs().sqrt();
                (block[(i, j)] - block[(j, i)]).abs() <= ROUNDING * size
            };
            (0..block.ncols()).all(|j| (0..j).all(|i| mirrors(i, j)))
        };
        self.order() == 1
            || self.are_symmetric()
            || self.response_blocks().all(|block| block.is_some_and(is_symmetric))
    }

    #[inline(never)]
    pub fn extremes(&self, space: &Space) -> Extremes {
        let strength = self.strength();
        let [largest_a, largest_b, largest_c] = self.all().map(|values| space.largest(values.largest()));
        let ratio = |i: usize| {
            if self.a.at(i) == T::ZERO { f64::INFINITY } else { self.b.at(i).abs() / self.a.at(i).abs() }
        };
        let row_strength = match self.order() {
            1 => (0..self.a.count().max(self.b.count())).map(ratio).fold(0.0, f64::max) * largest_c,
            _ => strength,
        };
        let starts_alike = space.is_uniform(&self.all().map(|coefficient| coefficient.values[0]));
        Extremes {
            largest_a,
            largest_b,
            largest_c,
            smallest_a: space.smallest(self.a.smallest()),
            strength: space.largest(strength),
            row_strength: space.largest(row_strength),
            constant: !space.any(!self.are_constant()) && starts_alike,
            reciprocal: !space.any(!self.are_reciprocal()),
        }
    }

    /// Whether the response is close to linear over many points, beside its largest value `strength`. The unknowns lie
    /// these `steps` from those of the next point in x and in y.
    #[inline(never)]
    pub fn are_smooth(&self, steps: [usize; 2], strength: f64) -> bool {
        /// That many points let the boxes of a kind share their modes.
        const POINTS: f64 = 16.0;
        /// About this many samples fall on an interface that crosses the grid.
        const ON_INTERFACE: usize = 16;
        let is_straight = |i: usize, step: usize| {
            let bend = self.response(i - step) + self.response(i + step) - 2.0 * self.response(i);
            bend.norm() <= strength / (POINTS * POINTS)
        };
        let [across, up] = steps;
        let samples =
            (up..self.count().saturating_sub(up)).step_by((self.count().isqrt() / ON_INTERFACE) | 1);
        let mut inner = samples.filter(|i| (i + across) % up.max(1) >= 2 * across);
        inner.all(|i| is_straight(i, across) && is_straight(i, up))
    }

    /// The share of the points whose coefficients are not those of the point before. Each has that many `components`.
    pub fn changing_share(&self, space: &Space, components: usize) -> f64 {
        let changing = self.all().map(|Coefficient { values, order }| {
            let next = values.iter().skip(components * order);
            space.count(values.iter().zip(next).filter(|(value, next)| value != next).count() / order)
        });
        changing.into_iter().max().unwrap_or(0) as f64 / space.count(self.count()).max(1) as f64
    }

    pub fn are_constant(&self) -> bool {
        self.all().into_iter().all(Coefficient::is_constant)
    }

    pub fn bytes(&self) -> usize {
        self.all().map(|coefficient| size_of_val(&coefficient.values[..])).iter().sum()
    }
}
