//! A direct solver for integral equations. `docs/code.md` is the map of this crate and of those below it.

pub mod ffi;
pub mod solver;

pub use runtime::error;
pub use {
    dense, factor, field, hss1d, iterative, operator, plan, runtime, scene, skeleton, storage, stream,
    survey, team, tree,
};
