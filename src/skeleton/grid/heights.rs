//! With an image kernel, what a box sees depends on the row in which it stands. One skeleton still serves all boxes of
//! a kind, because its proxies are seen from many such rows.

use dense::Random;
use rand::RngExt;
use tree::{BoxKind, Grid};

use super::sites::Site;

/// A proxy that is seen from this many rows is seen from the lowest, from the highest and from one between.
pub const EVERY_WAY: usize = 3;

/// The rows in which a box of some kind may begin.
#[derive(Clone, Copy, Default)]
pub struct Heights {
    pub lowest: isize,
    highest: isize,
    /// The last row of the grid.
    top: isize,
}

impl Heights {
    pub fn of(grid: &Grid, kind: &BoxKind) -> Self {
        let rest = (grid.size[1] - kind.size[1]) as isize;
        let [lowest, highest] = match kind.open[1] {
            [false, _] => [0, 0],
            [true, false] => [rest, rest],
            [true, true] => [0, rest],
        };
        Self { lowest, highest, top: grid.size[1] as isize - 1 }
    }

    /// For a box that begins in that `row`.
    pub fn only(self, row: usize) -> Self {
        Self { lowest: row as isize, highest: row as isize, ..self }
    }

    /// Adds a `proxy` to `all`, as it is seen from that `count` of rows. The copies share its weight.
    pub fn spread(&self, proxy: Site, count: usize, random: &mut Random, all: &mut Vec<Site>) {
        if self.lowest == self.highest {
            return all.push(proxy);
        }
        // The proxy must lie in the grid too.
        let (low, high) = (self.lowest.max(-proxy.at[1]), self.highest.min(self.top - proxy.at[1]));
        let first = random.random_range(0..EVERY_WAY);
        for way in (first..first + count).map(|number| number % EVERY_WAY) {
            // An image changes fastest near its mirror, which may lie below the grid or above it.
            let inward = ((high - low + 1) as f64).powf(random.random()) as isize - 1;
            let between = if random.random() { low + inward } else { high - inward };
            let lift = [low, high, between][way] - self.lowest;
            all.push(Site { lift, weight: proxy.weight / (count as f64).sqrt(), ..proxy });
        }
    }
}
