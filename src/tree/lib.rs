//! Where the unknowns lie, and the boxes that they are sorted into.

mod bounds;
mod boxes;
mod clusters;
mod geometry;
mod partition;
mod period;
mod stored;
mod window;

pub use bounds::Bounds;
pub use boxes::{BoxKind, Boxes, Cuts, Split};
pub use clusters::{Cluster, Clusters};
pub use geometry::{Geometry, Grid, MOST_DIMENSIONS, Points, WholePoints, unknowns_at};
pub use partition::{Partition, Round, Share};
pub use period::Period;
pub use window::Window;
