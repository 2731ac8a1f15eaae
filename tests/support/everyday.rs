//! Matrices from kriging, Gaussian processes and boundary integrals on polygons.

use std::f64::consts::TAU;
use std::sync::Arc;

use hsssolve::dense::{self, Complex, Scalar};
use hsssolve::ffi::constants::*;
use hsssolve::tree::{Geometry, Points};
use rand::RngExt;

use super::cases::{Case, Formula, Point, distance, points};

/// The Matérn covariance of smoothness 3/2, at `r` correlation lengths.
pub fn matern(r: f64) -> f64 {
    (1.0 + 3f64.sqrt() * r) * (-(3f64.sqrt()) * r).exp()
}

/// Random points in the unit cube.
pub fn cloud<const DIM: usize>(n: usize, seed: u64) -> Geometry {
    let mut random = dense::random(seed);
    points(n, |_| [(); DIM].map(|()| random.random()))
}

/// A covariance of the distance, with a nugget.
pub fn covariance(
    geometry: Geometry,
    nugget: f64,
    shape: impl Fn(f64) -> f64 + Send + Sync + 'static,
) -> Case<f64> {
    let variance = shape(0.0) + nugget;
    Case::kernel(geometry, HSS_SYMMETRIC, move |t, s| shape(distance(t, s))).with("a", |_| variance)
}

/// A Gaussian process over ten correlation lengths, with noise that differs from reading to reading.
pub fn series(n: usize) -> Case<f64> {
    let mut random = dense::random(1);
    let times = points(n, |_| [10.0 * random.random::<f64>()]);
    Case::kernel(times, HSS_SYMMETRIC, |t, s| (-(t[0] - s[0]).powi(2) / 2.0).exp())
        .with("a", |_| 1.0 + random.random_range(0.01..0.1f64).powi(2))
}

/// A Gaussian process in the plane, over four correlation lengths each way.
pub fn smooth_field(n: usize) -> Case<f64> {
    let kernel = |t: Point, s: Point| (-8.0 * ((t[0] - s[0]).powi(2) + (t[1] - s[1]).powi(2))).exp();
    Case::kernel(cloud::<2>(n, 1), HSS_SYMMETRIC, kernel).with("a", |_| 1.01)
}

/// Simple kriging in the plane, over ten correlation lengths each way.
pub fn kriging(n: usize) -> Case<f64> {
    covariance(cloud::<2>(n, 1), 0.01, |r| matern(10.0 * r))
}

/// Weather stations in degrees of longitude and latitude, with the chord as their distance.
pub fn stations(n: usize, seed: u64, kilometres: f64) -> Case<f64> {
    let mut random = dense::random(seed);
    let map = points(n, |_| {
        [random.random_range(-180.0..180.0), random.random_range(-1.0..1.0f64).asin().to_degrees()]
    });
    let on_globe = |[lon, lat, _]: Point| {
        let ((sin, cos), (height, ring)) = (lon.to_radians().sin_cos(), lat.to_radians().sin_cos());
        [cos * ring, sin * ring, height]
    };
    let places: Vec<Point> = (0..n).map(|i| on_globe(map.point(i))).collect();
    Case::entries(map, HSS_SYMMETRIC, move |i, j| {
        matern(6371.0 * distance(places[i], places[j]) / kilometres) + if i == j { 0.01 } else { 0.0 }
    })
}

/// The double layer on the unit square by the midpoint rule. It is exactly zero within each side.
pub fn polygon(n: usize) -> Case<f64> {
    let side = move |i: usize| 4 * i / n;
    let corner = |side: usize| Complex::new(0.5, 0.5) * Complex::I.powu(side as u32);
    let steps: Vec<Complex> = (0..4).map(|side| (corner(side + 1) - corner(side)) * 4.0 / n as f64).collect();
    let z: Vec<Complex> = (0..n)
        .map(|i| corner(side(i)) + steps[side(i)] * (i as f64 + 0.5 - (side(i) * n) as f64 / 4.0))
        .collect();
    Case::entries(points(n, |i| [z[i].re, z[i].im]), 0, move |i, j| match side(i) == side(j) {
        true => -0.5 * f64::from(u8::from(i == j)),
        false => (steps[side(j)] / (z[i] - z[j])).im / TAU,
    })
}

impl<T: Scalar> Case<T> {
    /// The same points, with each entry replaced by what `change` makes of it.
    pub fn changed(self, flags: i32, change: impl Fn(usize, usize, T) -> T + Send + Sync + 'static) -> Self {
        let geometry = self.geometry.clone();
        let formula = Formula::Entries(Arc::new(move |i, j| change(i, j, self.entry(i, j))));
        Self { geometry, formula, flags: flags | HSS_THREAD_SAFE, coefficients: Default::default() }
    }

    /// A saddle-point system with `count` multipliers, which are put at the first point. `column(i, k)` couples
    /// unknown `i` with multiplier `k`.
    pub fn bordered(self, count: usize, column: impl Fn(usize, usize) -> T + Send + Sync + 'static) -> Self {
        let n = self.size();
        let coords = self.geometry.coords((0..n + count).map(|i| if i < n { i } else { 0 }));
        let geometry = Geometry::Points(Points::new(self.geometry.dim(), &coords).unwrap());
        let is_symmetric = self.coefficients[1] == self.coefficients[2];
        Self::entries(
            geometry,
            if is_symmetric { self.flags & HSS_SYMMETRIC } else { 0 },
            move |i, j| match (i < n, j < n) {
                (true, true) => self.entry(i, j),
                (false, false) => T::ZERO,
                _ => column(i.min(j), i.max(j) - n),
            },
        )
    }
}
