//! Test matrices.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use hsssolve::dense::{Complex, Scalar};
use hsssolve::ffi::constants::*;
use hsssolve::tree::{Geometry, Grid, Points};

pub type Point = [f64; 3];
pub const CONVOLUTION: i32 = HSS_SYMMETRIC | HSS_TRANSLATION_INVARIANT;

/// A function of a target and a source. Its loop is compiled with it, as that of a user's callback is.
pub trait Kernel<T>: Fn(Point, Point) -> T + Send + Sync {
    fn fill(&self, column: &mut [T], targets: &[Point], source: Point) {
        column.iter_mut().zip(targets).for_each(|(value, &target)| *value = self(target, source));
    }
}

impl<T, F: Fn(Point, Point) -> T + Send + Sync> Kernel<T> for F {}

#[derive(Clone)]
pub enum Formula<T> {
    Kernel(Arc<dyn Kernel<T>>),
    Entries(Arc<dyn Fn(usize, usize) -> T + Send + Sync>),
}

#[derive(Clone)]
pub struct Case<T> {
    pub geometry: Arc<Geometry>,
    pub formula: Formula<T>,
    pub flags: i32,
    /// `a`, `b` and `c`. An empty one stands for ones.
    pub coefficients: [Vec<T>; 3],
}

impl<T: Scalar> Case<T> {
    pub fn kernel(
        geometry: Geometry,
        flags: i32,
        kernel: impl Fn(Point, Point) -> T + Send + Sync + 'static,
    ) -> Self {
        let formula = Formula::Kernel(Arc::new(kernel));
        Self {
            geometry: Arc::new(geometry),
            formula,
            flags: flags | HSS_THREAD_SAFE,
            coefficients: Default::default(),
        }
    }

    pub fn entries(
        geometry: Geometry,
        flags: i32,
        entry: impl Fn(usize, usize) -> T + Send + Sync + 'static,
    ) -> Self {
        Self { formula: Formula::Entries(Arc::new(entry)), ..Self::kernel(geometry, flags, |_, _| T::ZERO) }
    }

    /// A kernel of the distance, times the cell's area, on the cell centres of `[-1, 1]²`.
    pub fn radial([nx, ny]: [usize; 2], kernel: impl Fn(f64) -> T + Send + Sync + 'static) -> Self {
        let area = 4.0 / (nx * ny) as f64;
        Self::kernel(square([nx, ny]), CONVOLUTION, move |t, s| kernel(distance(t, s)).times(area))
    }

    /// Sets the coefficients whose names are in `names`.
    pub fn with(mut self, names: &str, mut value: impl FnMut(Point) -> T) -> Self {
        let values: Vec<T> = (0..self.size()).map(|i| value(self.geometry.point(i))).collect();
        names.bytes().for_each(|name| self.coefficients[usize::from(name - b'a')] = values.clone());
        self
    }

    pub fn size(&self) -> usize {
        self.geometry.unknowns()
    }

    pub fn entry(&self, i: usize, j: usize) -> T {
        let at = |which: usize, i: usize| self.coefficients[which].get(i).copied().unwrap_or(T::ONE);
        match &self.formula {
            Formula::Entries(entry) => entry(i, j),
            Formula::Kernel(_) if i == j => at(0, i),
            Formula::Kernel(kernel) => {
                at(1, i) * kernel(self.geometry.point(i), self.geometry.point(j)) * at(2, j)
            }
        }
    }
}

/// The cell centres of `[-1, 1]²`.
pub fn square(size: [usize; 2]) -> Geometry {
    let spacing = size.map(|n| 2.0 / n as f64);
    Geometry::Grid(Grid::new(size, spacing.map(|h| h / 2.0 - 1.0), spacing).unwrap())
}

pub fn points<const DIM: usize>(n: usize, point: impl FnMut(usize) -> [f64; DIM]) -> Geometry {
    Geometry::Points(Points::new(DIM, &(0..n).flat_map(point).collect::<Vec<_>>()).unwrap())
}

/// Evenly spread points on the unit sphere.
pub fn sphere(n: usize) -> Geometry {
    points(n, |i| {
        let (z, angle) = ((2 * i + 1) as f64 / n as f64 - 1.0, PI * (1.0 + 5f64.sqrt()) * i as f64);
        [(1.0 - z * z).sqrt() * angle.cos(), (1.0 - z * z).sqrt() * angle.sin(), z]
    })
}

pub fn distance(t: Point, s: Point) -> f64 {
    (0..3).map(|axis| (t[axis] - s[axis]).powi(2)).sum::<f64>().sqrt()
}

pub fn laplace(r: f64) -> f64 {
    r.ln() / TAU
}

pub fn helmholtz(kr: f64) -> Complex {
    Complex::new(-libm::y0(kr), libm::j0(kr)) / 4.0
}

/// The paper's Laplace problem with constant coefficients.
pub fn constant_laplace(side: usize) -> Case<f64> {
    Case::radial([side; 2], laplace)
}

/// The paper's Laplace problem with variable coefficients.
pub fn variable_laplace(side: usize) -> Case<f64> {
    constant_laplace(side).with("bc", |[x, y, _]| 1.0 + 0.5 * (-(x - 0.3).powi(2) - (y - 0.6).powi(2)).exp())
}

/// The same with coefficients that are random from point to point.
pub fn rough_laplace(side: usize) -> Case<f64> {
    let mut random = hsssolve::dense::random(1);
    constant_laplace(side).with("bc", |_| 1.0 + 0.2 * f64::random(&mut random))
}

/// The paper's Helmholtz problem with constant coefficients, on a square that many wavelengths across.
pub fn constant_helmholtz(side: usize, wavelengths: f64) -> Case<Complex> {
    let k = PI * wavelengths;
    Case::radial([side; 2], move |r| helmholtz(k * r)).with("bc", |_| k.into())
}

/// The paper's scatterer: a square with smooth edges.
pub fn scatterer(side: usize, wavelengths: f64) -> Case<Complex> {
    let edge = |x: f64| 1.0 + (10.0 * (0.9 - x.abs())).tanh();
    constant_helmholtz(side, wavelengths)
        .with("bc", |[x, y, _]| (0.5 * PI * wavelengths * (edge(x) * edge(y)).sqrt()).into())
}

/// A monopole and a dipole, with three different coefficients: neither symmetric nor Hermitian.
pub fn lopsided<T: Scalar>(size: [usize; 2]) -> Case<T> {
    let (area, value) =
        (4.0 / (size[0] * size[1]) as f64, |re: f64, im: f64| T::from_complex(Complex::new(re, im)));
    let kernel = move |t: Point, s: Point| {
        let r = distance(t, s);
        let dipole = Complex::new(libm::y1(7.0 * r), libm::j1(7.0 * r)) * (0.1 * (t[0] - s[0]) / r);
        T::from_complex((helmholtz(7.0 * r) + dipole) * area)
    };
    Case::kernel(square(size), HSS_TRANSLATION_INVARIANT, kernel)
        .with("a", |[x, ..]| value(2.0, x))
        .with("b", |[x, y, _]| value(3.0 + y, x))
        .with("c", |[x, y, _]| value((2.0 * x * y).cos(), -0.5))
}

/// The double layer on the curve `z = w + w⁻⁴/8`, `|w| = 1`, for an interior Dirichlet problem.
pub fn curve(n: usize) -> Case<f64> {
    let circle: Vec<Complex> = (0..n).map(|i| Complex::cis(TAU * i as f64 / n as f64)).collect();
    let place = |w: Complex| w + w.powi(-4) / 8.0;
    let geometry = points(n, |i| [place(circle[i]).re, place(circle[i]).im]);
    // The entry is the derivative of arg(z_j − z_i). The factor w_j − w_i gives a half, so nothing cancels.
    Case::entries(geometry, 0, move |i, j| {
        let (u, v) = (circle[i].conj(), circle[j].conj());
        let (uv, squares) = (u * v, u * u + v * v);
        let quotient = 1.0 - uv * (u + v) * squares / 8.0;
        let slope = uv * (u * (u * u + 2.0 * uv + 3.0 * v * v) + 4.0 * v * v * v) / 8.0;
        -(0.5 + (slope / quotient).re) / n as f64 - if i == j { 0.5 } else { 0.0 }
    })
}
