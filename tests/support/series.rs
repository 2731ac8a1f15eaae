//! Mie's series for a rod of concentric shells at the origin.

use std::f64::consts::{FRAC_PI_4, PI, TAU};

use complex_bessel::{besselj_scaled, hankel1};
use hsssolve::dense::{Complex, Matrix};

/// `α` and `β`.
pub type Material = [Complex; 2];
pub const VACUUM: Material = [Complex::ONE; 2];

pub fn tm(permittivity: impl Into<Complex>) -> Material {
    [Complex::ONE, permittivity.into()]
}

pub fn te(permittivity: impl Into<Complex>) -> Material {
    [permittivity.into().inv(), Complex::ONE]
}

/// From the density and the speed of sound, each over that of the vacuum.
pub fn fluid(density: f64, speed: f64) -> Material {
    [density.recip().into(), (density * speed * speed).recip().into()]
}

/// A source or a receiver.
#[derive(Clone, Copy)]
pub enum Port {
    Angle(f64),
    Point([f64; 2]),
}

pub fn angles(count: usize) -> Vec<Port> {
    (0..count).map(|i| Port::Angle(0.2 + TAU * i as f64 / count as f64)).collect()
}

pub fn ring(radius: f64, count: usize, start: f64) -> Vec<Port> {
    let point = |angle: f64| Port::Point([radius * angle.cos(), radius * angle.sin()]);
    (0..count).map(|i| point(start + TAU * i as f64 / count as f64)).collect()
}

/// `‖found − known‖ / ‖known‖`.
pub fn gap(found: &Matrix<Complex>, known: &Matrix<Complex>) -> f64 {
    let mut difference = found.clone();
    difference.add_scaled(-1.0, known);
    difference.norm() / known.norm()
}

#[derive(Clone)]
pub struct Rod {
    pub k: f64,
    /// The outer radius and the material of each, from the core outwards.
    pub shells: Vec<(f64, Material)>,
}

impl Rod {
    pub fn new(k: f64, radius: f64, material: Material) -> Self {
        Self { k, shells: vec![(radius, material)] }
    }

    pub fn radius(&self) -> f64 {
        self.shells[self.shells.len() - 1].0
    }

    pub fn at(&self, x: f64, y: f64) -> Material {
        let shell = self.shells.iter().find(|(radius, _)| x * x + y * y < radius * radius);
        shell.map_or(VACUUM, |&(_, material)| material)
    }

    /// The outgoing wave of order `n` that a standing wave of that order raises.
    pub fn coefficient(&self, n: i32) -> Complex {
        // A cylindrical function in a material, and its flux.
        let pair = |function: &dyn Fn(f64, Complex) -> Complex, [alpha, beta]: Material, radius: f64| {
            let k = self.k * (beta / alpha).sqrt();
            let k = if k.im < 0.0 { -k } else { k };
            let [below, here] = [n - 1, n].map(|order| function(order.into(), k * radius));
            [here, alpha * (k * below - f64::from(n) / radius * here)]
        };
        let scaled = |order: f64, z: Complex| besselj_scaled(order, z).unwrap();
        let standing = |order: f64, z: Complex| scaled(order, z) * z.im.abs().exp();
        let outgoing = |order: f64, z: Complex| hankel1(order, z).unwrap();
        let mut share = Complex::ZERO;
        for (number, &(radius, material)) in self.shells.iter().enumerate() {
            let [value, flux] = if number == 0 {
                pair(&scaled, material, radius)
            } else {
                let (j, h) = (pair(&standing, material, radius), pair(&outgoing, material, radius));
                [0, 1].map(|i| j[i] + share * h[i])
            };
            let beyond = self.shells.get(number + 1).map_or(VACUUM, |&(_, material)| material);
            let (j, h) = (pair(&standing, beyond, radius), pair(&outgoing, beyond, radius));
            let admittance = flux.fdiv(value);
            share = -(j[1] - admittance * j[0]).fdiv(h[1] - admittance * h[0]);
        }
        share
    }

    /// The scattered field. An angle of a receiver is that of the far field. Points lie outside the rod.
    pub fn response(&self, sources: &[Port], receivers: &[Port]) -> Matrix<Complex> {
        let size = self.k * self.radius();
        let most = (size + 5.0 * size.cbrt() + 12.0) as i32;
        let order = |i: usize| i as i32 - most;
        let outgoing = |n: i32, [x, y]: [f64; 2]| {
            let kr = self.k * x.hypot(y);
            Complex::new(libm::jn(n, kr), libm::yn(n, kr)) * Complex::cis(f64::from(n) * y.atan2(x))
        };
        let count = 2 * most as usize + 1;
        let coefficients: Vec<Complex> = (0..count).map(|i| self.coefficient(order(i).abs())).collect();
        let raised = Matrix::from_fn(count, sources.len(), |i, j| {
            coefficients[i]
                * match sources[j] {
                    Port::Angle(angle) => Complex::cis(f64::from(order(i)) * (PI / 2.0 - angle)),
                    Port::Point([x, y]) => Complex::I / 4.0 * outgoing(order(i), [x, -y]),
                }
        });
        let received = Matrix::from_fn(receivers.len(), count, |r, i| match receivers[r] {
            Port::Angle(angle) => {
                Complex::cis(f64::from(order(i)) * (angle - PI / 2.0) - FRAC_PI_4)
                    * (2.0 / (PI * self.k)).sqrt()
            }
            Port::Point(point) => outgoing(order(i), point),
        });
        hsssolve::dense::mul(received.view(), raised.view())
    }

    /// A scene with a tight box.
    pub fn scene(&self) -> super::scene::Scene {
        let (rod, radius) = (self.clone(), self.radius());
        super::scene::Scene::new(self.k, [-radius, radius, -radius, radius], move |x, y| rod.at(x, y))
    }
}
