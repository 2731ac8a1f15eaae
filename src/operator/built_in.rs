//! The built-in Green's functions, each with its weight `h²` and its quadrature correction.

use std::f64::consts::{PI, TAU};
use std::sync::OnceLock;

use dense::{Complex, Matrix, Scalar};
use green::{Ewald, Radial, quadrature};
use runtime::error::{Result, ensure, error};
use tree::{Geometry, Grid};

use super::{BlockFn, Flags, Kernel, Stencil};

/// The largest `|k| h`: about three points per wavelength, where the rules have lost all accuracy.
const COARSEST: f64 = 2.0;
/// `hx` and `hy` may differ by the rounding in their computation.
const SQUARENESS: f64 = 1e-12;
/// `−4 ζ(1/2) β(1/2)`: what the punctured rule misses of `1/r`, for unit spacing.
const INVERSE_DISTANCE_CONSTANT: f64 = 3.900_264_920_001_956;
/// From this `|z|` on, six terms of the asymptotic series give `K₀(z)` to rounding.
const ASYMPTOTIC: f64 = 1000.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    /// `−ln(r) / 2π`
    Laplace,
    /// `(i/4) H₀(kr)`
    Helmholtz,
    /// `K₀(kr) / 2π`
    Yukawa,
    /// `1 / 4πr`
    Laplace3d,
    /// `exp(−kr) / 4πr`
    Yukawa3d,
}

impl Family {
    /// In the order of their numbers in the C interface.
    pub const ALL: [Self; 5] =
        [Self::Laplace, Self::Helmholtz, Self::Yukawa, Self::Laplace3d, Self::Yukawa3d];
}

#[derive(Clone, Copy, Debug)]
pub struct Green {
    pub family: Family,
    /// The Laplace families ignore it.
    pub k: Complex,
    pub order: i32,
}

impl Green {
    /// The corrected trapezoidal rule on `grid`, with the images of its periods. Each component has it by itself.
    #[inline(never)]
    pub fn kernel<T: Scalar>(mut self, grid: &Grid) -> Result<Kernel<T>> {
        if matches!(self.family, Family::Laplace | Family::Laplace3d) {
            self.k = Complex::ZERO;
        }
        self.validate(grid, T::IS_COMPLEX)?;
        let area = grid.spacing[0] * grid.spacing[1];
        let (radius, mut weights) = self.correction(area.sqrt())?;
        let function: Box<BlockFn<f64, T>> = if grid.is_periodic() {
            let sum = self.periodic(grid)?;
            // The images are smooth at the source, so the rule takes their plain value there.
            weights[2 * radius * (radius + 1)] += sum.images_at_source();
            Box::new(move |targets, sources, out| {
                sum.fill(targets.as_chunks().0, sources.as_chunks().0, area, out)
            })
        } else {
            let radial = OnceLock::new();
            Box::new(move |targets, sources, out| {
                radial.get_or_init(|| self.radial(area)).fill(
                    targets.as_chunks().0,
                    sources.as_chunks().0,
                    out,
                );
                0
            })
        };
        let order = grid.components;
        let block = |weight: Complex| {
            (0..order * order)
                .map(move |at| if at % (order + 1) == 0 { T::from_complex(weight * area) } else { T::ZERO })
        };
        let stencil = Stencil::new(grid, radius, &dense::collect(weights.into_iter().flat_map(block)))?;
        let flags =
            Flags { symmetric: true, translation_invariant: true, thread_safe: true, one_based: false };
        let kernel = Kernel::new(for_each_component(function, order), flags, &Geometry::Grid(*grid));
        Ok(Kernel { stencil: Some(stencil), green: Some(self), ..kernel })
    }

    /// Its sum over the periods of a `grid`.
    fn periodic(&self, grid: &Grid) -> Result<Ewald> {
        match self.family {
            Family::Laplace | Family::Helmholtz => Ewald::new(self.k, grid),
            Family::Yukawa => Ewald::new(Complex::I * self.k, grid),
            Family::Laplace3d | Family::Yukawa3d => Err(error!(
                Unsupported,
                "the 3D kernels have no periodic sum: give your own with hss_set_kernel"
            )),
        }
    }

    fn validate(&self, grid: &Grid, complex: bool) -> Result<()> {
        let (k, [hx, hy]) = (self.k, grid.spacing);
        ensure!(k.is_finite(), NotFinite, "the wavenumber k is {k}, but must be finite");
        ensure!(
            (hx - hy).abs() <= SQUARENESS * hx,
            Argument,
            "the corrected rules need square cells, but hx is {hx} and hy is {hy}"
        );
        match self.family {
            Family::Laplace | Family::Laplace3d => {}
            Family::Helmholtz => {
                ensure!(
                    complex,
                    Argument,
                    "HSS_HELMHOLTZ is complex, but the solver was created with HSS_REAL"
                );
                let outgoing = k.re > 0.0 || (k.re == 0.0 && k.im > 0.0);
                ensure!(
                    outgoing,
                    Argument,
                    "k is {k}, but HSS_HELMHOLTZ needs k_re > 0, or else k_re = 0 and k_im > 0"
                );
            }
            Family::Yukawa | Family::Yukawa3d => {
                ensure!(k.re > 0.0, Argument, "k is {k}, but the Yukawa kernels need k_re > 0");
                ensure!(
                    complex || k.im == 0.0,
                    Argument,
                    "k is {k}, but the solver was created with HSS_REAL"
                );
            }
        }
        let (kh, widest) = (k.norm() * hx, COARSEST / k.norm());
        ensure!(
            kh <= COARSEST,
            Argument,
            "the grid is too coarse for k = {k}: |k| h is {kh:.3}, and h must be at most {widest:.3e}"
        );
        Ok(())
    }

    /// The stencil's radius and weights, without the cell's area.
    fn correction(&self, h: f64) -> Result<(usize, Vec<Complex>)> {
        let (order, quarter_i) = (self.order, Complex::new(0.0, 0.25));
        let errors = match self.family {
            Family::Laplace => quadrature::log_errors(h).map(|error| -error / TAU),
            Family::Helmholtz => quadrature::hankel_errors(self.k * h).map(|error| error * quarter_i),
            Family::Yukawa => {
                quadrature::hankel_errors(Complex::I * self.k * h).map(|error| error * quarter_i)
            }
            Family::Laplace3d | Family::Yukawa3d => {
                ensure!(
                    order == 3,
                    Argument,
                    "order is {order}, but the 3D kernels have a rule of order 3 only"
                );
                return Ok((0, vec![(INVERSE_DISTANCE_CONSTANT / h - self.k) / (4.0 * PI)]));
            }
        };
        quadrature::weights(order, errors)
            .ok_or_else(|| error!(Argument, "order is {order}, but must be 4, 6, 8 or 10"))
    }

    /// The Green's function times a cell's `area`.
    fn radial(self, area: f64) -> Radial {
        let kappa = if self.family == Family::Helmholtz { -Complex::I * self.k } else { self.k };
        let envelope = move |r: f64| match self.family {
            Family::Laplace => (-r.ln() * area / TAU).into(),
            Family::Helmholtz | Family::Yukawa => scaled_k0(kappa * r) * area / TAU,
            Family::Laplace3d | Family::Yukawa3d => (area / (4.0 * PI * r)).into(),
        };
        Radial::new(kappa, Box::new(envelope), area.sqrt())
    }
}

/// A `scalar` kernel times the identity of that `order`.
fn for_each_component<T: Scalar>(scalar: Box<BlockFn<f64, T>>, order: usize) -> Box<BlockFn<f64, T>> {
    if order == 1 {
        return scalar;
    }
    Box::new(move |targets, sources, out| {
        let mut values = Matrix::zeros(targets.len() / 2, sources.len() / 2);
        let status = scalar(targets, sources, values.as_mut_slice());
        out.fill(T::ZERO);
        for (j, column) in out.chunks_mut(order * values.nrows()).enumerate() {
            column[j % order..]
                .iter_mut()
                .step_by(order)
                .zip(values.col(j / order))
                .for_each(|(to, &from)| *to = from);
        }
        status
    })
}

/// `exp(z) K₀(z)` off the negative axis. A failure gives NaN, which the caller reports with its place.
fn scaled_k0(z: Complex) -> Complex {
    if z.norm() < ASYMPTOTIC {
        return complex_bessel::besselk_scaled(0.0, z).unwrap_or(f64::NAN.into());
    }
    let inverse = z.finv();
    let step = |sum: Complex, n: f64| 1.0 - sum * inverse * (2.0 * n - 1.0).powi(2) / (8.0 * n);
    (1..6).rev().map(f64::from).fold(Complex::ONE, step) * (inverse * PI / 2.0).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn k0_matches_its_integral() {
        for z in [(1e-4, 0.0), (0.3, 0.2), (1.9, -1.0), (2.5, 2.0), (30.0, -20.0)]
            .map(|(re, im)| Complex::new(re, im))
        {
            let step = 0.002;
            let ends = (-z).exp() / 2.0;
            let integral = step
                * (1..10_000).map(|j| (-z * (f64::from(j) * step).cosh()).exp()).fold(ends, |a, b| a + b);
            assert!((scaled_k0(z) * (-z).exp() - integral).norm() < 1e-13 * integral.norm(), "z = {z}");
        }
    }

    /// The fast values must be right to a few roundings of the value and of the exponent.
    fn compare(family: Family, k: Complex, known: impl Fn(f64) -> Complex) {
        let radial = Green { family, k, order: 4 }.radial(1.0);
        let targets: Vec<[f64; 2]> = (-1000..3000).map(|i| [0.0, (f64::from(i) / 120.0).exp()]).collect();
        let mut found = vec![Complex::ZERO; targets.len()];
        radial.fill(&targets, &[[0.0; 2]], &mut found);
        for ([_, r], found) in targets.into_iter().zip(found) {
            let size = known(r).norm() + if family == Family::Laplace { 0.1 } else { 1e-290 };
            let allowed = (1e-14 + 2.0 * f64::EPSILON * k.norm() * r) * size;
            assert!((found - known(r)).norm() < allowed, "{family:?} at {r}: {found} for {}", known(r));
        }
    }

    #[test]
    fn the_fast_values_match_the_slow_ones() {
        for k in [1e-3, 0.4, 2.0] {
            compare(Family::Helmholtz, k.into(), |r| Complex::new(-libm::y0(k * r), libm::j0(k * r)) / 4.0);
        }
        let k = Complex::new(0.01, -0.7);
        compare(Family::Yukawa, k, |r| (-k * r).exp() * scaled_k0(k * r) / TAU);
        compare(Family::Yukawa3d, k, |r| (-k * r).exp() / (4.0 * PI * r));
        compare(Family::Laplace, Complex::ZERO, |r| (-r.ln() / TAU).into());
    }
}
