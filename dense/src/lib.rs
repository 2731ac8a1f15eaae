//! Dense real and complex matrices: storage, products, LU and rank-revealing QR.
//!
//! This is a crate of its own so that faer's kernels are compiled once, for each scalar type,
//! and not again at every change to the solver.
//!
//! Large operations split themselves over the rayon pool that they are called from. Where they split
//! depends on the sizes alone, so the bits of a result do not depend on the scheduling.

mod entry;
mod halt;
mod householder;
mod instances;
mod interpolative;
mod kernels;
mod lanes;
mod loops;
mod lu;
mod matrix;
pub mod parallel;
mod product;
mod qr;
mod scalar;
mod sketch;
mod square;
mod thin;
mod thread;
mod update;
mod vectors;

pub use entry::{Entry, prefetch_slice};
pub use faer::reborrow::{Reborrow, ReborrowMut};
pub use faer::{MatMut, MatRef};
pub use halt::{Halt, checkpoint, collect, has_room, room, watch, zeros};
pub use instances::sort_indices;
pub use interpolative::Interpolative;
pub use lanes::Lanes;
pub use lu::{LogDet, Lu, solve};
pub use matrix::{Matrix, column, columns, reciprocals};
pub use parallel::join;
pub use product::{add_mul, add_square_mul, adjoint_mul, block_diagonal_mul, mul, project_out, sub_mul};
pub use qr::PivotedQr;
pub use scalar::{Complex, Complex32, Scalar, dot, norm};
pub use sketch::Mix;
pub use square::Square;
pub use thread::prepare_thread;
pub use vectors::{
    add_scaled_entries, lengths, multiply_entries, multiply_entries_backwards, scale_entries, zip_entries,
};

/// The seeded generator behind every random choice.
pub type Random = rand::rngs::Xoshiro256PlusPlus;

/// A generator that gives the same numbers for the same seed.
pub fn random(seed: u64) -> Random {
    rand::SeedableRng::seed_from_u64(seed)
}
