//! The file of a saved factor. `docs/format.md` describes it.

mod factor;
mod file;
mod forms;
mod nodes;
mod parts;
mod problem;
mod ranks;
mod whole;

pub use factor::{factor_bytes, get_factor, put_factor};
pub use file::{Draft, Header, Progress, Role, open};
pub use parts::{Parts, open_part};
pub use problem::Setting;

dense::instances!(for T in [f64, dense::Complex] {
    get_factor::<T>,
    put_factor::<T>,
});
