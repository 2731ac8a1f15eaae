//! Every choice: the path, the forms, the thresholds, and what to do after a failed check.

mod attempt;
mod elimination;
mod general;
mod grid;
mod layout;
mod memory;
mod sizes;

pub use attempt::ACCEPTED;
pub use general::{Check, GeneralPath};
pub use grid::{
    Crossover, Design, Earlier, Effort, Forecast, GridPath, Method, PRICES, RATE_HEDGE, Repertoire, Request,
    Terms, WEIGHTS,
};

dense::instances!(for T in [f64, dense::Complex] {
    GeneralPath::<T>::new,
    GeneralPath::<T>::factorize,
    GeneralPath::<T>::compress,
    GeneralPath::<T>::expected_bytes,
    GridPath::<T>::new,
    GridPath::<T>::factorize,
    GridPath::<T>::compress,
    GridPath::<T>::forecast,
    GridPath::<T>::expected_bytes,
});
