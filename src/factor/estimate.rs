//! The memory that a factorization will take, from the sizes of its skeletons.

use dense::Scalar;

use super::path::Recursion;
use crate::skeleton::{Block, Form, Interface, Shape};

/// The vectors that the self-check holds at once.
const CHECK_VECTORS: usize = 8;
/// The scalars for each row of an HSS matrix, with the low-rank terms that update it.
const HSS_ROW: usize = 2000;
/// What the allocator and a node's own fields add to each box.
const OVERHEAD: usize = 400;

pub fn check_bytes<T>(unknowns: usize) -> usize {
    CHECK_VECTORS * unknowns * size_of::<T>()
}

/// What the factor keeps for one box. Only the rank of the echo is a guess.
pub fn node_bytes<T: Scalar>(
    shape: &Shape<T>,
    block: &Block<T>,
    symmetric: bool,
    recursion: Recursion,
) -> usize {
    let (ways, r) = (if symmetric && recursion != Recursion::Recut { 1 } else { 2 }, &shape.interpolation);
    if recursion == Recursion::Pivoted {
        let (pivots, points) = (r.dropped.len(), shape.interface.as_ref().map_or(0, Interface::points));
        let scalars = pivots * (pivots + 4 * r.outputs()) + points * r.inputs / 2;
        return 4 * OVERHEAD + block.kernel.bytes() + scalars * size_of::<T>();
    }
    let Some(interface) = &shape.interface else { return OVERHEAD + block.kernel.bytes() };
    let feedback = match block.form {
        Form::Dense => interface.points() * r.inputs / 2,
        _ => (interface.points() + r.outputs()) * r.links().min(interface.points()) / 2,
    };
    OVERHEAD + block.kernel.bytes() * ways / 2 + ways * feedback * size_of::<T>()
}

/// What one merge holds while it runs.
pub fn merge_bytes<T: Scalar>(shape: &Shape<T>, block: &Block<T>, recursion: Recursion) -> usize {
    let points = shape.interpolation.inputs;
    let per_point = match block.form {
        _ if recursion == Recursion::Pivoted => 10 * points,
        Form::Dense => 4 * points,
        Form::LowRank => 2 * points,
        Form::Compressed => HSS_ROW.min(2 * points),
    };
    points * per_point * size_of::<T>() + 2 * block.kernel.bytes()
}
