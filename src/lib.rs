//! A direct solver for integral equations. `docs/code.md` is the map of this crate.

pub mod error;
pub mod hss1d;
pub mod operator;
pub mod runtime;
pub mod tree;

pub use dense;
