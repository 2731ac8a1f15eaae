//! The active points around a box, cut into cells that are each sampled once.
//!
//! Near the box a cell is a single point. Further out it is a whole cluster, which is larger the further
//! away it lies.

use std::ops::Range;

use dense::Random;
use operator::Coefficient;
use rand::RngExt;
use tree::{Cluster, Clusters};

use super::Site;

/// A cell of at most this many points is sampled in full. The points of a skeleton are chosen for being unlike, so
/// among a few of them none stands for another.
const FEW: usize = 4;

pub struct Surroundings<'a> {
    clusters: &'a Clusters,
    importance: &'a Coefficient<f64>,
    /// The active points of a level, by place.
    sites: Vec<Site>,
    /// For each of them and one more, the sum of the squared weights before it, with their importance.
    masses: Vec<f64>,
    /// The sites that every box samples: the border, and the active ones among the pinned.
    pinned: Vec<Site>,
}

#[derive(Clone)]
pub struct Cell {
    pub cluster: Cluster,
    /// Its active points.
    sites: Range<usize>,
}

impl Cell {
    /// Whether one sample shows all of it.
    pub fn is_point(&self) -> bool {
        self.sites.len() == 1
    }

    /// Whether it is too small to be sampled.
    pub fn is_few(&self) -> bool {
        self.sites.len() <= FEW
    }

    /// A cell for each of its points.
    pub fn points(&self) -> impl DoubleEndedIterator<Item = Self> {
        self.sites.clone().map(|i| Self { cluster: self.cluster.clone(), sites: i..i + 1 })
    }
}

impl<'a> Surroundings<'a> {
    /// `pinned` holds sorted places.
    pub fn new(
        clusters: &'a Clusters,
        importance: &'a Coefficient<f64>,
        pinned: &[usize],
        sites: impl Iterator<Item = Site>,
    ) -> Self {
        let sites = dense::collect(sites);
        let sums = sites.iter().scan(0.0, |sum, site| {
            *sum += (site.weight * importance.at(site.place)).powi(2);
            Some(*sum)
        });
        let masses = dense::collect(std::iter::once(0.0).chain(sums));
        let active =
            |place: &usize| sites.binary_search_by_key(place, |site| site.place).ok().map(|i| sites[i]);
        let pinned = pinned.iter().filter_map(active).chain(Site::plain(clusters.border.clone())).collect();
        Self { clusters, importance, sites, masses, pinned }
    }

    /// The pinned sites outside the box `own`.
    pub fn pinned(&self, own: &Cluster) -> Vec<Site> {
        self.pinned.iter().copied().filter(|site| !own.range.contains(&site.place)).collect()
    }

    /// The cells outside the box `own`. `small_enough` tells whether a cluster may be one.
    pub fn cells(&self, own: &Cluster, small_enough: impl Fn(&Cluster) -> bool) -> Vec<Cell> {
        let (mut cells, mut open) =
            (vec![], vec![Cell { cluster: self.clusters.root(), sites: 0..self.sites.len() }]);
        while let Some(cell) = open.pop() {
            if cell.cluster.number == own.number || cell.sites.is_empty() {
                continue;
            } else if cell.cluster.range.contains(&own.range.start) {
                self.split(&cell, &mut open);
            } else if cell.is_few() {
                cells.extend(cell.points().rev());
            } else if small_enough(&cell.cluster) {
                cells.push(cell);
            } else {
                self.split(&cell, &mut open);
            }
        }
        cells.reverse();
        cells
    }

    /// Appends the parts of a cell that hold active points.
    pub fn split(&self, cell: &Cell, parts: &mut Vec<Cell>) {
        match self.halves(cell) {
            Some(halves) => parts.extend(halves.into_iter().filter(|half| !half.sites.is_empty())),
            None => parts.extend(cell.points()),
        }
    }

    fn halves(&self, Cell { cluster, sites }: &Cell) -> Option<[Cell; 2]> {
        let [first, second] = self.clusters.halves(cluster)?;
        let middle = match sites.len() == cluster.range.len() {
            true => sites.start + first.range.len(),
            false => {
                sites.start
                    + self.sites[sites.clone()].partition_point(|site| site.place < second.range.start)
            }
        };
        Some([
            Cell { cluster: first, sites: sites.start..middle },
            Cell { cluster: second, sites: middle..sites.end },
        ])
    }

    /// The part of a cell that is least far by `distance`, after up to `halvings`. A kernel that decays fast is far
    /// larger there than at a random point. `beyond` is handed the other halves.
    pub fn near_part(
        &self,
        cell: &Cell,
        halvings: usize,
        distance: impl Fn(&Cluster) -> f64,
        mut beyond: impl FnMut(Cell),
    ) -> Cell {
        let mut near = cell.clone();
        for _ in 0..halvings {
            let halves = if near.is_point() { None } else { self.halves(&near) };
            let Some([first, second]) = halves else { break };
            let is_first = match [&first, &second].map(|half| self.mass(half) > 0.0) {
                [true, true] => distance(&first.cluster) <= distance(&second.cluster),
                [is_first, _] => is_first || second.sites.is_empty(),
            };
            let far;
            [near, far] = if is_first { [first, second] } else { [second, first] };
            if !far.sites.is_empty() {
                beyond(far);
            }
        }
        near
    }

    fn mass(&self, cell: &Cell) -> f64 {
        self.masses[cell.sites.end] - self.masses[cell.sites.start]
    }

    /// A random point of `part`, weighted to stand for the whole of its `cell`. The errors of all boxes that see a
    /// large cell add up there, so it weighs more for a small box, of `box_points` points. The place that was drawn
    /// `last` would test nothing, so the next point is taken for it.
    pub fn draw(
        &self,
        [cell, part]: [&Cell; 2],
        last: Option<usize>,
        box_points: usize,
        random: &mut Random,
    ) -> Site {
        let Range { start, end } = part.sites;
        if cell.is_point() {
            return self.sites[start];
        }
        let share = random.random::<f64>();
        let (target, even) =
            (self.masses[start] + self.mass(part) * share, start + (share * (end - start) as f64) as usize);
        // Most leaves' points weigh the same, which spares the search.
        let drawn = match (self.masses[even]..self.masses[even + 1]).contains(&target) {
            true => even - start,
            false => self.masses[start + 1..end].partition_point(|&sum| sum <= target),
        };
        let is_repeat = Some(self.sites[start + drawn].place) == last;
        let site = self.sites[start + (drawn + usize::from(is_repeat)) % (end - start)];
        let boxes = (4.0 * cell.cluster.range.len() as f64 / box_points as f64).max(1.0);
        let weight = (self.mass(cell) * boxes).sqrt() / self.importance.at(site.place);
        Site { weight: if weight.is_finite() { weight.max(site.weight) } else { site.weight }, ..site }
    }
}
