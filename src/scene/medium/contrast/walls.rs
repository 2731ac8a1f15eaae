//! Conductors whose skin depth is below a cell, as walls between the grid's nodes. Lengths are in cells.
//!
//! A node within a conductor is *closed*: it is held at zero. An open node beside one gets the term on the diagonal of the
//! nine-point scheme for which a linear field is exact if it vanishes one complex skin depth behind the surface. That is
//! Leontovich's condition, and the error is of second order. A foil or a wire counts even if it is thinner than a cell.

use std::collections::{BTreeMap, BTreeSet};

use dense::{Complex, Matrix, parallel};
use runtime::Job;
use runtime::error::Result;

use super::Subject;
use super::filter::REFINEMENT;
use crate::interfaces::{Interfaces, Line, Piece, scan};
use crate::lattice::{Lattice, Node, Point, around, cell_of, place_of};
use crate::{Channel, Sampler};

/// What is added to the diagonal at a closed node.
const CLOSED: f64 = 1e9;
/// The cells by which the search passes the lattice, so that a conductor may leave it.
const RIM: usize = 4;
/// The steps to a node's neighbours, once around. Those along the axes have even numbers.
const LINKS: [Node; 8] = [[1, 0], [1, 1], [0, 1], [-1, 1], [-1, 0], [-1, -1], [0, -1], [1, -1]];
/// The nine-point Laplacian's weights along an axis and along a diagonal.
const LINK_WEIGHTS: [f64; 2] = [2.0 / 3.0, 1.0 / 6.0];
/// The links that a ray is long. No field passes a conductor that is thicker.
const RAY: usize = 6;
/// A node has a surface of its own if that is within so many links.
const NEAR: f64 = 2.0;
/// The nodes whose rays are scanned together.
const BATCH: usize = 256;

/// Where a ray first meets a conductor.
#[derive(Clone, Copy)]
struct Hit {
    /// The distance, in links.
    links: f64,
    /// The way through the conductor, in links. It is infinite if the ray ends within.
    thickness: f64,
    /// The rate at which the field dies away in the conductor.
    decay: Complex,
    /// The place from which that was taken.
    place: Point,
}

type Rays = [Option<Hit>; 8];

pub struct Walls {
    /// The relative error that no finer grid with walls would show: that of Leontovich's condition, and the field that
    /// passes thin conductors.
    pub doubt: f64,
    pub clues: Vec<Point>,
    /// What is added to the nine-point scheme at each node.
    pub diagonal: Matrix<Complex>,
    /// For each open node beside a wall: its number, the place of its conductor, and the derivative of its term in that `β`.
    contacts: Vec<([usize; 2], Point, Complex)>,
}

impl Walls {
    /// Those of the `conductors` on the `window`.
    pub fn new(job: &Job, subject: &Subject, conductors: Channel, window: Lattice) -> Result<Self> {
        let lattice = window.padded(RIM);
        let fine = subject.sampler(job, conductors, lattice.refined(REFINEMENT));
        let (_, interfaces) =
            Interfaces::find(&fine, subject.survey, subject.clues, subject.precision(conductors))?;
        let surface = interfaces.places().map(|(place, parts)| (place.map(|x| x / REFINEMENT as f64), parts));
        // A surface needs two nodes before its cell and three after.
        let inner = lattice.window(lattice.size.map(|n| 0..n as isize - 5));
        let surface =
            dense::collect(surface.filter(|(place, _)| inner.holds(cell_of(place.map(|x| x - 2.0)))));
        let sampler = Sampler { lattice, ..fine };
        let mut closed = inside(&sampler)?;
        let rays = cast_rays(&sampler, subject, &surface, &closed)?;
        close_leaks(&mut closed, &rays, &surface);

        let kh = subject.k * lattice.spacing;
        let [nx, ny] = lattice.size;
        let mut diagonal =
            Matrix::from_fn(nx, ny, |x, y| (CLOSED * f64::from(closed.flags[x + nx * y])).into());
        let mut doubts = vec![];
        let mut contacts = vec![];
        for (&node, rays) in rays.iter().filter(|(node, _)| !closed.contains(**node)) {
            let is_closed = LINKS.map(|link| closed.contains(step(node, link)));
            let Some((link, hit)) = nearest(rays).filter(|_| is_closed.contains(&true)) else { continue };
            let [term, slope] = wall_term(rays, (link, hit), is_closed);
            diagonal[(node[0] as usize, node[1] as usize)] = term;
            doubts.push(doubt(link, hit, kh));
            let node = node.map(|number| number - RIM as isize);
            if window.holds(node) {
                let place = hit.place.map(|x| x - RIM as f64);
                contacts.push((
                    node.map(|number| number as usize),
                    place,
                    -slope * kh * kh / (2.0 * hit.decay),
                ));
            }
        }
        let doubt = doubts.iter().sum::<f64>() / doubts.len().max(1) as f64;
        Ok(Self { doubt, clues: interfaces.clues, diagonal: lattice.reframe(&diagonal, &window), contacts })
    }

    pub fn bytes(&self) -> usize {
        self.diagonal.bytes() + size_of_val(&self.contacts[..])
    }

    /// Turns derivatives in the diagonal into derivatives in the pixels, and adds them to `gradient`. The `sampler` has the
    /// window. A conductor acts by its impedance, which depends on `αβ` alone.
    pub fn pull_back(&self, sampler: &Sampler, slopes: &Matrix<Complex>, gradient: &mut Matrix<Complex>) {
        for &(node, place, slope) in &self.contacts {
            let slope = slope * slopes[node.into()];
            sampler.add_to_pixel(place, gradient, |pixel| [slope * pixel.beta, slope]);
        }
    }

    /// The potential that has the same effect under the corrected trapezoidal rule of order 4, from the `potential` of the
    /// other materials at a node. To within a percent, that rule is the Green's function of the nine-point Laplacian, less
    /// 1/12 on the diagonal. So `V` acts there as `V / (1 + V/12)` does here.
    pub fn for_rule(&self, node: (usize, usize), potential: Complex) -> Complex {
        let in_scheme = potential / (1.0 + potential / 12.0) - self.diagonal[node];
        in_scheme / (1.0 - in_scheme / 12.0)
    }
}

/// A set of a lattice's nodes.
struct NodeSet {
    width: usize,
    flags: Vec<bool>,
}

impl NodeSet {
    fn contains(&self, [x, y]: Node) -> bool {
        self.flags[x as usize + self.width * y as usize]
    }

    fn insert(&mut self, [x, y]: Node) {
        self.flags[x as usize + self.width * y as usize] = true;
    }
}

fn step(node: Node, link: Node) -> Node {
    [node[0] + link[0], node[1] + link[1]]
}

/// The nodes that lie in a conductor.
fn inside(sampler: &Sampler) -> Result<NodeSet> {
    let width = sampler.lattice.size[0];
    let mut flags: Vec<bool> = dense::zeros(sampler.lattice.nodes());
    parallel::try_map(flags.chunks_mut(BATCH * BATCH).enumerate(), |(batch, flags)| {
        let numbers = (0..flags.len()).map(|i| batch * BATCH * BATCH + i);
        let values =
            sampler.contrast(dense::collect(numbers.map(|i| [(i % width) as f64, (i / width) as f64])));
        values.map(|values| {
            flags.iter_mut().zip(values).for_each(|(flag, value)| *flag = value != Complex::ZERO)
        })
    })?;
    Ok(NodeSet { width, flags })
}

/// The rays along the links of each node that lies outside the conductors and near their `surface`.
fn cast_rays(
    sampler: &Sampler,
    subject: &Subject,
    surface: &[(Point, usize)],
    inside: &NodeSet,
) -> Result<BTreeMap<Node, Rays>> {
    let mut densities: BTreeMap<Node, usize> = BTreeMap::new();
    for &(place, parts) in surface {
        for node in around(cell_of(place), -1, 2).filter(|&node| !inside.contains(node)) {
            let density = densities.entry(node).or_default();
            *density = parts.max(*density);
        }
    }
    let kh = subject.k * sampler.lattice.spacing;
    let first_hit = |line: &Line, jumps: Vec<Piece>| {
        let entry = jumps.first()?;
        let exit =
            jumps.iter().find(|jump| jump.values[1] == Complex::ZERO).map_or(f64::INFINITY, Piece::middle);
        let decay = kh * (-1.0 - entry.values[1]).sqrt();
        Some(Hit {
            links: RAY as f64 * entry.middle(),
            thickness: RAY as f64 * (exit - entry.middle()),
            decay,
            place: line.at(entry.ends[1]),
        })
    };
    let nodes = dense::collect(densities);
    let precision = subject.precision(sampler.channel);
    let batches = parallel::try_map(nodes.chunks(BATCH), |nodes| -> Result<Vec<Rays>> {
        let lines = nodes.iter().flat_map(|&(node, density)| {
            LINKS.map(|link| Line {
                start: place_of(node),
                end: place_of(step(node, link.map(|x| x * RAY as isize))),
                parts: RAY * REFINEMENT * density / 2,
            })
        });
        let lines = dense::collect(lines);
        let profiles = scan(sampler, precision, &lines)?;
        let hits = dense::collect(
            lines.iter().zip(profiles).map(|(line, profile)| first_hit(line, profile.jumps(precision))),
        );
        Ok(hits.as_chunks().0.to_vec())
    })?;
    Ok(nodes.iter().map(|&(node, _)| node).zip(batches.into_iter().flatten()).collect())
}

/// Closes the nearer end of each link that passes through a conductor, and the nearest node to a conductor that has
/// none. So a sheet or a wire counts even if it is thinner than a cell.
fn close_leaks(closed: &mut NodeSet, rays: &BTreeMap<Node, Rays>, surface: &[(Point, usize)]) {
    let mut ends = BTreeSet::new();
    for (&node, rays) in rays {
        for (link, hit) in LINKS.into_iter().zip(rays).filter(|(link, _)| !closed.contains(step(node, *link)))
        {
            if let Some(hit) = hit.filter(|hit| hit.links < 1.0) {
                ends.insert(if hit.links + hit.thickness / 2.0 <= 0.5 { node } else { step(node, link) });
            }
        }
    }
    ends.into_iter().for_each(|node| closed.insert(node));
    for &(place, _) in surface {
        if !around(cell_of(place), -1, 2).any(|node| closed.contains(node)) {
            closed.insert(cell_of(place.map(|x| x + 0.5)));
        }
    }
}

fn link_length(link: usize) -> f64 {
    (LINKS[link][0] as f64).hypot(LINKS[link][1] as f64)
}

/// The ray that meets a conductor soonest, if that is near.
fn nearest(rays: &Rays) -> Option<(usize, Hit)> {
    let hits = (0..8).filter_map(|link| Some((link, rays[link].filter(|hit| hit.links <= NEAR)?)));
    hits.min_by(|(i, a), (j, b)| (a.links * link_length(*i)).total_cmp(&(b.links * link_length(*j))))
}

/// What the links to closed nodes add to the diagonal of the nine-point scheme, and its derivative in the rate of decay.
/// The ray `best` has the nearest `hit`.
fn wall_term(rays: &Rays, (best, hit): (usize, Hit), is_closed: [bool; 8]) -> [Complex; 2] {
    // Along each link, the share of the node's distance from a plane surface that one step uses up.
    let shares = rays.map(|hit| hit.map_or(0.0, |hit| hit.links.recip()));
    // An axis and the diagonal beside it give both components of the surface's normal, over that distance.
    let beside = shares[(best + 1) % 8].max(shares[(best + 7) % 8]);
    let [major, sum] = if best % 2 == 0 { [shares[best], beside] } else { [beside, shares[best]] };
    let major = major.max(sum / 2.0);
    let distance = major.hypot((sum - major).max(0.0)).recip();
    let nearness = distance / (distance + hit.decay.inv());
    let links = || (0..8).filter(|&link| is_closed[link]);
    let cut: f64 = links().map(|link| LINK_WEIGHTS[link % 2]).sum();
    let kept: f64 = links().map(|link| LINK_WEIGHTS[link % 2] * shares[link]).sum();
    [kept * nearness - cut, kept * nearness * (1.0 - nearness) / hit.decay]
}

/// The square of the phase that a wave gains in a skin depth, and the share of a wave that passes the conductor.
fn doubt(link: usize, hit: Hit, kh: f64) -> f64 {
    let phase = kh / hit.decay.norm();
    let passing = (2.0 * phase / (hit.decay.re * hit.thickness * link_length(link)).sinh()).min(1.0);
    phase * phase / 2.0 + passing
}
