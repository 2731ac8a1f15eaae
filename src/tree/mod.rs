//! Where the unknowns lie, and the boxes that they are sorted into.

mod boxes;
mod geometry;

pub use boxes::{BoxKind, Boxes};
pub use geometry::{Geometry, Grid, Points};
