//! Planning FFTs within the memory that there is.
//!
//! rustfft and realfft allocate a plan's twiddle factors with `Vec`, which aborts if it fails. A plan is as
//! large as the line that it transforms, so on a thin grid the plans outweigh the data.

use dense::Complex;

use crate::runtime::Budget;

/// The most that planning both directions of a transform of each length takes. Each direction keeps a twiddle
/// factor for each point, and some algorithms take twice that while they plan.
pub fn planning_bytes(lengths: [usize; 2]) -> usize {
    3 * (lengths[0] + lengths[1]) * size_of::<Complex>()
}

/// Unwinds with a memory error unless those plans can be made now. Call it just before making them.
pub fn ensure_room(lengths: [usize; 2]) {
    let bytes = planning_bytes(lengths);
    Budget::new(None).expect(bytes, "the plans of the FFT").unwrap_or_else(|error| error.unwind());
}
