//! A periodic kernel at any offset, from its values within half a period.

use dense::Scalar;
use tree::Grid;

use super::BlockFn;

/// Moves each target to its image that is nearest to the source, and multiplies the values by what that gains.
pub fn wrapped<T: Scalar>(kernel: Box<BlockFn<f64, T>>, grid: Grid) -> Box<BlockFn<f64, T>> {
    Box::new(move |targets, sources, out| {
        let (targets, sources) = (targets.as_chunks::<2>().0, sources.as_chunks::<2>().0);
        let rows = grid.components * targets.len();
        let turns = |target: [f64; 2], source: [f64; 2]| {
            grid.nearest_image([target[0] - source[0], target[1] - source[1]]).0
        };
        // Sources that move all targets alike share a call.
        let runs =
            sources.chunk_by(|&a, &b| targets.iter().all(|&target| turns(target, a) == turns(target, b)));
        let mut out = out;
        for run in runs {
            let block;
            (block, out) = out.split_at_mut(rows * grid.components * run.len());
            let all_turns = dense::collect(targets.iter().map(|&target| turns(target, run[0])));
            let moved = targets.iter().zip(&all_turns).map(|(target, turns)| {
                [0, 1].map(|axis| target[axis] - turns[axis] * grid.period_length(axis).unwrap_or(0.0))
            });
            let status = kernel(dense::collect(moved).as_flattened(), run.as_flattened(), block);
            if status != 0 {
                return status;
            }
            for (target, &turns) in all_turns.iter().enumerate().filter(|(_, turns)| **turns != [0.0; 2]) {
                let factor = T::from_complex(grid.factor(turns));
                for column in block.chunks_mut(rows) {
                    column[target * grid.components..][..grid.components]
                        .iter_mut()
                        .for_each(|value| *value *= factor);
                }
            }
        }
        0
    })
}
