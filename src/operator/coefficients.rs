//! The diagonal matrices `a`, `b` and `c`.

use dense::{Complex, Scalar};
use runtime::error::{Result, error};
use team::Space;

/// A value for each unknown, or a single one if all are the same.
#[derive(Debug, PartialEq)]
pub struct Coefficient<T>(pub Vec<T>);

impl<T: Scalar> Coefficient<T> {
    /// Copies `values`. `None` stands for ones, and so do no values.
    fn new(name: &str, values: Option<&[T]>) -> Result<Self> {
        let Some(values) = values.filter(|values| !values.is_empty()) else { return Ok(Self(vec![T::ONE])) };
        if let Some(i) = values.iter().position(|value| !value.is_finite()) {
            return Err(error!(NotFinite, "coefficient {name}[{i}] is {} (counting from 0)", values[i]));
        }
        Ok(Self::from_fn(values.len(), |i| values[i]))
    }

    pub fn from_fn(count: usize, value: impl Fn(usize) -> T) -> Self {
        let first = value(0);
        let distinct = if (1..count).all(|i| value(i) == first) { 1 } else { count };
        Self(dense::collect((0..distinct).map(value)))
    }

    #[inline]
    pub fn at(&self, index: usize) -> T {
        self.0[index.min(self.0.len() - 1)]
    }

    /// Multiplies the values of the unknowns from `start` on by their coefficients.
    pub fn multiply(&self, start: usize, values: &mut [T]) {
        match self.0[..] {
            [constant] if constant == T::ONE => {}
            [constant] => values.iter_mut().for_each(|value| *value *= constant),
            _ => dense::multiply_entries(values, &self.0[start..]),
        }
    }

    /// The same for the first of `values`, into `product`.
    pub fn write_product(&self, start: usize, values: &[T], product: &mut [T]) {
        product.copy_from_slice(&values[..product.len()]);
        self.multiply(start, product);
    }

    pub fn is_constant(&self) -> bool {
        self.0.len() == 1
    }

    /// The largest modulus.
    pub fn largest(&self) -> f64 {
        self.0.iter().map(|value| value.abs()).fold(0.0, f64::max)
    }

    /// The smallest modulus.
    pub fn smallest(&self) -> f64 {
        self.0.iter().map(|value| value.abs()).fold(f64::INFINITY, f64::min)
    }
}

/// What the plan needs to know of the coefficients.
#[derive(Clone, Copy)]
pub struct Extremes {
    pub largest_a: f64,
    pub largest_b: f64,
    pub largest_c: f64,
    pub smallest_a: f64,
    /// The largest `|b c / a|`: how strongly one unknown responds to a field.
    pub strength: f64,
    /// The largest `|b / a|` times the largest `|c|`: how much an error in `K` can change an equation.
    pub row_strength: f64,
    pub constant: bool,
}

#[derive(Debug)]
pub struct Coefficients<T> {
    pub a: Coefficient<T>,
    pub b: Coefficient<T>,
    pub c: Coefficient<T>,
}

impl<T: Scalar> Coefficients<T> {
    /// Copies `a`, `b` and `c`. `None` stands for ones.
    pub fn new([a, b, c]: [Option<&[T]>; 3]) -> Result<Self> {
        Ok(Self { a: Coefficient::new("a", a)?, b: Coefficient::new("b", b)?, c: Coefficient::new("c", c)? })
    }

    /// The given `a`, with `b = c = 1`.
    pub fn shift(a: T) -> Self {
        Self { a: Coefficient(vec![a]), b: Coefficient(vec![T::ONE]), c: Coefficient(vec![T::ONE]) }
    }

    /// The values at the unknowns `order`.
    pub fn reordered(&self, order: &[usize]) -> Self {
        let [a, b, c] = self.all().map(|values| {
            let count = if values.is_constant() { 1 } else { order.len() };
            Coefficient(dense::collect(order[..count].iter().map(|&i| values.at(i))))
        });
        Self { a, b, c }
    }

    /// The values over their `units`, in another precision. Those of `b` and `c` that come out below
    /// `negligible` become zeros.
    #[inline(never)]
    pub fn cast<U: Scalar>(&self, units: [f64; 3], negligible: f64) -> Coefficients<U> {
        let [a, b, c] = [(&self.a, 0.0), (&self.b, negligible), (&self.c, negligible)];
        let cast = |(Coefficient(values), least): (&Coefficient<T>, f64), unit: f64| {
            let scaled = values.iter().map(|value| value.times(1.0 / unit));
            Coefficient(dense::collect(
                scaled.map(|value| if value.abs2() < least * least { U::ZERO } else { value.cast() }),
            ))
        };
        Coefficients { a: cast(a, units[0]), b: cast(b, units[1]), c: cast(c, units[2]) }
    }

    pub fn all(&self) -> [&Coefficient<T>; 3] {
        [&self.a, &self.b, &self.c]
    }

    /// What stands to the left and to the right of the kernel, in `A` or in `Aᵀ`.
    pub fn sides(&self, transposed: bool) -> (&Coefficient<T>, &Coefficient<T>) {
        if transposed { (&self.c, &self.b) } else { (&self.b, &self.c) }
    }

    /// The number of unknowns, or one if they are all alike.
    pub fn count(&self) -> usize {
        self.all().map(|values| values.0.len()).into_iter().max().unwrap_or(0)
    }

    /// `b c / a`: the charge that a unit field brings about at one unknown.
    #[inline]
    pub fn response(&self, i: usize) -> Complex {
        (self.b.at(i) * self.c.at(i) / self.a.at(i)).to_complex()
    }

    /// The largest `|b c / a|`.
    pub fn strength(&self) -> f64 {
        (0..self.count())
            .map(|i| (self.b.at(i) * self.c.at(i)).abs() / self.a.at(i).abs())
            .fold(0.0, f64::max)
    }

    #[inline(never)]
    pub fn extremes(&self, space: &Space) -> Extremes {
        let ratio = |i: usize| {
            if self.a.at(i) == T::ZERO { f64::INFINITY } else { self.b.at(i).abs() / self.a.at(i).abs() }
        };
        let ratio = (0..self.a.0.len().max(self.b.0.len())).map(ratio).fold(0.0, f64::max);
        let [largest_a, largest_b, largest_c] = self.all().map(|values| space.largest(values.largest()));
        let starts_alike = space.is_uniform(&self.all().map(|values| values.at(0)));
        Extremes {
            largest_a,
            largest_b,
            largest_c,
            smallest_a: space.smallest(self.a.smallest()),
            strength: space.largest(self.strength()),
            row_strength: space.largest(ratio) * largest_c,
            constant: !space.any(!self.are_constant()) && starts_alike,
        }
    }

    /// Whether `b c / a` is close to linear over `length` points, all along a grid with rows of `stride` points.
    #[inline(never)]
    pub fn are_smooth(&self, stride: usize, length: usize) -> bool {
        let (ratio, allowed) = (
            |i: usize| self.b.at(i) * self.c.at(i) / self.a.at(i),
            self.strength() / (length * length) as f64,
        );
        let is_straight = |i: usize, step: usize| {
            (ratio(i - step) + ratio(i + step) - ratio(i).times(2.0)).abs() <= allowed
        };
        let mut inner = (stride..self.count().saturating_sub(stride)).filter(|i| (i + 1) % stride.max(1) > 1);
        inner.all(|i| is_straight(i, 1) && is_straight(i, stride))
    }

    pub fn are_constant(&self) -> bool {
        self.all().into_iter().all(Coefficient::is_constant)
    }

    pub fn bytes(&self) -> usize {
        self.all().map(|coefficient| size_of_val(&coefficient.0[..])).iter().sum()
    }
}
