//! Where the unknowns lie, and the boxes that they are sorted into.

mod boxes;
mod clusters;
mod geometry;

pub use boxes::{BoxKind, Boxes, Cuts, Split};
pub use clusters::{Bounds, Cluster, Clusters};
pub use geometry::{Geometry, Grid, Points};
