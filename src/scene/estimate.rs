//! The error of the finest of a series of grids, from the changes between them.
//!
//! The grids are the *rungs* of a ladder, each finer than the last by half. An error of order `p` in the spacing is then
//! the last change over `1.5ᵖ − 1`. Even at first order that is only twice the change. So the change itself is a safe
//! estimate, and it is reduced only when two changes have shown a higher order. Rungs far below the last may be skipped.

/// Each rung's spacing over the next one's, at least.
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
    /// What stands for [`LUCK`] once there are two changes. Nodes that follow an interface make the error jump about.
    luck: f64,
}

impl Orders {
    pub const FILTERED: Self = Self { best: 5.0, trusted: 3.0, luck: LUCK };
    pub const TENSOR: Self = Self { best: 3.0, trusted: 2.0, luck: LUCK };
    pub const NINE_POINT: Self = Self { best: 2.0, trusted: 1.0, luck: 2.0 * LUCK };
}

/// The relative changes from the grid before.
#[derive(Clone, Copy)]
pub struct Change {
    pub result: f64,
    pub interior: f64,
    /// The steps up the ladder from that grid.
    pub rungs: i32,
}

impl Change {
    pub fn size(&self) -> f64 {
        self.result.max(INTERIOR * self.interior)
    }

    /// The part of that which its last step has made, if the error has fallen at that `order`.
    fn in_last_step(&self, order: f64) -> f64 {
        let gain = REFINEMENT.powf(order);
        self.size() * (gain - 1.0) / (gain.powi(self.rungs) - 1.0)
    }
}

pub fn estimate(last: Change, before: Option<Change>, orders: Orders) -> f64 {
    let (Some(before), 1) = (before, last.rungs) else { return LUCK * last.size() };
    let expected = before.size() / REFINEMENT.powf(orders.best);
    let change = expected.min(orders.luck * last.size()).max(last.size());
    // The error may have fallen very quickly over a skipped rung. That must not pass for the order of the last step.
    let gain = REFINEMENT.powf(orders.trusted).min(before.in_last_step(orders.best + 1.0) / last.size());
    change / (gain - 1.0).max(1.0)
}

/// The fewest steps after which the estimate is expected to reach the `accuracy`, if the rung below is known then.
pub fn steps_to(accuracy: f64, last: Change, before: Option<Change>, orders: Orders) -> f64 {
    let seen =
        before.map_or(0.0, |before| (before.size() / last.size()).log(REFINEMENT) / f64::from(before.rungs));
    let order = seen.clamp(orders.best, 2.0 * orders.best);
    let expected = last.in_last_step(order) / (REFINEMENT.powf(orders.trusted) - 1.0).max(1.0);
    ((expected / accuracy).log(REFINEMENT) / order).ceil()
}
