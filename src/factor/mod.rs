//! The factorization and the compressed matrix. Each part uses only those that are listed after it:
//! [`plan`], `factored`, `check`, `inverse`, `whole`, `assurance`, [`recursion`] and [`forms`].

mod assurance;
mod check;
mod factored;
pub mod forms;
mod inverse;
pub mod plan;
pub mod recursion;
mod whole;

pub use assurance::Assurance;
pub use check::agreement;
pub use factored::{Compressed, Factored, MOST_PASSES, PROMISED, Product, Refinement, TOLERANCES};
pub use inverse::Inverse;
pub use whole::WholeLu;
