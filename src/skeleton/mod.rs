//! What depends on the shape of a box alone: its skeleton, its interface and its blocks of the kernel.

mod coupling;
mod interface;
mod interpolation;
mod proxy;
mod shapes;

use dense::Scalar;
use rayon::prelude::*;

pub use interface::Interface;
pub use interpolation::Interpolation;

use crate::hss1d::Hss;
use crate::operator::Table;
use crate::tree::{Boxes, Grid};
use proxy::Sampler;
use shapes::Builder;

/// About how many points a strip condenses to, as seen from a region that touches only its ends.
const CONDENSED_GUESS: usize = 96;

/// Where dense blocks give way to compressed ones.
#[derive(Clone, Copy)]
pub struct Crossover {
    /// The most skeleton points, of both halves together, in a dense merge.
    pub skeleton: usize,
    /// The most points in a leaf of a compressed interface.
    pub interface: usize,
}

/// What the solve needs to know of a shape.
pub struct Shape<T> {
    /// `R`: from a leaf's points, or the skeletons of both halves, to this box's skeleton.
    pub interpolation: Interpolation<T>,
    pub interface: Option<Interface<T>>,
}

impl<T: Scalar> Shape<T> {
    pub fn bytes(&self) -> usize {
        let sides = self.interface.iter().flat_map(|interface| &interface.sides);
        self.interpolation.bytes()
            + sides.map(|side| side.bytes() + size_of_val(&side.kept[..])).sum::<usize>()
    }
}

/// What only the factorization needs.
pub struct Block<T: Scalar> {
    /// A leaf's `K`, or the sibling block `G` on the interface.
    pub kernel: Hss<T>,
    /// The error allowed in the scattering matrices that meet in this box.
    pub scattering_threshold: f64,
}

/// The shape and the block of each kind of box, with errors of about `threshold` in `K`.
pub fn skeletonize<T: Scalar>(
    grid: &Grid,
    boxes: &Boxes,
    table: &Table<T>,
    threshold: f64,
    crossover: Crossover,
) -> (Vec<Shape<T>>, Vec<Block<T>>) {
    let spacing = [1.0, grid.spacing[1] / grid.spacing[0]];
    let builder = Builder {
        boxes,
        sampler: Sampler { table, spacing, threshold },
        crossover,
        column_norm: table.column_norm(),
    };
    let mut skeletons = vec![];
    let mut built = (vec![], vec![]);
    for level in boxes.kinds.chunk_by(|a, b| a.height == b.height) {
        let done: Vec<_> = level.par_iter().map(|kind| builder.build(kind, &skeletons)).collect();
        for (skeleton, shape, block) in done {
            skeletons.push(skeleton);
            built.0.push(shape);
            built.1.push(block);
        }
    }
    built
}
