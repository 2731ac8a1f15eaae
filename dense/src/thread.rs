//! What a thread needs before its first product.

use std::sync::Mutex;

use crate::{Matrix, has_room, mul};

/// faer's x86 kernels pack their operands into two panels, each the size of the last cache. As this crate
/// builds them, they do not measure that cache, but take it to be 2 MB.
const PACKING_BYTES: usize = 2 * (2 << 20);
/// For the alignment of the panels, the operands below, and the allocator's own padding.
const MARGIN: usize = 1 << 20;

/// faer's first large product on a thread allocates that thread's packing buffer, and aborts if it cannot.
/// This makes that product now, if there is room for it.
pub fn prepare_thread() -> bool {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock();
    let fits = has_room(PACKING_BYTES + MARGIN);
    if fits {
        let square = Matrix::<f64>::identity(64);
        mul(square.view(), square.view());
    }
    fits
}
