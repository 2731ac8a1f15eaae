//! The active points around a box, cut into cells that are each sampled once.
//!
//! Near the box a cell is a single point. Further out it is a whole cluster, which is larger the further
//! away it lies. Distances wrap around the domain, because the ends of a periodic problem are neighbours.

use std::ops::Range;

use dense::Random;
use rand::RngExt;

use super::{Site, Summary, larger};
use crate::tree::{Cluster, Clusters};

pub struct Surroundings<'a> {
    clusters: &'a Clusters,
    summaries: &'a [Summary],
    /// The active points of a level, by place.
    sites: Vec<Site>,
    /// For each of them and one more, the sum of the squared weights before it.
    masses: Vec<f64>,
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

    /// A cell for each of its points.
    pub fn points(&self) -> Vec<Self> {
        self.sites.clone().map(|i| Self { cluster: self.cluster.clone(), sites: i..i + 1 }).collect()
    }
}

impl<'a> Surroundings<'a> {
    pub fn new(clusters: &'a Clusters, summaries: &'a [Summary], sites: impl Iterator<Item = Site>) -> Self {
        let sites = dense::collect(sites);
        let sums = sites.iter().scan(0.0, |sum, site| {
            *sum += site.weight * site.weight;
            Some(*sum)
        });
        let masses = dense::collect(std::iter::once(0.0).chain(sums));
        Self { clusters, summaries, sites, masses }
    }

    /// The cells outside the box `own`. `small_enough` is told a cluster and its distance.
    pub fn cells(&self, own: &Cluster, small_enough: impl Fn(&Cluster, f64) -> bool) -> Vec<Cell> {
        let (mut cells, mut open) =
            (vec![], vec![Cell { cluster: self.clusters.root(), sites: 0..self.sites.len() }]);
        while let Some(cell) = open.pop() {
            if cell.cluster.number == own.number {
                continue;
            } else if !cell.cluster.range.contains(&own.range.start)
                && (cell.is_point() || small_enough(&cell.cluster, self.distance(own, &cell.cluster)))
            {
                cells.push(cell);
            } else {
                open.extend(self.split(&cell));
            }
        }
        cells
    }

    /// The least distance between a cluster and the box `own`.
    pub fn distance(&self, own: &Cluster, cluster: &Cluster) -> f64 {
        let bounds = |number: usize| &self.summaries[number].bounds;
        bounds(own.number).distance(bounds(cluster.number), bounds(1).sides())
    }

    /// The parts of a cell that hold active points.
    pub fn split(&self, cell @ Cell { cluster, sites }: &Cell) -> Vec<Cell> {
        let Some([first, second]) = self.clusters.halves(cluster) else { return cell.points() };
        let middle =
            sites.start + self.sites[sites.clone()].partition_point(|site| site.place < second.range.start);
        let halves = [
            Cell { cluster: first, sites: sites.start..middle },
            Cell { cluster: second, sites: middle..sites.end },
        ];
        halves.into_iter().filter(|cell| !cell.sites.is_empty()).collect()
    }

    /// A random point of the cell, weighted to stand for the whole of it. The errors of all boxes that see a
    /// large cell add up there, so it weighs more for a small box, of `box_points` points.
    pub fn draw(&self, cell: &Cell, box_points: usize, random: &mut Random) -> Site {
        let Range { start, end } = cell.sites;
        if cell.is_point() {
            return self.sites[start];
        }
        let mass = self.masses[end] - self.masses[start];
        let target = self.masses[start] + mass * random.random::<f64>();
        let site = self.sites[start + self.masses[start + 1..end].partition_point(|&sum| sum <= target)];
        let boxes = (4.0 * cell.cluster.range.len() as f64 / box_points as f64).max(1.0);
        Site {
            weight: (mass * boxes).sqrt().max(site.weight),
            sizes: larger(site.sizes, self.summaries[cell.cluster.number].sizes),
            ..site
        }
    }
}
