//! The factorization and the compressed matrix. Each part uses only those that are listed after it:
//! [`plan`], `factored`, `check`, `inverse`, [`recursion`] and [`forms`].

mod check;
mod factored;
pub mod forms;
mod inverse;
pub mod plan;
pub mod recursion;

pub use factored::{Compressed, Factored, MOST_PASSES, Product, Refinement, TOLERANCES};
pub use inverse::Inverse;
