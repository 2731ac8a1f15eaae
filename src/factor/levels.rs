//! Sizes, ranks and times of a factor, level by level.

use std::fmt::Write;

use dense::Scalar;

use super::hierarchy::Hierarchy;

#[derive(Clone, Default)]
struct Level {
    points: usize,
    nodes: usize,
    skeleton: usize,
    interface: usize,
    modes: usize,
    echo_rank: usize,
    hss_rank: usize,
    bytes: usize,
}

/// A table with a line for each level, from the leaves up. `seconds` are those of each level, if known.
pub fn report<T: Scalar>(inverse: &Hierarchy<T>, seconds: &[f64]) -> String {
    let kinds = &inverse.frame.boxes.kinds;
    let mut levels = vec![Level::default(); kinds[kinds.len() - 1].height + 1];
    for (number, (kind, shape)) in kinds.iter().zip(&inverse.frame.shapes).enumerate() {
        let level = &mut levels[kind.height];
        level.points = level.points.max(kind.area());
        level.skeleton = level.skeleton.max(shape.interpolation.outputs());
        level.interface =
            level.interface.max(shape.interface.as_ref().map_or(0, |interface| interface.points()));
        level.bytes += shape.bytes();
        if let Some(modes) = inverse.modes(number) {
            level.modes = level.modes.max(modes.count());
            level.hss_rank = level.hss_rank.max(modes.hss_rank());
            level.bytes += modes.bytes();
        }
    }
    for (link, node) in inverse.links.iter().zip(&inverse.nodes) {
        let level = &mut levels[kinds[link.kind].height];
        level.nodes += 1;
        level.echo_rank = level.echo_rank.max(node.echo_rank());
        level.hss_rank = level.hss_rank.max(node.block.max_rank());
        level.bytes += node.bytes();
    }
    let mut text = String::from(
        "    points  factored  skeleton interface echo rank  HSS rank     modes        MB  thread s\n",
    );
    for (height, level) in levels.iter().enumerate() {
        for count in [
            level.points,
            level.nodes,
            level.skeleton,
            level.interface,
            level.echo_rank,
            level.hss_rank,
            level.modes,
        ] {
            let _ = write!(text, "{count:>10}");
        }
        let seconds = seconds.get(height).map_or("-".into(), |seconds| format!("{seconds:.2}"));
        let _ = writeln!(text, "{:>10.1}{seconds:>10}", level.bytes as f64 / 1e6);
    }
    text
}
