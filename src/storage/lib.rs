//! The file of a saved factor. `docs/format.md` describes it.

mod factor;
mod file;
mod forms;
mod nodes;
mod parts;
mod problem;
mod whole;

pub use factor::{get_factor, put_factor};
pub use file::{Header, Role, open, replace};
pub use parts::{open_part, replace_parts};
pub use problem::Setting;

dense::instances!(for T in [f64, dense::Complex] {
    get_factor::<T>,
    put_factor::<T>,
});
