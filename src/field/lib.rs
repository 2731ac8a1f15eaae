//! Fields away from the unknowns: sums of the kernel between the unknowns and other points.
//!
//! Nothing here needs a factor, and every result is linear in the charges. So the field of a grid is the sum
//! of the fields of its parts, each taken as a grid of its own.

mod accuracy;
mod boxes;
mod checked;
mod direct;
mod far;
mod meter;
mod part;
mod potential;
mod samples;
mod skeletons;
mod sum;
mod targets;
mod treecode;

pub use far::far_field;
pub use potential::{point_sources, potential};
pub use sum::Sum;
pub use targets::{check_apart, check_finite};

/// Entries in one call of the kernel: enough to hide the call, few enough to stay in the cache.
const BLOCK: usize = 1 << 15;

type Point = [f64; 2];

/// Whether a [`Sum`] or its transpose is applied.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    ToTargets,
    ToUnknowns,
}

/// The items at the given places.
fn select<V: Copy>(items: &[V], places: &[usize]) -> Vec<V> {
    dense::collect(places.iter().map(|&i| items[i]))
}

dense::instances!(for T in [f64, dense::Complex] {
    Sum::<T>::apply,
    far_field::<T>,
    potential::<T>,
});
dense::instances!(for T in [dense::Complex] {
    point_sources::<T>
});
