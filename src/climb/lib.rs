//! Factoring all boxes: sorting them into classes, and the climb from the leaves to the root, in either recursion.

mod classes;
mod modal;
mod ranks;
mod waiting;
mod walk;

use dense::Scalar;
use factor::forms::{Node, Reduced, Remainder, Stage};
use factor::recursion::Hierarchy;
use runtime::Job;
use runtime::error::Result;
use skeleton::Block;

pub use classes::{Class, classify};
pub use ranks::CrownBox;
pub use walk::{Directions, Route};

use modal::Families;
use walk::Climb;

pub struct Elimination<'a, T: Scalar> {
    pub job: &'a Job<'a>,
    pub route: Route<'a, T>,
    /// By kind. On a grid they are freed on the way.
    pub blocks: &'a mut Vec<Block<T>>,
    pub crown_box: Option<CrownBox<T>>,
}

impl<T: Scalar> Elimination<'_, T> {
    #[inline(never)]
    pub fn scattering(self) -> Result<Hierarchy<T, Node<T>>> {
        // The general path goes on to use the blocks as its compressed matrix.
        let is_on_grid = self.route.frame.order.is_none();
        self.run(|climb| {
            // Only a coarse factor has single precision, and that has no modes.
            let families = if T::IS_SINGLE { Families::none() } else { Families::climb(climb)? };
            if is_on_grid {
                climb.hand_over_blocks();
            }
            climb.run(&|class| families.scattering(climb, class))
        })
    }

    #[inline(never)]
    pub fn pivoted(self) -> Result<Hierarchy<T, Stage<T>>> {
        self.run(|climb| climb.run::<Reduced<T>>(&|_| None))
    }

    /// Factors the boxes of the frame by `work`, and then those of its crown.
    fn run<R: Remainder<T>>(
        self,
        work: impl FnOnce(&mut Climb<T, R::Node>) -> Result<Option<R>>,
    ) -> Result<Hierarchy<T, R::Node>> {
        let Self { job, route, blocks, crown_box } = self;
        let Route { frame, symmetric, packed, .. } = route;
        frame.together(|| {
            let mut climb = Climb::new(job, route, blocks);
            let remainder = work(&mut climb)?;
            let mut hierarchy = climb.finish();
            if let Some(crown) = &frame.crown {
                job.budget.release(blocks.drain(..).map(|block| block.bytes()).sum());
                hierarchy.merge = ranks::eliminate(crown, job, remainder, crown_box, symmetric, packed);
            }
            Ok(hierarchy)
        })
    }
}

dense::instances!(for T in [f64, dense::Complex] {
    Elimination::<T>::pivoted,
    Elimination::<T>::scattering,
    Elimination::<T::Single>::scattering,
    classify::<T>,
    classify::<T::Single>,
});
