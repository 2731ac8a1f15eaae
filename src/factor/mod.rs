//! The factorization and the compressed matrix. Each part uses only those that are listed after it:
//! [`plan`], `factored`, `check`, [`recursion`] and [`forms`].

mod check;
mod factored;
pub mod forms;
pub mod plan;
pub mod recursion;

pub use factored::{Compressed, Factored, Inverse, PASSES, Product, TOLERANCES};
