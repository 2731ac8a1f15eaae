//! Whether compression still pays. Work is counted in the flops of a large product, never by a clock, so the same
//! input gives the same factor.

use skeleton::Form;
use skeleton::general::{Next, Tally};

use crate::attempt::Recursion;
use crate::sizes::Sizes;

/// The flops that it costs to take a real entry from a callback, check it, scale it and use it once.
const ENTRY_FLOPS: f64 = 250.0;
/// An interpolative decomposition takes this many flops for each row, column and unit of rank.
const FIT_FLOPS: f64 = 12.0;
/// The rows of that, for each point of a box. Its interface and a second fit are counted in.
const FIT_ROWS: f64 = 2.2;
/// Eliminating a box takes this many flops for the cube of its points.
const SCATTERING_FLOPS: f64 = 3.0;
const PIVOTED_FLOPS: f64 = 9.0;
/// What a dense top keeps, for the square of its order: its LU, its kernel and its bases.
const TOP_KEPT: f64 = 2.5;
/// The entries that it handles on the way, for the same.
const TOP_COPIES: f64 = 5.0;
/// The flops that multiply its kernel by the bases of the boxes, for the square of its order and each point of a box.
const TOP_BASIS_FLOPS: f64 = 5.0;
/// The work of compression may reach this share of dense LU's. If it is given up then, the whole takes about
/// twice as long as LU.
const ALLOWED_SHARE: f64 = 0.7;
/// Up to this share, compression goes on for the memory that it saves, even where a dense top would be faster.
const SAVING_SHARE: f64 = 0.6;
/// Any matrix is allowed this many flops, which is dense LU at 1,800 unknowns.
const FREE_FLOPS: f64 = 4e9;
/// A level that keeps more than this share of its points has not compressed them.
const STALLED_SHARE: f64 = 0.88;
/// The share that boxes keep falls by about this much from level to level, down to the share in a plane.
const SHARE_STEP: f64 = 0.05;
const PLANE_SHARE: f64 = 0.7;
/// The last two levels have few neighbours, and each keeps this much of the share that the one below did.
const LAST_LEVELS_SHARE: f64 = 0.8;

/// The account of one factorization.
pub struct Account {
    unknowns: f64,
    /// What an entry costs beside a flop, which takes four times as long in complex arithmetic.
    entry: f64,
    /// Whether dense LU of the whole matrix is an option.
    may_abandon: bool,
    /// What the check of a compressed form will cost.
    check: f64,
    spent: f64,
    /// The flops to eliminate a box in this attempt, for the cube of its points.
    elimination: f64,
    /// What the boxes of this attempt will take to eliminate, and the scalars that they will keep.
    pending: f64,
    kept: f64,
}

/// What follows from the trial of a few leaves.
pub enum Trial {
    Compress,
    LargerLeaves,
    /// Dense LU would be faster.
    Abandon,
}

/// The points that are active after a level, and how it went.
#[derive(Clone, Copy)]
struct Level {
    points: f64,
    boxes: f64,
    share_kept: f64,
    /// The entries that were sampled for each point.
    samples: f64,
}

impl Level {
    fn after(tally: Tally, boxes: usize) -> Self {
        let inputs = tally.inputs.max(1) as f64;
        let boxes = boxes as f64;
        let points = tally.outputs as f64 * boxes / tally.boxes as f64;
        Self { points, boxes, share_kept: tally.share_kept(), samples: tally.entries as f64 / inputs }
    }
}

impl Account {
    /// The check reads `checked` entries.
    pub fn new(unknowns: usize, complex: bool, may_abandon: bool, checked: usize) -> Self {
        let entry = if complex { ENTRY_FLOPS / 2.0 } else { ENTRY_FLOPS };
        Self {
            unknowns: unknowns as f64,
            entry,
            may_abandon,
            check: entry * checked as f64,
            spent: 0.0,
            elimination: 0.0,
            pending: 0.0,
            kept: 0.0,
        }
    }

    /// Starts an attempt. The one before has been checked, and perhaps eliminated.
    pub fn restart(&mut self, recursion: Recursion) {
        if self.pending > 0.0 {
            self.spent += self.pending + self.check;
        }
        self.pending = 0.0;
        self.kept = 0.0;
        self.elimination = if recursion == Recursion::Pivoted { PIVOTED_FLOPS } else { SCATTERING_FLOPS };
    }

    /// Plain dense LU is no longer an option.
    pub fn persist(&mut self) {
        self.may_abandon = false;
    }

    /// Whether a factor of that many scalars is smaller than dense LU, or need not be.
    pub fn is_worth_keeping(&self, scalars: usize) -> bool {
        !self.may_abandon || self.whole() <= FREE_FLOPS || scalars as f64 <= self.unknowns.powi(2)
    }

    /// Takes the trial of a few leaves out of `boxes`.
    pub fn after_trial(&mut self, tally: Tally, boxes: usize) -> Trial {
        let cost = self.cost(tally);
        let level = Level::after(tally, boxes);
        self.spent += cost;
        let size = self.unknowns / level.boxes;
        let flops = cost * level.boxes / tally.boxes as f64 + level.boxes * self.elimination * size.powi(3);
        let pays = self.affords(flops + self.least_to_go(level, level.boxes * kept_by_box(size)));
        if boxes == 1 || (pays && level.share_kept <= STALLED_SHARE) {
            return if pays { Trial::Compress } else { Trial::Abandon };
        }
        // Leaves of twice the size cost at least twice as much in all.
        let with_larger = 2.0 * flops + self.top(STALLED_SHARE * PLANE_SHARE * self.unknowns);
        if self.affords(with_larger) { Trial::LargerLeaves } else { Trial::Abandon }
    }

    pub fn after_level(&mut self, tally: Tally) -> Next {
        let level = Level::after(tally, tally.boxes);
        let size = tally.inputs as f64 / tally.boxes as f64;
        self.spent += self.cost(tally);
        self.pending += level.boxes * self.elimination * size.powi(3);
        self.kept += level.boxes * kept_by_box(size);
        if tally.boxes == 1 {
            return Next::Compress;
        }
        let finish = self.finish(level, self.kept);
        let go_on = self.go_on(level, self.kept);
        let saves_memory = level.share_kept <= STALLED_SHARE
            && self.spent + self.pending + go_on <= SAVING_SHARE * self.whole().max(FREE_FLOPS);
        if !self.affords(finish.min(go_on)) {
            Next::Abandon
        } else if go_on <= finish || saves_memory {
            Next::Compress
        } else {
            Next::Finish
        }
    }

    /// Whether compression may take this much more. What is spent counts only towards the allowance.
    fn affords(&self, more: f64) -> bool {
        let ahead = self.pending + more + self.check;
        let whole = self.whole().max(FREE_FLOPS);
        !self.may_abandon
            || (ahead <= whole
                && self.spent + ahead <= (1.0 + ALLOWED_SHARE) * whole
                && self.spent <= ALLOWED_SHARE * whole)
    }

    fn cost(&self, tally: Tally) -> f64 {
        self.entry * tally.entries as f64 + FIT_FLOPS * tally.volume
    }

    /// Dense LU of the whole matrix.
    fn whole(&self) -> f64 {
        lu(self.unknowns) + self.entry * self.unknowns.powi(2)
    }

    fn top(&self, points: f64) -> f64 {
        lu(points) + TOP_COPIES * self.entry * points * points
    }

    /// The cost of a dense top, which is no option if the factor would be larger than the matrix.
    fn finish(&self, Level { points, boxes, .. }: Level, kept: f64) -> f64 {
        let fits = kept + TOP_KEPT * points * points <= self.unknowns.powi(2);
        // The boxes below it must pivot.
        let pivoting = self.pending * (PIVOTED_FLOPS / self.elimination - 1.0);
        let bases = TOP_BASIS_FLOPS * points.powi(3) / boxes;
        if fits || !self.may_abandon { self.top(points) + pivoting + bases } else { f64::INFINITY }
    }

    /// The cost of another level, and of the best way on from there.
    fn go_on(&self, level: Level, kept: f64) -> f64 {
        let boxes = level.boxes / 2.0;
        let size = level.points / boxes;
        let share_kept = match boxes {
            ..=4.0 => LAST_LEVELS_SHARE * level.share_kept,
            _ => (level.share_kept - SHARE_STEP).max(PLANE_SHARE.min(level.share_kept)),
        };
        let samples = 2.0 * level.samples.min(level.points);
        // The root has an interface, but no skeleton.
        let fit_rows = if boxes > 1.0 { FIT_ROWS * share_kept } else { share_kept / 4.0 };
        let arithmetic = boxes * (FIT_FLOPS * fit_rows + self.elimination) * size.powi(3);
        let sampling = self.entry * samples * level.points;
        let next = Level { points: share_kept * level.points, boxes, share_kept, samples };
        arithmetic + sampling + self.least_to_go(next, kept + boxes * kept_by_box(size))
    }

    fn least_to_go(&self, level: Level, kept: f64) -> f64 {
        if level.boxes > 1.0 {
            self.finish(level, kept).min(self.go_on(level, kept))
        } else if kept <= self.unknowns.powi(2) {
            0.0
        } else {
            f64::INFINITY
        }
    }
}

/// The scalars that a box of that many points keeps, at most.
fn kept_by_box(points: f64) -> f64 {
    let sizes = Sizes::uncompressed(points);
    sizes.kept(Form::Dense, sizes.dense_resolvent())
}

fn lu(order: f64) -> f64 {
    2.0 / 3.0 * order.powi(3)
}
