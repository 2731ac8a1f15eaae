//! Integrals of the contrast over cut cells, against the weights of cubic interpolation.
//!
//! A cell is integrated along lines that cross its interface. It is divided into strips wherever the interface leaves
//! it, so that the integral along a line is a smooth function of the line's position. Simpson's rule then serves in each
//! strip. A strip is halved while that function bends and the rule has not settled, as at a corner.

use dense::Complex;
use runtime::error::Result;

use super::lines::{Line, Profile, scan};
use super::{BYTES_PER_CELL, Cut, FEWEST_PARTS, Interfaces};
use crate::lattice::{Node, place_of};
use crate::{Channel, Sampler};

/// The cells that are integrated together.
const BATCH: usize = 1 << 10;
/// The outer lines of a strip lie within it by this many errors in the place of a jump.
const INSET: f64 = 2.0;
/// No narrower strip is halved, in units of the distance between the samples of an edge.
const NARROWEST_STRIP: f64 = 1e-3;
/// The most parts that a channel has.
const MOST_CHANNELS: usize = 3;
/// The two points of Gauss's rule on the unit interval.
const GAUSS: [f64; 2] = [0.211_324_865_405_187_1, 0.788_675_134_594_812_9];

/// Entry `[j][i]` belongs to the node that lies `[i − 1, j − 1]` from the cell's lower left corner.
pub type Moments = [[Complex; 4]; 4];

/// The weights of the nodes −1, 0, 1 and 2 in the cubic through them, at `t`.
#[inline]
fn cubic_weights(t: f64) -> [f64; 4] {
    let outer = t * (t - 1.0) / 6.0;
    let inner = (t + 1.0) * (t - 2.0) / 2.0;
    [outer * (2.0 - t), inner * (t - 1.0), -inner * t, outer * (t + 1.0)]
}

/// The integrals along one line.
#[derive(Clone, Copy)]
struct Section {
    /// Against the four weights, for each part of the channel.
    moments: [[Complex; 4]; MOST_CHANNELS],
    /// That of the channel itself, and that of its distance from its value at the nearer end, which is what the interface
    /// adds to a constant.
    total: Complex,
    excess: f64,
}

impl Section {
    /// With the channel itself as the first part.
    fn of(profile: &Profile) -> Self {
        let mut excesses = [0.0; 2];
        let mut moments = [[Complex::ZERO; 4]; MOST_CHANNELS];
        profile.each_piece(|piece| {
            for share in GAUSS {
                let value = piece.values[0] + (piece.values[1] - piece.values[0]) * share;
                let weights = cubic_weights(piece.ends[0] + share * piece.length());
                for (moment, weight) in moments[0].iter_mut().zip(weights) {
                    *moment += value * (weight * piece.length() / 2.0);
                }
                for (excess, end) in excesses.iter_mut().zip([profile.first, profile.last()]) {
                    *excess += (value - end).l1_norm() * piece.length() / 2.0;
                }
            }
        });
        Self { moments, total: moments[0].iter().sum(), excess: excesses[0].min(excesses[1]) }
    }
}

/// A cell while it is integrated.
struct Cell {
    corner: Node,
    /// The axis along which its lines run.
    axis: usize,
    parts: usize,
    /// The bending that is allowed in a strip, relative to the cell's excess.
    tolerance: f64,
    excess: f64,
    /// For each part of the channel.
    moments: Vec<Moments>,
}

impl Cell {
    fn line(&self, position: f64) -> Line {
        let mut start = place_of(self.corner);
        start[1 - self.axis] += position;
        // The edges of a cell with no thin feature have shown that each line meets the interface once.
        let parts = if self.parts > FEWEST_PARTS { self.parts } else { 2 };
        Line::along(self.axis, start, 1.0, parts)
    }

    fn add(&mut self, strip: &Strip) {
        for ((position, section), share) in
            strip.positions().into_iter().zip(strip.sections).zip([1.0, 4.0, 1.0])
        {
            for (across, weight) in cubic_weights(position).into_iter().enumerate() {
                for (sums, moments) in self.moments.iter_mut().zip(section.moments) {
                    for (along, moment) in moments.into_iter().enumerate() {
                        let [i, j] = if self.axis == 0 { [along, across] } else { [across, along] };
                        sums[j][i] += moment * (weight * share * strip.width() / 6.0);
                    }
                }
            }
        }
    }
}

/// The lines of a cell between two positions, with the integrals at both and in the middle.
struct Strip {
    cell: usize,
    ends: [f64; 2],
    sections: [Section; 3],
    /// How far Simpson's rule on it and its sibling is from that on their parent.
    gap: f64,
}

impl Strip {
    fn width(&self) -> f64 {
        self.ends[1] - self.ends[0]
    }

    fn positions(&self) -> [f64; 3] {
        [self.ends[0], self.ends[0].midpoint(self.ends[1]), self.ends[1]]
    }

    fn bending(&self) -> f64 {
        let [first, middle, last] = self.sections.map(|section| section.total);
        (first + last - 2.0 * middle).l1_norm() * self.width()
    }
}

impl Interfaces {
    /// For each of the `parts` of the sampler's channel, the lower left node and the moments of each cut cell, by rising x
    /// and then y. They suit a field of that `accuracy`.
    pub fn moments(
        &self,
        sampler: &Sampler,
        parts: &[Channel],
        accuracy: f64,
    ) -> Result<Vec<Vec<(Node, Moments)>>> {
        let what = "the interfaces of the medium";
        sampler.job.budget.expect(
            self.cells.len() * (BYTES_PER_CELL + 2 * (parts.len() - 1) * size_of::<Moments>()),
            what,
        )?;
        let cells = dense::collect(self.cells.iter().map(|(&corner, cut)| (corner, cut)));
        let batches = dense::parallel::try_map(cells.chunks(BATCH), |cells| {
            self.integrate(sampler, parts, accuracy, cells)
        })?;
        let of_part = |part: usize| {
            dense::collect(batches.iter().flatten().map(|cell| (cell.corner, cell.moments[part])))
        };
        Ok((0..parts.len()).map(of_part).collect())
    }

    fn sections(&self, sampler: &Sampler, parts: &[Channel], lines: &[Line]) -> Result<Vec<Section>> {
        let mut profiles = scan(sampler, self.precision, lines)?;
        let mut sections = dense::collect(profiles.iter().map(Section::of));
        if parts.len() > 1 {
            let places =
                profiles.iter().zip(lines).flat_map(|(profile, line)| profile.samples().map(|t| line.at(t)));
            let materials = sampler.materials(dense::collect(places))?;
            for (part, channel) in parts.iter().enumerate() {
                let mut values = materials.iter().map(|&material| channel.of(material));
                for (section, profile) in sections.iter_mut().zip(&mut profiles) {
                    profile.replace(&mut values);
                    section.moments[part] = Section::of(profile).moments[0];
                }
            }
        }
        Ok(sections)
    }

    fn integrate(
        &self,
        sampler: &Sampler,
        parts: &[Channel],
        accuracy: f64,
        cuts: &[(Node, &Cut)],
    ) -> Result<Vec<Cell>> {
        let sections = |lines: Vec<Line>| self.sections(sampler, parts, &lines);
        let mut cells = dense::room(cuts.len());
        let mut spans = vec![];
        let mut lines = vec![];
        for (number, &(corner, cut)) in cuts.iter().enumerate() {
            let (cell, borders) = self.divide(corner, cut, accuracy);
            for (&start, &end) in borders.iter().zip(&borders[1..]).filter(|(start, end)| start < end) {
                let inset = (INSET * self.precision.relative / cut.parts as f64).min((end - start) / 4.0);
                lines.extend(
                    [start + inset, start.midpoint(end), end - inset].map(|position| cell.line(position)),
                );
                spans.push((number, [start, end]));
            }
            cells.push(Cell { moments: vec![Moments::default(); parts.len()], ..cell });
        }
        let first = sections(lines)?;
        let strips = spans.into_iter().zip(first.as_chunks().0);
        let mut strips = dense::collect(strips.map(|((cell, ends), &sections)| Strip {
            cell,
            ends,
            sections,
            gap: f64::INFINITY,
        }));
        for strip in &strips {
            cells[strip.cell].excess +=
                strip.width() * strip.sections.iter().map(|section| section.excess).sum::<f64>() / 3.0;
        }
        while !strips.is_empty() {
            strips.retain(|strip| {
                let cell = &mut cells[strip.cell];
                let noise =
                    8.0 * self.precision.least_jump([strip.sections[0].total, strip.sections[2].total]);
                let is_bent =
                    strip.bending().min(strip.gap) > cell.tolerance * cell.excess + noise * strip.width();
                let is_halved = is_bent && strip.width() * cell.parts as f64 > NARROWEST_STRIP;
                if !is_halved {
                    cell.add(strip);
                }
                is_halved
            });
            let quarters = |strip: &Strip| {
                [0.25, 0.75].map(|share| cells[strip.cell].line(strip.ends[0] + share * strip.width()))
            };
            let new = sections(dense::collect(strips.iter().flat_map(quarters)))?;
            strips =
                dense::collect(strips.iter().zip(new.as_chunks::<2>().0).flat_map(|(strip, quarters)| {
                    let positions = strip.positions();
                    let [first, middle, last] = strip.sections.map(|section| section.total);
                    let inner = quarters[0].total + quarters[1].total;
                    let gap = (first + last + 6.0 * middle - 4.0 * inner).l1_norm() * strip.width() / 12.0;
                    [0, 1].map(|half| Strip {
                        cell: strip.cell,
                        ends: [positions[half], positions[half + 1]],
                        sections: [strip.sections[half], quarters[half], strip.sections[half + 1]],
                        gap,
                    })
                }));
        }
        Ok(cells)
    }

    /// Chooses the direction of a cell's lines. Returns the cell, and the borders of its strips from 0 to 1.
    fn divide(&self, corner: Node, cut: &Cut, accuracy: f64) -> (Cell, Vec<f64>) {
        let places = self.places_in(corner, cut);
        let positions =
            |axis: usize| places.iter().map(move |place| (place[axis] - corner[axis] as f64).clamp(0.0, 1.0));
        let extent = |axis: usize| positions(axis).fold(0.0, f64::max) - positions(axis).fold(1.0, f64::min);
        let axis = usize::from(extent(0) > extent(1));
        let mut borders: Vec<f64> = positions(1 - axis).chain([0.0, 1.0]).collect();
        borders.sort_by(f64::total_cmp);
        // A small feature may be all that scatters. A corner of a large body is a small part of it.
        let tolerance = if cut.parts > FEWEST_PARTS { accuracy } else { accuracy.sqrt() / 4.0 };
        (Cell { corner, axis, parts: cut.parts, tolerance, excess: 0.0, moments: vec![] }, borders)
    }
}
