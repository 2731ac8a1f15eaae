//! The file of a saved factor. `docs/format.md` describes it.
//!
//! Every later release must open what this one writes. So a change to any `write` here needs a new format
//! version, and the old `read` must stay for the old one.

mod factor;
mod file;
mod forms;
mod matrices;
mod nodes;
mod problem;
mod stream;
mod whole;

pub use factor::{get_factor, put_factor};
pub use file::{Header, open, replace};
pub use problem::Setting;
pub use stream::Reader;
