//! The walks over the tree: sorting boxes into classes, the climb that factors them, and the passes that apply
//! them. What happens in each box is the affair of its form.

mod classes;
mod climb;
mod elimination;
mod frame;
mod hierarchy;
mod modal;
mod passes;
mod pivoted;
mod ranks;
mod report;
mod waiting;

pub use classes::{Class, classify};
pub use climb::{Directions, Route};
pub use elimination::Elimination;
pub use frame::Frame;
pub use hierarchy::{Hierarchy, Link};
pub use ranks::{Crown, CrownBox, Merge};
