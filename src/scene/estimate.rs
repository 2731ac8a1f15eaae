//! The error of the finest of a series of grids, from the changes between them.
//!
//! Each grid is finer than the last by half. An error of order `p` in the spacing is then the last change over `1.5ᵖ − 1`.
//! Even at first order that is only twice the change. So the change itself is a safe estimate, and it is reduced only
//! when two changes have shown a higher order.

/// Each grid's spacing over the next one's, at least.
pub const REFINEMENT: f64 = 1.5;
/// The share of the change within the medium that counts. See [`super::witness`].
const INTERIOR: f64 = 0.25;
/// Two grids can agree by chance. So a change counts as no less than the one before, reduced at the best order, but as no
/// more than this multiple of itself.
const LUCK: f64 = 4.0;

/// How the errors of a kind of grid fall with its spacing.
#[derive(Clone, Copy)]
pub struct Orders {
    /// At a smooth interface.
    pub best: f64,
    /// The highest that an estimate relies on. Corners have it too.
    trusted: f64,
}

impl Orders {
    pub const FILTERED: Self = Self { best: 5.0, trusted: 3.0 };
    pub const TENSOR: Self = Self { best: 3.0, trusted: 2.0 };
    pub const NINE_POINT: Self = Self { best: 2.0, trusted: 1.0 };
}

/// The relative changes from the grid before.
#[derive(Clone, Copy)]
pub struct Change {
    pub result: f64,
    pub interior: f64,
}

impl Change {
    pub fn size(&self) -> f64 {
        self.result.max(INTERIOR * self.interior)
    }
}

pub fn estimate(last: Change, before: Option<Change>, orders: Orders) -> f64 {
    let Some(before) = before else { return LUCK * last.size() };
    let change = (before.size() / REFINEMENT.powf(orders.best)).min(LUCK * last.size()).max(last.size());
    let gain = REFINEMENT.powf(orders.trusted).min(before.size() / last.size());
    change / (gain - 1.0).max(1.0)
}
