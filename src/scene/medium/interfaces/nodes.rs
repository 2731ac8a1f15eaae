//! The contrast at the nodes of a lattice, and the signs of interfaces in it.
//!
//! The nodes are sampled band by band. A row is kept only if it has few runs of equal values, and is otherwise sampled
//! again when it is wanted. So the lattice is never held whole.

use std::ops::Range;

use dense::{Complex, Matrix, parallel};
use runtime::error::Result;

use super::Edge;
use super::lines::Precision;
use crate::lattice::{Node, Point, cell_of, place_of};
use crate::{Channel, Material, Sampler, Survey};

/// The rows in one task.
const BAND: usize = 64;
/// A row is kept if its runs are this long on average.
const SHORTEST_RUNS: usize = 32;
/// An edge is suspect if its change differs from its neighbours' by this share of theirs.
const IRREGULAR: f64 = 0.1;
/// A sample shows a hidden feature only if it is off by this share of the contrast. Less may be curvature.
const HIDDEN: f64 = 1e-3;

/// The node after each run of a row, and the run's value.
type Runs = Vec<(usize, Complex)>;

#[derive(Clone)]
pub struct Nodes(Vec<Option<Runs>>);

#[derive(Default)]
pub struct Signs {
    /// Edges along which the contrast does not seem to be smooth.
    pub edges: Vec<Edge>,
    /// Places where the survey saw what the corners of the cell do not explain.
    pub hidden: Vec<Point>,
}

impl Nodes {
    pub fn sample(sampler: &Sampler, survey: &Survey, precision: Precision) -> Result<(Self, Signs)> {
        let [nx, ny] = sampler.lattice.size;
        let work = parallel::threads() * (nx + 3) * (BAND + 3) * (size_of::<Complex>() + size_of::<Point>());
        sampler.job.budget.expect(work, "the samples of the medium")?;
        let bands = parallel::try_map((0..ny).step_by(BAND), |first| -> Result<_> {
            let band = Band::sample(sampler, first..ny.min(first + BAND))?;
            let signs = Signs {
                edges: band.suspect_edges(precision),
                hidden: band.hidden(sampler, survey, precision),
            };
            let rows = band.runs();
            sampler
                .job
                .budget
                .charge(bytes(&rows) + size_of_val(&signs.edges[..]), "the samples of the medium")?;
            Ok((rows, signs))
        })?;
        let (rows, signs): (Vec<_>, Vec<_>) = bands.into_iter().unzip();
        let edges = dense::collect(signs.iter().flat_map(|signs| signs.edges.iter().copied()));
        let hidden = dense::collect(signs.iter().flat_map(|signs| signs.hidden.iter().copied()));
        Ok((Self(dense::collect(rows.into_iter().flatten())), Signs { edges, hidden }))
    }

    pub fn bytes(&self) -> usize {
        bytes(&self.0)
    }

    /// The same for each of the `parts` of the sampler's channel.
    pub fn split(self, sampler: &Sampler, parts: &[Channel]) -> Result<Vec<Self>> {
        let mut all = vec![self; parts.len()];
        if parts.len() > 1 {
            let rows = all[0].0.iter().enumerate();
            let places = rows.flat_map(|(y, runs)| {
                runs.iter().flatten().map(move |(end, _)| [*end as f64 - 1.0, y as f64])
            });
            let materials = sampler.materials(dense::collect(places))?;
            for (nodes, channel) in all.iter_mut().zip(parts) {
                let runs = nodes.0.iter_mut().flatten().flatten();
                runs.zip(&materials).for_each(|((_, value), &material)| *value = channel.of(material));
            }
        }
        Ok(all)
    }

    /// The materials in a square of nodes from `corner` on, in those rows that were not kept.
    pub fn lost(&self, sampler: &Sampler, corner: Node, side: usize) -> Result<Vec<Material>> {
        let [across, up] = within(sampler, corner, side);
        let lost = || up.clone().filter(|&y| self.0[y].is_none());
        let mut places = dense::room(lost().count() * across.len());
        lost().for_each(|y| places.extend(across.clone().map(|x| [x as f64, y as f64])));
        sampler.materials(places)
    }

    /// The contrast in that square, with those `lost` materials.
    pub fn square(&self, sampler: &Sampler, corner: Node, side: usize, lost: &[Material]) -> Matrix<Complex> {
        let mut values = Matrix::zeros(side, side);
        let [across, up] = within(sampler, corner, side);
        let mut lost = lost.iter();
        if across.is_empty() {
            return values;
        }
        for y in up {
            let row = values.col_mut((y as isize - corner[1]) as usize);
            let row = &mut row[(across.start as isize - corner[0]) as usize..][..across.len()];
            match &self.0[y] {
                Some(runs) => unpack(runs, across.start, row),
                None => row
                    .iter_mut()
                    .zip(&mut lost)
                    .for_each(|(value, &material)| *value = sampler.channel.of(material)),
            }
        }
        values
    }
}

/// The nodes of a square that lie on the sampler's lattice.
fn within(sampler: &Sampler, corner: Node, side: usize) -> [Range<usize>; 2] {
    [0, 1].map(|axis| {
        let ends = [corner[axis], corner[axis] + side as isize];
        let [start, end] = ends.map(|end| end.clamp(0, sampler.lattice.size[axis] as isize) as usize);
        start..end
    })
}

fn bytes(rows: &[Option<Runs>]) -> usize {
    size_of_val(rows) + rows.iter().flatten().map(|runs| size_of_val(&runs[..])).sum::<usize>()
}

/// Fills `row` with the values from the node `start` on.
fn unpack(runs: &Runs, start: usize, row: &mut [Complex]) {
    let mut filled = 0;
    for &(end, value) in runs {
        let end = end.saturating_sub(start).min(row.len());
        row[filled..end].fill(value);
        filled = end;
    }
}

/// The values on some rows of the lattice, with one node more before them each way and two after.
struct Band {
    rows: Range<usize>,
    values: Matrix<Complex>,
}

impl Band {
    fn sample(sampler: &Sampler, rows: Range<usize>) -> Result<Self> {
        let width = sampler.lattice.size[0] + 3;
        let mut places = dense::room(width * (rows.len() + 3));
        for y in rows.start..rows.end + 3 {
            places.extend((0..width).map(|x| [x as f64 - 1.0, y as f64 - 1.0]));
        }
        Ok(Self { values: Matrix::from_vec(width, rows.len() + 3, sampler.contrast(places)?), rows })
    }

    fn width(&self) -> usize {
        self.values.nrows() - 3
    }

    /// Where a node's value lies among all.
    fn index(&self, x: usize, y: usize) -> usize {
        x + 1 + (y + 1 - self.rows.start) * self.values.nrows()
    }

    fn runs(&self) -> Vec<Option<Runs>> {
        let pack = |y: usize| {
            let row = &self.values.as_slice()[self.index(0, y)..][..self.width()];
            let ends = (1..=row.len()).filter(|&end| end == row.len() || row[end] != row[end - 1]);
            let most = row.len() / SHORTEST_RUNS + 4;
            let runs = dense::collect(ends.map(|end| (end, row[end - 1])).take(most + 1));
            (runs.len() <= most).then_some(runs)
        };
        self.rows.clone().map(pack).collect()
    }

    fn suspect_edges(&self, precision: Precision) -> Vec<Edge> {
        let values = self.values.as_slice();
        let is_suspect = |at: usize, step: usize| {
            let ends = [values[at], values[at + step]];
            let change = ends[1] - ends[0];
            let before = ends[0] - values[at - step];
            let after = values[at + 2 * step] - ends[1];
            let regular = IRREGULAR * before.l1_norm().min(after.l1_norm());
            let negligible = precision.least_jump(ends);
            change.l1_norm() > negligible && (2.0 * change - before - after).l1_norm() > regular + negligible
        };
        let mut edges = vec![];
        for y in self.rows.clone() {
            let first = self.index(0, y);
            for (axis, step) in [1, self.values.nrows()].into_iter().enumerate() {
                let pairs = values[first..][..self.width()].iter().zip(&values[first + step..]).enumerate();
                let suspects = pairs.filter(|(x, (start, end))| start != end && is_suspect(first + x, step));
                edges.extend(suspects.map(|(x, _)| Edge { start: [x as isize, y as isize], axis }));
            }
        }
        edges
    }

    fn hidden(&self, sampler: &Sampler, survey: &Survey, precision: Precision) -> Vec<Point> {
        let Range { start, end } = self.rows;
        let [low, high] = [start, end].map(|y| sampler.lattice.offset([0.0, y as f64])[1]);
        let mut hidden = vec![];
        survey.each_between(sampler.world.medium, low..high, |offset, material| {
            let place = sampler.lattice.place(offset);
            let [x, y] = place.map(|x| x as usize);
            if !self.rows.contains(&y) {
                return;
            }
            let value = sampler.channel.of(material);
            let corners =
                [self.index(x, y), self.index(x, y + 1)].map(|at| &self.values.as_slice()[at..][..2]);
            let corners = || corners.into_iter().flatten();
            if corners().all(|&corner| corner != value) {
                let distances = corners().map(|corner| (corner - value).l1_norm());
                let spread =
                    corners().zip(corners().rev()).map(|(a, b)| (a - b).l1_norm()).fold(0.0, f64::max);
                if distances.fold(f64::INFINITY, f64::min)
                    > spread + HIDDEN * value.l1_norm().max(precision.faint)
                {
                    hidden.push(place);
                }
            }
        });
        hidden.dedup_by_key(|place| place_of(cell_of(*place)));
        hidden
    }
}
