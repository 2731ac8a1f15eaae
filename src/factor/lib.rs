//! The factorization and the compressed matrix. Each part uses only those that are listed after it:
//! `factored`, `check`, `inverse`, `deflation`, `whole`, `assurance`, [`recursion`] and [`forms`].

mod assurance;
pub mod check;
mod deflation;
mod factored;
pub mod forms;
mod inverse;
pub mod recursion;
mod stored;
mod whole;

use operator::Operator;

pub use assurance::Assurance;
pub use check::agreement;
pub use deflation::SlowModes;
pub use factored::{Compressed, Factored, MOST_PASSES, PROMISED, Product, Refinement, TOLERANCES};
pub use inverse::{Inverse, fills_lanes};
pub use whole::WholeLu;

dense::instances!(for T in [f64, dense::Complex] {
    <Compressed<T> as Operator<T>>::multiply,
    Factored::<T>::holds,
    Factored::<T>::multiply,
    Inverse::<T>::add_solution,
    Inverse::<T>::log_det,
    Inverse::<T>::report,
    Inverse::<T>::shapes,
    WholeLu::<T>::multiply,
    WholeLu::<T>::new,
    agreement::<T>,
    check::Contraction::<T>::new,
    check::Contraction::<T>::pass,
    check::Contraction::<T>::slow_modes,
    check::Gap::measure::<T>,
    check::Hardest::<T>::search,
    check::judge::<T>,
    check::measure::<T>,
    check::norm::<T>,
});
