//! What depends on the kernel and the boxes alone: skeletons, interfaces and the kernel's blocks on them.

pub mod general;
pub mod grid;
mod interface;
mod interpolation;
mod loads;

use dense::{Matrix, Scalar, mul};

pub use interface::Interface;
pub use interpolation::Interpolation;

use crate::error::Result;
use crate::hss1d::Hss;
use loads::Loads;

/// How a merge keeps its matrices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Form {
    /// All are dense.
    #[default]
    Dense,
    /// `T` and `W` have low rank, and `S` is dense.
    LowRank,
    /// `S` is an HSS matrix as well.
    Compressed,
}

/// Where one form gives way to the next.
#[derive(Clone, Copy)]
pub struct Crossover {
    /// The most skeleton points, of both halves together, in a merge of the dense form.
    pub dense: usize,
    /// The same for the low-rank form.
    pub low_rank: usize,
    /// The most points that the low-rank form pivots among. That shortens a skeleton, at a cubic cost.
    pub pivoted: usize,
    /// The most points in a dense block of `G` and `Z`, beyond the dense form.
    pub interface: usize,
    /// The most modes that the largest box may pass to its surroundings, for `S` to be kept in low rank.
    pub modes: usize,
}

impl Crossover {
    /// Where each form is fastest.
    pub const AUTO: Self = Self { dense: 120, low_rank: 4500, pivoted: 500, interface: 3200, modes: 900 };
    /// No HSS matrices.
    pub const DENSE_BLOCK: Self =
        Self { low_rank: usize::MAX, interface: usize::MAX, modes: 0, ..Self::AUTO };
    /// HSS matrices as soon as they are smaller than dense ones.
    pub const COMPRESSED_BLOCK: Self = Self { low_rank: 1200, interface: 600, ..Self::AUTO };

    /// Where `G` is applied but never inverted, its HSS form pays sooner. That holds in the compressed matrix,
    /// which has no `S` and so no modes, and between weakly coupled boxes.
    pub fn for_products(self) -> Self {
        let interface = if self.interface == usize::MAX { self.interface } else { self.interface.min(1200) };
        Self { interface, modes: 0, ..self }
    }

    fn form(self, points: usize) -> Form {
        match points {
            _ if points <= self.dense => Form::Dense,
            _ if points <= self.low_rank => Form::LowRank,
            _ => Form::Compressed,
        }
    }
}

/// The threshold for each of the points along a strip. Their errors are alike and add up, so on a long
/// strip each must be smaller.
pub fn along_strip(threshold: f64, points: usize) -> f64 {
    const SHORT: f64 = 400.0;
    threshold / (points as f64 / SHORT).sqrt().max(1.0)
}

/// What the solve needs to know of a shape.
pub struct Shape<T: Scalar> {
    /// `R`: from a leaf's points, or the skeletons of both halves, to this box's skeleton.
    pub interpolation: Interpolation<T>,
    pub interface: Option<Interface<T>>,
}

impl<T: Scalar> Shape<T> {
    /// The echo's rank is below that of `T`, and the search for it needs some probes to spare.
    fn probes_needed(&self) -> usize {
        self.interface
            .as_ref()
            .map_or(0, |interface| (interface.points() + 8).min(3 * self.interpolation.links() / 2 + 32))
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + self.interpolation.bytes() + self.interface.as_ref().map_or(0, Interface::bytes)
    }
}

/// What is known of a weakly coupled box.
pub struct Weights<T> {
    /// A sketch of the kernel between the outside and the skeleton.
    pub sketch: Matrix<T>,
    /// About how many modes the box passes to its surroundings.
    pub modes: usize,
    /// Whether they are so few that low rank pays even where each box needs a basis of its own.
    pub few: bool,
}

/// What only the factorization needs.
pub struct Block<T: Scalar> {
    pub form: Form,
    /// A leaf's `K`, or the sibling block `G` on the interface.
    pub kernel: Hss<T>,
    /// Fields on the halves' skeletons, from random densities outside the box.
    pub probes: Matrix<T>,
    pub weights: Option<Weights<T>>,
    /// The error allowed in the scattering matrices that meet in this box.
    pub scattering_threshold: f64,
}

impl<T: Scalar> Block<T> {
    pub fn dense(kernel: Matrix<T>) -> Self {
        Self {
            form: Form::Dense,
            kernel: Hss::leaf(kernel),
            probes: Matrix::zeros(0, 0),
            weights: None,
            scattering_threshold: 0.0,
        }
    }

    /// Makes the probes of a weakly coupled box. The modal form needs none, so they wait for this call.
    pub fn draw_probes(&mut self, shape: &Shape<T>) {
        if let Some(Weights { sketch, .. }) = &self.weights {
            let count = sketch.nrows().min(shape.probes_needed());
            let densities = Matrix::random(sketch.nrows(), count, &mut dense::random(0));
            self.probes = shape.interpolation.extend(mul(sketch.t(), densities.view()).view());
        }
    }

    pub fn bytes(&self) -> usize {
        self.kernel.bytes()
            + self.probes.bytes()
            + self.weights.as_ref().map_or(0, |weights| weights.sketch.bytes())
    }
}

/// Is handed each kind of box in turn, by height, with its shape and its block. An error stops the work.
pub type Sink<'a, T> = &'a mut dyn FnMut(Shape<T>, Block<T>) -> Result<()>;
