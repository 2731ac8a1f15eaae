//! The waves of remote points on a grid, and their transpose. Lengths are in cells.
//!
//! Each node of the contour gives a wave along x times a profile along y. The profile solves the grid's own equation for the
//! bare layers, as that of a plane wave does, so that the medium adds to it just what it should.

use std::ops::Range;

use dense::{Complex, MatMut, MatRef, Matrix, parallel};
use grid::system::System;
use grid::{Axis, Way, column, pairing};
use medium::contrast::Subject;
use medium::surroundings::End;
use runtime::Job;
use runtime::error::Result;

use super::contour::{Contour, Demand, Kind, Piece};
use super::filon::NODES;
use super::stack::{Stack, gain};
use super::{Zone, tolerance_of};
use crate::level::Level;
use crate::terminals::Terminal;

/// The nodes by which the waves enter the absorbers, for the differences that reach there.
const OVERLAP: usize = 6;
/// The rows between the source of a profile and an open end of its column.
const CLEARANCE: usize = 8;
/// The pieces of the contour, the heights and the points that are held at once.
const PIECES: usize = 8;
const HEIGHTS: usize = 32;
const POINTS: usize = 4096;

/// A remote point.
struct Spot {
    /// That of its terminal.
    number: usize,
    x: f64,
    /// The height of the source of its profiles, and how far it lies below or above that.
    height: f64,
    beyond: [f64; 2],
    /// The number of that source among those in work.
    sheet: usize,
}

/// What one piece of the contour gives some points.
struct Part {
    /// A column for each node and sign: the wave along x, and its weight for each point.
    across: Matrix<Complex>,
    weights: Matrix<Complex>,
    /// For each node, a column for each source.
    profiles: Vec<Matrix<Complex>>,
}

/// Takes the nodes of the grid that the waves cover, some points, and some parts of their waves.
type Visit<'a> = dyn FnMut(&[Range<usize>; 2], &[Spot], &[Part]) + 'a;

/// The waves of those `terminals` that are remote, as they go that `way`.
pub struct Waves<'a> {
    pub job: &'a Job<'a>,
    pub subject: &'a Subject<'a>,
    pub level: &'a Level,
    pub terminals: &'a [Terminal],
    pub way: Way,
    /// That of a solve.
    pub tolerance: f64,
}

impl Waves<'_> {
    /// Adds them to the `fields`, with the `strengths` of all terminals in each one's column.
    pub fn send(&self, strengths: &Matrix<Complex>, fields: &mut Matrix<Complex>) -> Result<()> {
        let [nx, ny] = self.level.system.grid.size();
        self.each_part(&mut |area, spots, parts| {
            parallel::map(dense::columns(fields.view_mut()).enumerate(), |(j, field)| {
                for Part { across, weights, profiles } in parts {
                    let mut up = Matrix::<Complex>::zeros(area[1].len(), across.ncols());
                    for (wave, (up, profiles)) in
                        dense::columns(up.view_mut()).zip(profiles.iter().cycle()).enumerate()
                    {
                        let mut sheets = [Complex::ZERO; HEIGHTS];
                        for (spot, weight) in spots.iter().zip(weights.col(wave)) {
                            sheets[spot.sheet] += weight * strengths[(spot.number, j)];
                        }
                        for (sheet, strength) in
                            sheets.into_iter().enumerate().filter(|(_, strength)| *strength != Complex::ZERO)
                        {
                            up.iter_mut()
                                .zip(profiles.col(sheet))
                                .for_each(|(sum, value)| *sum += strength * value);
                        }
                    }
                    let field = MatMut::from_column_major_slice_mut(field, nx, ny);
                    dense::add_mul(field.get_mut(area[0].clone(), area[1].clone()), across.view(), up.t());
                }
            });
        })
    }

    /// Adds the sum of each of the `densities` against each wave to the `values`, which have a row for each terminal.
    pub fn receive(&self, densities: &Matrix<Complex>, values: &mut Matrix<Complex>) -> Result<()> {
        let [nx, ny] = self.level.system.grid.size();
        self.each_part(&mut |area, spots, parts| {
            parallel::map(dense::columns(values.view_mut()).enumerate(), |(j, values)| {
                let density = MatRef::from_column_major_slice(densities.col(j), nx, ny)
                    .get(area[0].clone(), area[1].clone());
                for Part { across, weights, profiles } in parts {
                    let sums = dense::mul(density.transpose(), across.view());
                    for (wave, profiles) in profiles.iter().cycle().take(across.ncols()).enumerate() {
                        let sheets = dense::collect(
                            (0..profiles.ncols()).map(|sheet| pairing(sums.col(wave), profiles.col(sheet))),
                        );
                        for (spot, weight) in spots.iter().zip(weights.col(wave)) {
                            values[spot.number] += weight * sheets[spot.sheet];
                        }
                    }
                }
            });
        })
    }

    fn each_part(&self, visit: &mut Visit) -> Result<()> {
        let Some(zone) =
            Zone::of(self.subject).filter(|_| self.terminals.iter().any(|terminal| terminal.is_remote))
        else {
            return Ok(());
        };
        let frame = Frame::new(self.level, &zone);
        let mut spots = dense::collect(self.terminals.iter().enumerate().filter_map(|(number, terminal)| {
            let [x, y] = terminal.wave.point().filter(|_| terminal.is_remote)?.map(|x| x / frame.spacing);
            let height = y.clamp(frame.heights[0], frame.heights[1]);
            Some(Spot { number, x, height, beyond: [height - y, y - height].map(|x| x.max(0.0)), sheet: 0 })
        }));
        spots.sort_unstable_by(|a, b| a.height.total_cmp(&b.height));
        let stack = Stack::new(self.subject.k, self.subject.world.surroundings, frame.spacing);
        let contour = Contour::new(&stack, &self.demand(&zone, &frame, &stack, &spots));
        let mut rest = &mut spots[..];
        while !rest.is_empty() {
            let mut sheets: Vec<Vec<Complex>> = vec![];
            let mut count = 0;
            for run in rest.chunk_by_mut(|a, b| a.height == b.height).flat_map(|run| run.chunks_mut(POINTS)) {
                if sheets.len() == HEIGHTS || count + run.len() > POINTS {
                    break;
                }
                run.iter_mut().for_each(|spot| spot.sheet = sheets.len());
                sheets.push(frame.sheet(self.level, &self.terminals[run[0].number], run[0].height));
                count += run.len();
            }
            let spots = &*rest.split_off_mut(..count).expect("they were counted");
            let sheets = Matrix::from_fn(frame.column.count, sheets.len(), |row, sheet| sheets[sheet][row]);
            let numbers = PIECES * NODES * (sheets.as_slice().len() + 2 * (frame.area[0].len() + count));
            self.job.budget.expect(numbers * size_of::<Complex>(), "the waves of remote points")?;
            for pieces in contour.pieces.chunks(PIECES) {
                let parts = parallel::map(pieces, |piece| {
                    frame.part(&self.level.system, &stack, &contour, piece, spots, &sheets)
                });
                visit(&frame.area, spots, &dense::collect(parts.into_iter().flatten()));
            }
        }
        Ok(())
    }

    fn demand(&self, zone: &Zone, frame: &Frame, stack: &Stack, spots: &[Spot]) -> Demand {
        let grid = &self.level.system.grid;
        let farthest = spots.iter().map(|spot| spot.x.abs()).fold(0.0, f64::max) + frame.half_width();
        let tolerance = tolerance_of(self.tolerance, stack, farthest);
        let mut nearest = f64::INFINITY;
        let mut end: f64 = 0.0;
        for spot in spots {
            if frame.is_beside(spot) {
                nearest = nearest.min(spot.x.abs() - frame.half_width());
                end = end.max(stack.beyond_waves());
                continue;
            }
            // No ray serves a point above or below the grid, so the stem goes on until its waves no longer arrive.
            let y = spot.height + spot.beyond[1] - spot.beyond[0];
            let decay = -tolerance.ln() * frame.spacing / zone.beyond_reach(y * frame.spacing);
            let k = stack.across(usize::from(y > 0.0), Complex::ZERO);
            end = end.max((k * k).re.max(0.0).sqrt() + decay + k.im.min(4.0 * decay));
        }
        // Each grid has panels of its own, so that a comparison of grids shows the error of the integral too.
        let end = end * (1.0 + 0.2 * (7.0 * frame.spacing.ln()).rem_euclid(1.0));
        let period = grid.phase().map(|phase| [grid.size()[0] as f64, self.way.sign() * phase]);
        Demand {
            tolerance,
            heights: frame.heights,
            half_width: frame.half_width(),
            farthest,
            nearest,
            end,
            period,
        }
    }
}

/// Where the waves lie on a grid.
struct Frame {
    spacing: f64,
    /// The nodes that they cover, and the offset of the first along x.
    area: [Range<usize>; 2],
    left: f64,
    /// The offsets between which the sources of the profiles lie.
    heights: [f64; 2],
    /// The rows of the profiles, and the grid's number of the first.
    column: Axis,
    first_row: isize,
    /// A point is beside the grid if it is so far from the centre of the box along x.
    beside: f64,
}

impl Frame {
    fn new(level: &Level, zone: &Zone) -> Self {
        let grid = &level.system.grid;
        let spacing = grid.lattice.spacing;
        let first = grid.lattice.first.map(|x| x / spacing);
        let area = [0, 1].map(|axis| {
            let (clear, [low, high]) =
                (grid.axes[axis].clear(), zone.of_waves()[axis].map(|x| x / spacing - first[axis]));
            let end = grid.axes[axis].count.min(clear.end + OVERLAP).min((high + 1.0) as usize);
            clear.start.saturating_sub(OVERLAP).max(low.ceil() as usize)..end
        });
        let is_open = grid.axes[1].ends.map(|end| end == End::Absorbing);
        let reach = (level.probe_width / 2 + 1) as f64;
        let [below, above] = is_open.map(|is_open| if is_open { reach } else { 0.5 });
        let heights =
            [area[1].start as f64 - below, area[1].end as f64 - 1.0 + above].map(|row| first[1] + row);
        let [below, above] =
            is_open.map(|is_open| if is_open { (level.probe_width + 2 + CLEARANCE) as isize } else { 0 });
        let rows = area[1].start as isize - below..area[1].end as isize + above;
        Self {
            spacing,
            left: first[0] + area[0].start as f64,
            area,
            heights,
            column: grid.axes[1].bare(rows.len()),
            first_row: rows.start,
            beside: zone.of_grid()[0][1] / spacing,
        }
    }

    /// No node that the waves cover is further from the centre of the box.
    fn half_width(&self) -> f64 {
        (-self.left).max(self.left + self.area[0].len() as f64 - 1.0)
    }

    /// Whether a point lies so far to one side that the rays serve it.
    fn is_beside(&self, spot: &Spot) -> bool {
        spot.x.abs() >= self.beside
    }

    /// The source in the column that stands for a `terminal`, at that `height`.
    fn sheet(&self, level: &Level, terminal: &Terminal, height: f64) -> Vec<Complex> {
        let mut sheet: Vec<Complex> = dense::zeros(self.column.count);
        for (row, weight) in level.rows_of(terminal, height * self.spacing) {
            if let Some((row, sign)) = self.column.fold(row - self.first_row, Way::Forward) {
                sheet[row] += sign * weight;
            }
        }
        sheet
    }

    /// `None` if the `piece` is of no use to these points.
    fn part(
        &self,
        system: &System,
        stack: &Stack,
        contour: &Contour,
        piece: &Piece,
        spots: &[Spot],
        sheets: &Matrix<Complex>,
    ) -> Option<Part> {
        dense::checkpoint();
        let count = piece.nodes.len();
        let mut across = Matrix::zeros(self.area[0].len(), count * piece.signs.len());
        let mut weights = Matrix::zeros(spots.len(), across.ncols());
        let mut is_used = false;
        for (first, &sign) in (0..).step_by(count).zip(piece.signs) {
            // On a ray a wave is one where it enters, and only falls from there.
            let origin = if let Kind::Ray(way) = piece.kind { -way * sign * self.half_width() } else { 0.0 };
            for (i, spot) in spots.iter().enumerate() {
                let is_served = origin == 0.0 || (self.is_beside(spot) && origin * spot.x > 0.0);
                if let Some(found) =
                    is_served.then(|| contour.weights(piece, sign, origin - spot.x, spot.beyond)).flatten()
                {
                    (0..count).for_each(|node| weights[(i, first + node)] = found[node]);
                    is_used = true;
                }
            }
            for (node, &kx) in piece.nodes.iter().enumerate().filter(|_| is_used) {
                for (x, value) in across.col_mut(first + node).iter_mut().enumerate() {
                    *value = gain(sign * kx, self.left + x as f64 - origin);
                }
            }
        }
        let profiles = |&kx: &Complex| {
            let outgoing = [0, 1].map(|side| stack.across(side, kx));
            let equation = |row: isize| system.equation(kx, self.first_row + row);
            let all =
                column::profiles(&self.column, &equation, outgoing, &|_, _| Complex::ZERO, sheets.clone());
            let first = (self.area[1].start as isize - self.first_row) as usize;
            Matrix::copy_of(all.rows(first..first + self.area[1].len()))
        };
        is_used.then(|| Part { across, weights, profiles: dense::collect(piece.nodes.iter().map(profiles)) })
    }
}
