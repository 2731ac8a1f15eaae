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
mod potential;
mod ranks;
mod skeletons;
mod targets;
mod treecode;

use dense::{Matrix, Scalar};

pub use far::far_field;
pub use potential::{point_sources, potential};
pub use targets::{check_apart, check_finite};

use operator::{BlockFn, Callback, Coefficient};
use runtime::Job;
use runtime::error::Result;
use team::Team;
use tree::Geometry;

/// Entries in one call of the kernel: enough to hide the call, few enough to stay in the cache.
const BLOCK: usize = 1 << 15;

type Point = [f64; 2];

/// The matrix `K(targets, unknowns) diag(c)`.
#[derive(Clone, Copy)]
pub struct Sum<'a, T> {
    pub job: &'a Job<'a>,
    /// Each rank has some of the unknowns, and all of the targets.
    pub team: &'a Team,
    /// That of this rank's unknowns.
    pub geometry: &'a Geometry,
    pub kernel: &'a Callback<BlockFn<f64, T>>,
    /// Whether the kernel is built in, and so cheap.
    pub built_in: bool,
    pub c: &'a Coefficient<T>,
    /// `dim` by their number.
    pub targets: &'a [f64],
    pub tolerance: f64,
}

/// Whether a [`Sum`] or its transpose is applied.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    ToTargets,
    ToUnknowns,
}

impl<T: Scalar> Sum<'_, T> {
    fn target_count(&self) -> usize {
        self.targets.len() / self.geometry.dim()
    }

    /// `K(targets, sources)`.
    fn block(&self, targets: &[f64], sources: &[f64]) -> Result<Matrix<T>> {
        if targets.is_empty() || sources.is_empty() {
            let dim = self.geometry.dim();
            return Ok(Matrix::zeros(targets.len() / dim, sources.len() / dim));
        }
        self.kernel.session(self.job, || self.kernel.block(self.geometry.dim(), targets, sources))
    }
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
