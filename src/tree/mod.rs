//! Where the unknowns lie, and the boxes that they are sorted into.

mod bounds;
mod boxes;
mod clusters;
mod geometry;

pub use bounds::Bounds;
pub use boxes::{BoxKind, Boxes, Cuts, Split};
pub use clusters::{Cluster, Clusters};
pub use geometry::{Geometry, Grid, MOST_DIMENSIONS, Points};
