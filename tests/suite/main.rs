//! The library through its C interface, judged against the true matrix.

mod components;
mod conditioning;
mod everyday;
mod faults;
mod fields;
mod files;
mod general;
mod grid;
mod iteration;
mod own_product;
mod plans;
mod progress;
mod property;
mod scattering;
#[path = "../support/mod.rs"]
mod support;
mod surroundings;
mod waves;
