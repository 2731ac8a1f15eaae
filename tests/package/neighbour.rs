//! Someone else's Rust library, which brings its own standard library and unwinding tables.

#[unsafe(no_mangle)]
pub extern "C" fn neighbour() -> bool {
    std::panic::catch_unwind(|| println!("{:?}", std::env::args())).is_ok()
}
