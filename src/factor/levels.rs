//! Sizes, ranks and times of a factor, level by level.

use std::fmt;

use dense::Scalar;

use super::passes::Inverse;

#[derive(Clone, Default)]
pub struct Level {
    size: [usize; 2],
    classes: usize,
    skeleton: usize,
    interface: usize,
    rank: usize,
    compressed: bool,
    pub bytes: usize,
    seconds: f64,
}

impl Level {
    pub const HEADER: &str =
        "        box  factored  skeleton  interface  rank      blocks        MB  thread s";

    /// The levels from the leaves up, given the seconds that each node took.
    pub(super) fn of<T: Scalar>(inverse: &Inverse<T>, seconds: &[f64]) -> Vec<Self> {
        let kinds = &inverse.boxes.kinds;
        let mut levels = vec![Self::default(); kinds[kinds.len() - 1].height + 1];
        for (kind, shape) in kinds.iter().zip(&inverse.shapes) {
            let level = &mut levels[kind.height];
            level.size = level.size.max(kind.size);
            level.skeleton = level.skeleton.max(shape.interpolation.outputs());
            level.bytes += shape.bytes();
            if let Some(interface) = &shape.interface {
                level.interface = level.interface.max(interface.order.len());
                level.compressed |= interface.compressed;
            }
        }
        for ((class, node), seconds) in inverse.classes.iter().zip(&inverse.nodes).zip(seconds) {
            let level = &mut levels[kinds[class.kind].height];
            level.classes += 1;
            level.rank = level.rank.max(node.inverse.max_rank());
            level.bytes += node.bytes() + size_of_val(class);
            level.seconds += seconds;
        }
        levels
    }
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { size: [nx, ny], classes, skeleton, interface, rank, seconds, .. } = self;
        let (blocks, megabytes) =
            (if self.compressed { "compressed" } else { "dense" }, self.bytes as f64 / 1e6);
        write!(
            f,
            "{nx:>5}x{ny:<5}{classes:>10}{skeleton:>10}{interface:>11}{rank:>6}{blocks:>12}{megabytes:>10.1}{seconds:>10.2}"
        )
    }
}
