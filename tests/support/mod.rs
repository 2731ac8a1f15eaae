//! What the tests and the benchmarks share: test matrices, and a safe wrapper of the C interface.
#![allow(dead_code, reason = "each program that includes this uses a part of it")]

pub mod cases;
pub mod drawn;
pub mod everyday;
pub mod handle;
pub mod media;
pub mod scene;
pub mod series;
pub mod systems;
pub mod truth;
