//! The arithmetic of Green's functions: their values, their sums over periods, and the corrections of their quadrature.

mod ewald;
pub mod quadrature;
mod radial;

pub use ewald::Ewald;
pub use radial::Radial;

dense::instances!(for T in [f64, dense::Complex] { Ewald::fill::<T>, Radial::fill::<T> });
