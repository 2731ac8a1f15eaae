//! Scatterers as users set them up: the built-in Helmholtz kernel with the rule of order 10, on `[-1, 1]²`.

use std::f64::consts::{PI, TAU};

use hsssolve::dense::{Complex, Matrix};
use hsssolve::ffi::constants::HSS_HELMHOLTZ;
use hsssolve::ffi::{hss_set_green_kernel, hss_set_stencil, hss_set_tolerance};
use hsssolve::operator::{Family, Green, Stencil};
use hsssolve::tree::Geometry;

use super::cases::{Case, helmholtz, square};
use super::handle::{Handle, outcome};
use super::truth::Truth;

/// How the kernel is given.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rule {
    /// With the rule of order 10.
    BuiltIn,
    /// The same numbers, from a callback and a stencil.
    OwnStencil,
    /// A callback alone.
    Punctured,
}

pub struct Medium {
    pub grid: Geometry,
    pub k: f64,
    /// `−k² q`.
    pub b: Vec<Complex>,
}

impl Medium {
    /// `side` points and so many wavelengths across, with the contrast `q`.
    pub fn new(side: usize, wavelengths: f64, q: impl Fn(f64, f64) -> Complex) -> Self {
        let (grid, k) = (square([side; 2]), PI * wavelengths);
        let b = (0..side * side).map(|i| -k * k * q(grid.point(i)[0], grid.point(i)[1])).collect();
        Self { grid, k, b }
    }

    pub fn size(&self) -> f64 {
        self.b.len() as f64
    }

    pub fn solver(&self, tolerance: f64) -> Handle<Complex> {
        let mut handle = Handle::blank(&self.grid);
        outcome(hss_set_green_kernel(handle.edit(), HSS_HELMHOLTZ, self.k, 0.0, 10)).unwrap();
        outcome(hss_set_tolerance(handle.edit(), tolerance)).unwrap();
        handle.set_coefficients(&[vec![], self.b.clone(), vec![]]).map(|()| handle).unwrap()
    }

    /// The matrix of the punctured rule, with a kernel that is the user's own.
    pub fn punctured(&self) -> Case<Complex> {
        let (side, k) = (self.b.len().isqrt(), self.k);
        Case {
            coefficients: [vec![], self.b.clone(), vec![]],
            ..Case::radial([side; 2], move |r| helmholtz(k * r))
        }
    }

    /// The correction that turns that into the rule of order 10.
    pub fn stencil(&self) -> Stencil<Complex> {
        let green = Green { family: Family::Helmholtz, k: self.k.into(), order: 10 };
        green.kernel(self.grid.grid("a medium").unwrap()).unwrap().stencil.unwrap()
    }

    pub fn solver_with(&self, rule: Rule, tolerance: f64) -> Handle<Complex> {
        if rule == Rule::BuiltIn {
            return self.solver(tolerance);
        }
        let mut handle = Handle::new(&self.punctured(), tolerance);
        if rule == Rule::OwnStencil {
            let stencil = self.stencil();
            let weights: Vec<Complex> = (0..49).map(|i| stencil.at([i % 7 - 3, i / 7 - 3])).collect();
            outcome(unsafe { hss_set_stencil(handle.edit(), 3, weights.as_ptr().cast()) }).unwrap();
        }
        handle
    }

    /// The matrix of that `rule`, written out.
    pub fn truth(&self, rule: Rule) -> Truth<Complex> {
        let (case, stencil, grid) = (self.punctured(), self.stencil(), self.grid.grid("a medium").unwrap());
        Truth::from_entries(&self.grid, |i, j| {
            let offset = [0, 1].map(|axis| grid.steps(i)[axis] - grid.steps(j)[axis]);
            case.entry(i, j)
                + if rule == Rule::Punctured { Complex::ZERO } else { self.b[i] * stencil.at(offset) }
        })
    }

    /// The right-hand sides of plane waves from all around.
    pub fn waves(&self, count: usize) -> Matrix<Complex> {
        let directions: Vec<_> =
            (0..count).map(|j| (0.3 + TAU * j as f64 / count as f64).sin_cos()).collect();
        Matrix::from_fn(self.b.len(), count, |i, j| {
            let (point, (sin, cos)) = (self.grid.point(i), directions[j]);
            -self.b[i] * Complex::cis(self.k * (point[0] * cos + point[1] * sin))
        })
    }
}

/// A square with soft edges, whose contrast varies from 0.2 to 0.8.
pub fn tissue(x: f64, y: f64) -> Complex {
    let edge = |t: f64| 0.5 + 0.5 * (9.0 - 10.0 * t.abs()).tanh();
    (edge(x) * edge(y) * (0.5 + 0.3 * (7.0 * x + 1.0).sin() * (5.0 * y).cos())).into()
}

/// A disk of permittivity 12, which has sharp whispering-gallery modes.
pub fn silicon_disk(x: f64, y: f64) -> Complex {
    if x.hypot(y) < 0.9 { 11.0.into() } else { Complex::ZERO }
}

/// A ring of contrast 1.5 with a narrow opening, which traps waves.
pub fn cavity(x: f64, y: f64) -> Complex {
    let opening = (y.atan2(x) / 2.0).sin().powi(100);
    (1.5 * (-((x.hypot(y) - 0.6) / 0.07).powi(2)).exp() * (1.0 - opening)).into()
}

/// A lattice of rods, at whose edges the contrast jumps from 0 to 4.
pub fn crystal(x: f64, y: f64) -> Complex {
    let [u, v] = [x, y].map(|t| (8.0 * t).rem_euclid(1.0) - 0.5);
    if u.hypot(v) < 0.3 && x.abs().max(y.abs()) < 0.875 { 4.0.into() } else { Complex::ZERO }
}

/// A lossy metal disk beside a plate.
pub fn metal(x: f64, y: f64) -> Complex {
    let inside = x.hypot(y) < 0.5 || ((x - 0.7).abs() < 0.05 && y.abs() < 0.8);
    if inside { Complex::new(-100.0, 10.0) } else { Complex::ZERO }
}
