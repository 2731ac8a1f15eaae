//! A direct solver for integral equations. `docs/code.md` is the map of this crate.

pub mod error;
pub mod factor;
pub mod ffi;
mod hss1d;
mod iterative;
pub mod operator;
pub mod runtime;
mod skeleton;
pub mod solver;
pub mod tree;

pub use dense;
