//! Sizes, ranks and times of a factor, level by level.

use std::fmt::Write;

use dense::Scalar;

use super::Hierarchy;
use crate::factor::forms::{Kept, Ranks};
use crate::skeleton::Interface;

#[derive(Clone, Default)]
struct Level {
    points: usize,
    nodes: usize,
    skeleton: usize,
    interface: usize,
    ranks: Ranks,
    bytes: usize,
}

impl<T: Scalar, N: Kept> Hierarchy<T, N> {
    /// A table with a line for each level, from the leaves up.
    pub fn report(&self) -> String {
        let kinds = &self.frame.boxes.kinds;
        let mut levels = vec![Level::default(); kinds[kinds.len() - 1].height + 1];
        for ((kind, shape), bytes) in kinds.iter().zip(&self.frame.shapes).zip(self.bytes_by_kind()) {
            let level = &mut levels[kind.height];
            level.points = level.points.max(kind.area());
            level.skeleton = level.skeleton.max(shape.interpolation.outputs());
            level.interface = level.interface.max(shape.interface.as_ref().map_or(0, Interface::points));
            level.bytes += shape.bytes() + bytes;
        }
        for (link, node) in self.links.iter().zip(&self.nodes) {
            let (level, Ranks { transfer, hss, modes }) =
                (&mut levels[kinds[link.kind].height], node.ranks());
            level.nodes += 1;
            level.ranks.transfer = level.ranks.transfer.max(transfer);
            level.ranks.hss = level.ranks.hss.max(hss);
            level.ranks.modes = level.ranks.modes.max(modes);
        }
        let mut text = String::from(
            "    points  factored  skeleton interface   ZW rank  HSS rank     modes        MB  thread s\n",
        );
        for (height, Level { points, nodes, skeleton, interface, ranks, bytes }) in
            levels.into_iter().enumerate()
        {
            for count in [points, nodes, skeleton, interface, ranks.transfer, ranks.hss, ranks.modes] {
                let _ = write!(text, "{count:>10}");
            }
            let seconds = self.seconds.get(height).map_or("-".into(), |seconds| format!("{seconds:.2}"));
            let _ = writeln!(text, "{:>10.1}{seconds:>10}", bytes as f64 / 1e6);
        }
        text
    }
}
