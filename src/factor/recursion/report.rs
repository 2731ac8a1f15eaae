//! Sizes, ranks and times of a factor, level by level.

use std::fmt::Write;

use dense::Scalar;
use skeleton::{Interface, Shape};

use super::{Hierarchy, Merge};
use crate::forms::{Kept, Ranks};

#[derive(Clone, Default)]
struct Level {
    points: usize,
    nodes: usize,
    skeleton: usize,
    interface: usize,
    ranks: Ranks,
    bytes: usize,
}

impl Level {
    fn add_kind<T: Scalar>(&mut self, area: usize, shape: &Shape<T>, bytes: usize) {
        self.points = self.points.max(area);
        self.skeleton = self.skeleton.max(shape.interpolation.outputs());
        self.interface = self.interface.max(shape.interface.as_ref().map_or(0, Interface::points));
        self.bytes += shape.bytes() + bytes;
    }

    fn add_node(&mut self, Ranks { transfer, hss, modes }: Ranks) {
        self.nodes += 1;
        self.ranks.transfer = self.ranks.transfer.max(transfer);
        self.ranks.hss = self.ranks.hss.max(hss);
        self.ranks.modes = self.ranks.modes.max(modes);
    }
}

impl<T: Scalar, N: Kept> Hierarchy<T, N> {
    /// A table with a line for each level, from the leaves up.
    pub fn report(&self) -> String {
        let kinds = &self.frame.boxes.kinds;
        let mut levels = vec![Level::default(); self.frame.boxes.heights()];
        for ((kind, shape), bytes) in kinds.iter().zip(&self.frame.shapes).zip(self.bytes_by_kind()) {
            levels[kind.height].add_kind(kind.area(), shape, bytes);
        }
        for (link, node) in self.links.iter().zip(&self.nodes) {
            levels[kinds[link.kind].height].add_node(node.ranks());
        }
        if let Some(Merge { area, shape, node, .. }) = self.merge.as_deref() {
            let mut level = Level::default();
            level.add_kind(*area, shape, node.bytes());
            level.add_node(node.ranks());
            levels.push(level);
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
