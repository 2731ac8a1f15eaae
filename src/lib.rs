//! A direct solver for integral equations. `docs/code.md` is the map of this crate.

pub mod error;
pub mod factor;
pub mod ffi;
pub mod field;
pub mod hss1d;
pub mod iterative;
pub mod operator;
pub mod runtime;
pub mod skeleton;
pub mod solver;
mod storage;
pub mod stream;
pub mod survey;
pub mod team;
pub mod tree;

pub use dense;
