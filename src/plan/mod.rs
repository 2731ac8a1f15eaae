//! Every choice: the path, the forms, the thresholds, and what to do after a failed check.

mod attempt;
mod build;
mod elimination;
mod general;
mod grid;
mod memory;

pub use attempt::ACCEPTED;
pub use general::{Check, GeneralPath};
pub use grid::{Crossover, Design, Earlier, GridPath, Method, Repertoire, Wishes};
