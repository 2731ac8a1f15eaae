//! Factoring the crown: the boxes above the subtrees of the ranks.

use dense::Scalar;
use factor::forms::{Eliminated, Kept, Remainder, Step};
use factor::recursion::{Crown, Merge};
use runtime::Job;
use runtime::error::Result;
use skeleton::{Block, Shape};

use super::walk::{Directions, singular};

/// The box of the crown that a rank is to merge.
pub struct CrownBox<T: Scalar> {
    pub shape: Shape<T>,
    pub block: Block<T>,
    pub directions: Directions,
}

/// Factors the crown, from the `remainder` of this rank's subtree. Returns this rank's box there.
pub fn eliminate<T: Scalar, R: Remainder<T>>(
    crown: &Crown,
    job: &Job,
    remainder: Option<R>,
    mut own: Option<CrownBox<T>>,
    symmetric: bool,
    packed: bool,
) -> Option<Box<Merge<T, R::Node>>> {
    let mut merged = None;
    let mut merge = |halves: [R; 2]| -> Result<R> {
        let CrownBox { shape, mut block, directions } = own.take().expect("the rank has a box in its round");
        let window = crown.merged.unwrap_or_default();
        block.draw_probes(&shape);
        job.budget.expect(directions.merge_bytes, "merging two boxes")?;
        let thresholds = directions.thresholds;
        let step = Step { outward: &shape.interpolation, block: &block, thresholds, symmetric, packed };
        let Eliminated { node, det, remainder } = (shape.interface.as_ref())
            .and_then(|interface| R::merge(&step, interface, halves))
            .ok_or_else(|| singular(window.area(), window.corner[0] + crown.grid[0] * window.corner[1]))?;
        job.budget.charge(node.bytes(), "the factor")?;
        merged = Some(Box::new(Merge { area: window.area(), shape, node, det }));
        Ok(remainder)
    };
    crown.ascend(remainder, &mut |halves| merge(halves).unwrap_or_else(|error| error.unwind()));
    merged
}
