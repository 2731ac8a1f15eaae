//! What a thread needs before its first product.

use std::sync::Mutex;

use crate::{Matrix, mul};

/// faer's first large product on a thread takes twice the size of the last cache, and aborts if it cannot.
/// This makes that product now, if there is room for it.
pub fn prepare_thread() -> bool {
    static TURN: Mutex<()> = Mutex::new(());
    let listed =
        std::fs::read_to_string("/sys/devices/system/cpu/cpu0/cache/index3/size").unwrap_or_default();
    let cache_bytes = listed.trim().trim_end_matches('K').parse().map_or(64 << 20, |kib: usize| kib << 10);
    let _turn = TURN.lock();
    let mut trial = Vec::<u8>::new();
    let fits = trial.try_reserve_exact(2 * cache_bytes + (16 << 20)).is_ok();
    drop(std::hint::black_box(trial));
    if fits {
        let square = Matrix::<f64>::identity(64);
        mul(square.view(), square.view());
    }
    fits
}
