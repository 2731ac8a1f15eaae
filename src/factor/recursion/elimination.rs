//! Factoring all boxes, in either recursion.

use dense::Scalar;
use runtime::Job;
use runtime::error::Result;
use skeleton::Block;

use super::climb::Climb;
use super::modal::Families;
use super::{CrownBox, Hierarchy, Route};
use crate::forms::{Node, Reduced, Remainder, Stage};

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
            let families = Families::climb(climb)?;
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
                hierarchy.merge = crown.eliminate(job, remainder, crown_box, symmetric, packed);
            }
            Ok(hierarchy)
        })
    }
}
