//! Skeletons on a grid with a translation-invariant kernel, where boxes of one kind share everything.

mod coupling;
mod pilot;
mod policy;
mod proxy;
mod shapes;
mod weights;

use dense::Scalar;
use rayon::prelude::*;

pub use pilot::Pilot;
pub use policy::{ModeCount, Policy, Weakness};

use super::{Shape, Sink};
use crate::error::Result;
use crate::operator::Table;
use crate::tree::{BoxKind, Boxes, Grid};
use proxy::Sampler;
use shapes::Builder;

/// Builds each kind of box, with errors of about `threshold` in `K`. `strength` is the largest `|b c / a|`.
/// `known` has the shapes of an earlier call with the same boxes and policy, or is empty.
pub fn skeletonize<T: Scalar>(
    grid: &Grid,
    boxes: &Boxes,
    table: &Table<T>,
    [threshold, strength]: [f64; 2],
    policy: &dyn Policy,
    known: &[Shape<T>],
    sink: Sink<T>,
) -> Result<()> {
    let sampler = Sampler { bounds_charges: policy.bounds_charges(), ..Sampler::new(grid, table, threshold) };
    let column_norm = table.column_norm();
    let builder = |kind: &BoxKind| {
        let sampler = Sampler { threshold: threshold * policy.slack(kind.area()), ..sampler };
        Builder { boxes, sampler, strength, policy, column_norm }
    };
    let mut skeletons = vec![];
    for level in boxes.kinds.chunk_by(|a, b| a.height == b.height) {
        let done: Vec<_> = level
            .par_iter()
            .enumerate()
            .map(|(i, kind)| builder(kind).build(kind, &skeletons, known.get(skeletons.len() + i)))
            .collect();
        for (skeleton, shape, block) in done {
            skeletons.push(skeleton);
            sink(shape, block)?;
        }
    }
    Ok(())
}
