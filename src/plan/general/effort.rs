//! Whether compression still pays. Work is counted in the flops of a large product, never by a clock, so the same
//! input gives the same factor.

use crate::skeleton::general::{Next, Tally};

/// What it costs to take an entry from a callback, check it, scale it and use it once.
const ENTRY: f64 = 250.0;
/// An interpolative decomposition takes this many flops for each row, column and unit of rank.
const FIT: f64 = 12.0;
/// The rows of that, for each point of a box. Its interface and a second fit are counted in.
const FIT_ROWS: f64 = 2.2;
/// Eliminating a box takes this many flops for the cube of its points: by scattering, and with pivoting.
const ELIMINATION: [f64; 2] = [3.0, 9.0];
/// What a box keeps, for the square of its points.
const KEPT: f64 = 1.1;
/// What a dense top keeps, for the square of its order: its LU, its kernel and its bases.
const TOP_KEPT: f64 = 2.5;
/// The entries that it handles on the way, for the same.
const TOP_COPIES: f64 = 5.0;
/// The work of compression may reach this share of dense LU's. If it is given up then, the whole takes about
/// twice as long as LU.
const ALLOWANCE: f64 = 0.7;
/// Up to this share, compression goes on for the memory that it saves, even where a dense top would be faster.
const THRIFT: f64 = 0.6;
/// Any matrix is allowed this many flops, which is dense LU at 1,800 unknowns.
const TRIFLE: f64 = 4e9;
/// A level that keeps more than this share of its points has not compressed them.
const STALLED: f64 = 0.88;
/// Larger boxes keep less, by about this much for each level, down to the share of a plane.
const IMPROVEMENT: [f64; 2] = [0.05, 0.7];
/// The last two levels have few neighbours, and each keeps this share of what the one below did.
const AT_RIM: f64 = 0.8;

/// The account of one factorization.
pub struct Effort {
    unknowns: f64,
    /// What an entry costs beside a flop, which takes four times as long in complex arithmetic.
    entry: f64,
    /// Whether dense LU of the whole matrix is an option.
    may_abandon: bool,
    /// What the check of a compressed form will cost.
    check: f64,
    spent: f64,
    /// This attempt's entry of `ELIMINATION`.
    elimination: f64,
    /// What the boxes of this attempt will take to eliminate, and the scalars that they will keep.
    pending: f64,
    kept: f64,
}

/// The points that are active after a level, and how it went.
#[derive(Clone, Copy)]
struct Stage {
    points: f64,
    boxes: f64,
    share_kept: f64,
    /// The entries that were sampled for each point.
    samples: f64,
}

impl Stage {
    fn after(tally: Tally, boxes: usize) -> Self {
        let inputs = tally.inputs.max(1) as f64;
        let (points, boxes) = (tally.outputs as f64 * boxes as f64 / tally.boxes as f64, boxes as f64);
        Self { points, boxes, share_kept: tally.share_kept(), samples: tally.entries as f64 / inputs }
    }
}

impl Effort {
    /// The check reads `checked` entries.
    pub fn new(unknowns: usize, complex: bool, may_abandon: bool, checked: usize) -> Self {
        let entry = if complex { ENTRY / 2.0 } else { ENTRY };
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
    pub fn restart(&mut self, pivoted: bool) {
        if self.pending > 0.0 {
            self.spent += self.pending + self.check;
        }
        (self.pending, self.kept, self.elimination) = (0.0, 0.0, ELIMINATION[usize::from(pivoted)]);
    }

    /// Plain dense LU is no longer an option.
    pub fn persist(&mut self) {
        self.may_abandon = false;
    }

    /// Whether a factor of that many scalars is smaller than dense LU, or need not be.
    pub fn is_worth_keeping(&self, scalars: usize) -> bool {
        !self.may_abandon || self.whole() <= TRIFLE || scalars as f64 <= self.unknowns.powi(2)
    }

    /// Takes the trial of a few leaves out of `boxes`. `None` if larger ones should be tried.
    pub fn after_trial(&mut self, tally: Tally, boxes: usize) -> Option<Next> {
        let (cost, stage) = (self.cost(tally), Stage::after(tally, boxes));
        self.spent += cost;
        let size = self.unknowns / stage.boxes;
        let level = cost * stage.boxes / tally.boxes as f64 + stage.boxes * self.elimination * size.powi(3);
        let pays = self.affords(level + self.least_to_go(stage, KEPT * size * self.unknowns));
        if boxes == 1 || (pays && stage.share_kept <= STALLED) {
            return Some(if pays { Next::Compress } else { Next::Abandon });
        }
        // Leaves of twice the size cost at least twice as much in all.
        (!self.affords(2.0 * level + self.top(STALLED * IMPROVEMENT[1] * self.unknowns)))
            .then_some(Next::Abandon)
    }

    pub fn after_level(&mut self, tally: Tally) -> Next {
        let (stage, size) = (Stage::after(tally, tally.boxes), tally.inputs as f64 / tally.boxes as f64);
        self.spent += self.cost(tally);
        self.pending += stage.boxes * self.elimination * size.powi(3);
        self.kept += stage.boxes * KEPT * size * size;
        if tally.boxes == 1 {
            return Next::Compress;
        }
        let (finish, go_on) = (self.finish(stage, self.kept), self.go_on(stage, self.kept));
        let thrifty = stage.share_kept <= STALLED
            && self.spent + self.pending + go_on <= THRIFT * self.whole().max(TRIFLE);
        if !self.affords(finish.min(go_on)) {
            Next::Abandon
        } else if go_on <= finish || thrifty {
            Next::Compress
        } else {
            Next::Finish
        }
    }

    /// Whether compression may take this much more. What is spent counts only towards the allowance.
    fn affords(&self, more: f64) -> bool {
        let (ahead, whole) = (self.pending + more + self.check, self.whole().max(TRIFLE));
        !self.may_abandon
            || (ahead <= whole
                && self.spent + ahead <= (1.0 + ALLOWANCE) * whole
                && self.spent <= ALLOWANCE * whole)
    }

    fn cost(&self, tally: Tally) -> f64 {
        self.entry * tally.entries as f64 + FIT * tally.volume
    }

    /// Dense LU of the whole matrix.
    fn whole(&self) -> f64 {
        lu(self.unknowns) + self.entry * self.unknowns.powi(2)
    }

    fn top(&self, points: f64) -> f64 {
        lu(points) + TOP_COPIES * self.entry * points * points
    }

    /// The cost of a dense top, which is no option if the factor would be larger than the matrix.
    fn finish(&self, Stage { points, boxes, .. }: Stage, kept: f64) -> f64 {
        let fits = kept + TOP_KEPT * points * points <= self.unknowns.powi(2);
        // The boxes must pivot, and the kernel is multiplied by their bases from both sides.
        let more = self.pending * (ELIMINATION[1] / self.elimination - 1.0) + 5.0 * points.powi(3) / boxes;
        if fits || !self.may_abandon { self.top(points) + more } else { f64::INFINITY }
    }

    /// The cost of another level, and of the best way on from there.
    fn go_on(&self, stage: Stage, kept: f64) -> f64 {
        let (boxes, [step, plane]) = (stage.boxes / 2.0, IMPROVEMENT);
        let (size, share_kept) =
            (stage.points / boxes, (stage.share_kept - step).max(plane.min(stage.share_kept)));
        let share_kept = if boxes <= 4.0 { AT_RIM * stage.share_kept } else { share_kept };
        let (samples, kept) =
            ((2.0 * stage.samples).min(2.0 * stage.points), kept + boxes * KEPT * size * size);
        // The root has an interface, but no skeleton.
        let fit = if boxes > 1.0 { FIT_ROWS * share_kept } else { share_kept / 4.0 };
        let level =
            boxes * (FIT * fit + self.elimination) * size.powi(3) + self.entry * samples * stage.points;
        level
            + self.least_to_go(Stage { points: share_kept * stage.points, boxes, share_kept, samples }, kept)
    }

    fn least_to_go(&self, stage: Stage, kept: f64) -> f64 {
        if stage.boxes > 1.0 {
            self.finish(stage, kept).min(self.go_on(stage, kept))
        } else if kept <= self.unknowns.powi(2) {
            0.0
        } else {
            f64::INFINITY
        }
    }
}

fn lu(order: f64) -> f64 {
    2.0 / 3.0 * order.powi(3)
}
