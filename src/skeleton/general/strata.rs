//! What the samples of one box have shown of the cells around it, and which of those are cut finer for that.
//!
//! A kink in the kernel, such as the edge of a compact support, can hide in a single row. So where one shows, every
//! point at about that distance is sampled.

use tree::{Bounds, Cluster};

use super::surroundings::{Cell, Surroundings};

/// If the entries fall by this factor within a cell, a random point says little of its near end.
const STEEP: f64 = 20.0;
/// Such a cell is halved this often towards that end.
const STEEP_HALVINGS: usize = 2;

/// A cell, and what its last sample showed.
#[derive(Clone)]
pub struct Stratum {
    pub cell: Cell,
    /// Whether it is yet to be sampled.
    pub open: bool,
    /// The place of that sample.
    pub last: Option<usize>,
    /// Its size.
    pub size: f64,
    /// The fit's error there.
    pub error: f64,
    /// The size of the sample from its near end. That is drawn first.
    pub peak: Option<f64>,
    /// Whether a random one was far smaller, though the peak matters.
    pub steep: bool,
    /// Whether all its entries were zero.
    pub vanishes: bool,
    /// Whether they fell from a size that matters to zero.
    pub abrupt: bool,
}

impl From<Cell> for Stratum {
    fn from(cell: Cell) -> Self {
        Self {
            cell,
            open: true,
            last: None,
            size: 0.0,
            error: 0.0,
            peak: None,
            steep: false,
            vanishes: false,
            abrupt: false,
        }
    }
}

impl Stratum {
    /// Takes note of a sample of that `size`. Those up to `threshold` do not matter.
    pub fn record(&mut self, place: usize, size: f64, threshold: f64) {
        (self.last, self.size) = (Some(place), size);
        if self.cell.is_point() {
            self.open = false;
            return;
        }
        self.steep = self.peak.is_some_and(|peak| peak > threshold.max(STEEP * size));
        // A cell stays open until it has given a random sample as well.
        self.open = self.peak.is_none();
        self.peak.get_or_insert(size);
    }
}

/// Which cells are cut, besides those at a known kink and those around the edge of the support.
#[derive(Clone, Copy)]
pub struct Cuts {
    /// Those whose error reaches this.
    pub from_error: f64,
    /// Whether these mark a kink.
    pub mark_kink: bool,
    /// Whether the steep ones are cut too.
    pub steep: bool,
}

/// All that lies outside one box.
pub struct Strata<'a> {
    pub list: Vec<Stratum>,
    surroundings: &'a Surroundings<'a>,
    bounds: &'a Bounds,
    /// The number of the box.
    own: usize,
    /// The distances between which the kernel has a kink.
    kink: Option<[f64; 2]>,
}

impl<'a> Strata<'a> {
    pub fn new(list: Vec<Stratum>, surroundings: &'a Surroundings, bounds: &'a Bounds, own: usize) -> Self {
        Self { list, surroundings, bounds, own, kink: None }
    }

    /// The numbers of those that are yet to be sampled.
    pub fn open(&self) -> Vec<usize> {
        (0..self.list.len()).filter(|&i| self.list[i].open).collect()
    }

    /// Asks for another sample of each cell that has more to show.
    pub fn reopen(&mut self) {
        self.list.iter_mut().for_each(|stratum| stratum.open |= !stratum.cell.is_point());
    }

    pub fn largest_error(&self) -> f64 {
        self.list.iter().map(|stratum| stratum.error).fold(0.0, f64::max)
    }

    /// The part of a stratum that its next sample comes from.
    pub fn next_part(&self, Stratum { cell, peak, .. }: &Stratum) -> Cell {
        let halvings = if peak.is_none() { usize::MAX } else { 0 };
        self.surroundings.near_part(cell, halvings, |part| self.distance(part), drop)
    }

    /// Whether no entry can hide within the box's width: the kernel neither falls steeply nor vanishes there, and the
    /// fit's error is at most `allowed`. A smooth kernel is missed far away, and a singular one nearby.
    pub fn are_smooth_nearby(&self, threshold: f64, allowed: f64) -> bool {
        let width = self.bounds.diameter(self.own);
        self.list.iter().all(|&Stratum { ref cell, steep, peak, error, .. }| {
            let is_flat = !steep && peak.is_none_or(|peak| peak > threshold);
            // The torus brings cells near that may well be out of reach.
            (is_flat || self.bounds.plain_distance(self.own, cell.cluster.number) > width)
                && (error <= allowed || self.distance(&cell.cluster) > width)
        })
    }

    pub fn cut(&mut self, cuts: Cuts) {
        let (old, width) = (std::mem::take(&mut self.list), self.bounds.diameter(self.own));
        for stratum in &old {
            if stratum.abrupt || (cuts.mark_kink && stratum.error >= cuts.from_error) {
                let ([near, far], [from, to]) =
                    (self.span(stratum), self.kink.unwrap_or([f64::INFINITY, 0.0]));
                self.kink = Some([from.min(near - width), to.max(far + width)]);
            }
        }
        self.list.reserve(old.len());
        for (i, stratum) in old.iter().enumerate() {
            // Cutting the neighbours between which the entries vanish leads to the edge.
            let neighbours = &old[i.saturating_sub(1)..old.len().min(i + 2)];
            let at_edge = neighbours.iter().any(|other| other.vanishes != stratum.vanishes);
            let parts = self.parts(stratum, at_edge, cuts);
            if parts.is_empty() {
                self.list.push(Stratum { error: 0.0, abrupt: false, ..stratum.clone() });
            }
            let new = |cell: Cell| Stratum { vanishes: stratum.vanishes, ..cell.into() };
            for part in parts {
                match part.is_few() {
                    true => self.list.extend(part.points().map(new)),
                    false => self.list.push(new(part)),
                }
            }
        }
    }

    /// The cells that take the place of a stratum, or none if it stays.
    fn parts(&self, stratum: &Stratum, at_edge: bool, cuts: Cuts) -> Vec<Cell> {
        let (cell, mut parts) = (&stratum.cell, vec![]);
        let meets =
            |[from, to]: [f64; 2]| matches!(self.span(stratum), [near, far] if near <= to && far >= from);
        if cell.is_point() {
            return parts;
        }
        if self.kink.is_some_and(meets) {
            parts.extend(cell.points());
        } else if at_edge || stratum.error >= cuts.from_error {
            self.surroundings.split(cell, &mut parts);
        } else if stratum.steep && cuts.steep {
            let distance = |part: &Cluster| self.distance(part);
            let near = self.surroundings.near_part(cell, STEEP_HALVINGS, distance, |far| parts.push(far));
            if parts.is_empty() {
                return cell.points().collect();
            }
            parts.push(near);
            parts.sort_by_key(|part| part.cluster.range.start);
        }
        parts
    }

    fn distance(&self, cluster: &Cluster) -> f64 {
        self.bounds.distance(self.own, cluster.number)
    }

    /// About the least and the greatest distance of a stratum's points.
    fn span(&self, Stratum { cell, .. }: &Stratum) -> [f64; 2] {
        let distance = self.distance(&cell.cluster);
        [distance, distance + self.bounds.diameter(cell.cluster.number)]
    }
}
