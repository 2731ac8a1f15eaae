//! What depends on the kernel and the boxes alone: skeletons, interfaces and the kernel's blocks on them.

mod charges;
pub mod general;
pub mod grid;
mod interface;
mod interpolation;
mod stored;

use dense::{Matrix, Scalar, mul};

pub use interface::Interface;
pub use interpolation::Interpolation;

use hss1d::Hss;
use runtime::error::Result;

use charges::Charges;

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
    /// A root whose block `G` is dense and has entries within its halves as well.
    Top,
}

/// The threshold for each of the points along a strip. Their errors are alike and add up, so on a long
/// strip each must be smaller.
pub fn along_strip(threshold: f64, points: usize) -> f64 {
    const SHORT: f64 = 400.0;
    threshold / (points as f64 / SHORT).sqrt().max(1.0)
}

/// What the solve needs to know of a shape.
#[derive(Clone)]
pub struct Shape<T: Scalar> {
    /// `R`: from a leaf's points, or the skeletons of both halves, to this box's skeleton.
    pub interpolation: Interpolation<T>,
    pub interface: Option<Interface<T>>,
}

impl<T: Scalar> Shape<T> {
    /// A copy in another precision.
    pub fn cast<U: Scalar>(&self) -> Shape<U> {
        let interface = self.interface.as_ref().map(|Interface { sides, order }| Interface {
            sides: sides.each_ref().map(Interpolation::cast),
            order: order.clone(),
        });
        Shape { interpolation: self.interpolation.cast(), interface }
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + self.interpolation.bytes() + self.interface.as_ref().map_or(0, Interface::bytes)
    }
}

/// What is known of a weakly coupled box.
#[derive(Clone)]
pub struct Weights<T: Scalar> {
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
    /// How much the kernel magnifies an error in the scattering matrices that meet in this box.
    pub gain: f64,
}

impl<T: Scalar> Block<T> {
    pub fn dense(kernel: Matrix<T>) -> Self {
        Self {
            form: Form::Dense,
            kernel: Hss::leaf(kernel),
            probes: Matrix::zeros(0, 0),
            weights: None,
            gain: 1.0,
        }
    }

    /// Leaves an empty one in its place.
    pub fn take(&mut self) -> Self {
        std::mem::replace(self, Self::dense(Matrix::zeros(0, 0)))
    }

    /// The block of `K / unit` in another precision, for a box with no modes and no HSS matrices.
    #[inline(never)]
    pub fn cast<U: Scalar>(self, unit: f64) -> Block<U> {
        let [kernel, probes] = [self.kernel.into_dense(), self.probes].map(|mut block| {
            block.scale(1.0 / unit);
            Matrix::cast(block.view())
        });
        Block { form: self.form, probes, ..Block::dense(kernel) }
    }

    /// Makes the probes of a weakly coupled box. The modal form needs none, so they wait for this call.
    pub fn draw_probes(&mut self, shape: &Shape<T>) {
        if let Some(Weights { sketch, .. }) = &self.weights {
            let points = shape.interface.as_ref().map_or(0, Interface::points);
            let count = sketch.nrows().min(shape.interpolation.probes_needed(points));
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

dense::instances!(for T in [f64, dense::Complex] {
    general::Builder::<T>::skeletonize,
    general::Builder::<T>::try_leaves,
    general::BalancedKernel::<T>::new,
    Block::<T>::cast::<T::Single>,
    grid::Pilot::new::<T>,
    grid::skeletonize::<T>,
});

// The passes spend much of their time in these.
dense::instances!(for T in [f64, dense::Complex] {
    Interpolation::<T::Single>::restrict::<T>,
    Interpolation::<T::Single>::restrict::<T::Single>,
    Interpolation::<T::Single>::restrict::<dense::Lanes<T>>,
    Interpolation::<T::Single>::add_extension::<T>,
    Interpolation::<T::Single>::add_extension::<T::Single>,
    Interpolation::<T::Single>::add_extension::<dense::Lanes<T>>,
});
