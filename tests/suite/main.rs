//! The library through its C interface, judged against the true matrix.

mod conditioning;
mod faults;
mod fields;
mod files;
mod general;
mod grid;
mod iteration;
mod scattering;
#[path = "../support/mod.rs"]
mod support;
mod waves;
