//! The tree of a factor's nodes, and the passes that apply it. What happens in each box is the affair of its form.

mod frame;
mod hierarchy;
mod passes;
mod pivoted;
mod ranks;
mod report;

pub use frame::Frame;
pub use hierarchy::{Hierarchy, Link};
pub use ranks::{Crown, Merge};
