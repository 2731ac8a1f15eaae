//! Where the unknowns lie, and the boxes that they are sorted into.

mod geometry;

pub use geometry::{Geometry, Grid, Points};
