//! How a product enters its destination.

#[derive(Clone, Copy)]
pub struct Update {
    pub sign: f64,
    pub overwrite: bool,
    pub conjugate_left: bool,
}

impl Update {
    pub const REPLACE: Self = Self { sign: 1.0, overwrite: true, conjugate_left: false };
    pub const ADD: Self = Self { overwrite: false, ..Self::REPLACE };
    pub const SUBTRACT: Self = Self { sign: -1.0, ..Self::ADD };
}
