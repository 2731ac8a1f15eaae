//! The contrast along straight lines, with each jump located by bisection.
//!
//! An interval is halved until the contrast in it is seen to be linear, or until it is too short to matter. A third
//! material between two others is thus found however thin it is. All lines advance together, so that the material is
//! asked about many points at once.

use dense::{Complex, parallel};
use runtime::error::{Result, ensure};

use crate::Sampler;
use crate::lattice::Point;

/// The first samples of the lines in one task.
const BATCH: usize = 1 << 14;
/// The most jumps between two first samples, on average.
const MOST_JUMPS: usize = 32;
/// The middle of an interval may be off the straight line by this share of the change over the interval.
const BENDING: f64 = 0.02;
/// A piece is part of a jump if the whole range of its line would pass at its slope in this share of the line.
/// A parabola takes a quarter.
const ABRUPT: f64 = 1.0 / 6.0;

/// How closely the contrast is followed.
#[derive(Clone, Copy)]
pub struct Precision {
    /// The error of an integral over an interval, relative to that of the contrast's modulus.
    pub relative: f64,
    /// A smaller contrast needs no more digits than one of this size.
    pub faint: f64,
    /// A smaller change is never a jump. It may be the rounding of a material that works in single precision.
    pub noise: f64,
}

impl Precision {
    /// The change between two values that does not matter.
    #[inline]
    pub fn negligible(&self, [a, b]: [Complex; 2]) -> f64 {
        self.relative * a.l1_norm().max(b.l1_norm()).max(self.faint)
    }

    /// The change between two values that is no jump.
    #[inline]
    pub fn least_jump(&self, values: [Complex; 2]) -> f64 {
        self.negligible(values).max(self.noise(values))
    }

    #[inline]
    fn noise(&self, [a, b]: [Complex; 2]) -> f64 {
        self.noise * a.l1_norm().min(b.l1_norm()).max(1.0)
    }
}

/// It is first sampled at the ends of so many equal `parts`.
#[derive(Clone, Copy)]
pub struct Line {
    pub start: Point,
    pub end: Point,
    pub parts: usize,
}

impl Line {
    /// The line of that `length` along an axis.
    pub fn along(axis: usize, start: Point, length: f64, parts: usize) -> Self {
        let mut end = start;
        end[axis] += length;
        Self { start, end, parts }
    }

    pub fn at(&self, t: f64) -> Point {
        [0, 1].map(|axis| self.start[axis] + t * (self.end[axis] - self.start[axis]))
    }
}

/// A part of a line, which runs from 0 to 1, and the contrast at its two ends.
#[derive(Clone, Copy)]
pub struct Piece {
    pub ends: [f64; 2],
    pub values: [Complex; 2],
}

impl Piece {
    pub fn length(&self) -> f64 {
        self.ends[1] - self.ends[0]
    }

    pub fn middle(&self) -> f64 {
        self.ends[0].midpoint(self.ends[1])
    }

    pub fn change(&self) -> f64 {
        (self.values[1] - self.values[0]).l1_norm()
    }
}

/// The contrast along a line. It is linear in each of the `slopes`, and constant between them.
pub struct Profile {
    pub first: Complex,
    slopes: Vec<Piece>,
}

impl Profile {
    pub fn last(&self) -> Complex {
        self.slopes.last().map_or(self.first, |piece| piece.values[1])
    }

    /// The places on its line at which it has its values.
    pub fn samples(&self) -> impl Iterator<Item = f64> {
        [0.0].into_iter().chain(self.slopes.iter().flat_map(|piece| piece.ends))
    }

    /// Takes other values for those places.
    pub fn replace(&mut self, values: &mut dyn Iterator<Item = Complex>) {
        let own =
            [&mut self.first].into_iter().chain(self.slopes.iter_mut().flat_map(|piece| &mut piece.values));
        own.zip(values).for_each(|(own, value)| *own = value);
    }

    /// Visits pieces that cover the line, in each of which the contrast is linear.
    pub fn each_piece(&self, mut visit: impl FnMut(Piece)) {
        let mut reached = 0.0;
        for slope in &self.slopes {
            if slope.ends[0] > reached {
                visit(Piece { ends: [reached, slope.ends[0]], values: [slope.values[0]; 2] });
            }
            visit(*slope);
            reached = slope.ends[1];
        }
        visit(Piece { ends: [reached, 1.0], values: [self.last(); 2] });
    }

    pub fn jumps(&self, precision: Precision) -> Vec<Piece> {
        let values = self.slopes.iter().map(|piece| piece.values[1]);
        let range = values.map(|value| (value - self.first).l1_norm()).fold(0.0, f64::max);
        let is_steep = |piece: &&Piece| {
            ABRUPT * piece.change() > range * piece.length()
                && piece.change() > precision.least_jump(piece.values)
        };
        let mut jumps: Vec<Piece> = vec![];
        for piece in self.slopes.iter().filter(is_steep) {
            match jumps.last_mut() {
                Some(jump) if jump.ends[1] == piece.ends[0] && goes_on(jump, piece) => {
                    jump.ends[1] = piece.ends[1];
                    jump.values[1] = piece.values[1];
                }
                _ => jumps.push(*piece),
            }
        }
        jumps
    }
}

/// Whether the contrast changes in the same direction in both pieces.
fn goes_on(first: &Piece, second: &Piece) -> bool {
    ((first.values[1] - first.values[0]) * (second.values[1] - second.values[0]).conj()).re > 0.0
}

/// A piece that is yet to be halved.
struct Open {
    line: usize,
    piece: Piece,
    /// Whether its parent looked linear. Two equal steps do so once, but not twice.
    looked_linear: bool,
}

pub fn scan(sampler: &Sampler, precision: Precision, lines: &[Line]) -> Result<Vec<Profile>> {
    let mut samples = 0;
    let batches = lines.split_inclusive(|line| {
        samples += line.parts + 1;
        let is_full = samples >= BATCH;
        samples *= usize::from(!is_full);
        is_full
    });
    let profiles = parallel::try_map(batches, |lines| scan_batch(sampler, precision, lines))?;
    Ok(dense::collect(profiles.into_iter().flatten()))
}

fn scan_batch(sampler: &Sampler, precision: Precision, lines: &[Line]) -> Result<Vec<Profile>> {
    let (mut profiles, mut open) = first_samples(sampler, lines)?;
    while !open.is_empty() {
        let middles = dense::collect(open.iter().map(|open| lines[open.line].at(open.piece.middle())));
        let mut next = dense::room(2 * open.len());
        for (Open { line, piece, looked_linear }, value) in open.into_iter().zip(sampler.contrast(middles)?) {
            let Piece { ends: [start, end], values: [before, after] } = piece;
            let share = piece.length() * lines[line].parts as f64;
            let negligible = (precision.negligible(piece.values) / share).max(precision.noise(piece.values));
            let bend = (value - (before + after) / 2.0).l1_norm();
            let looks_linear = bend <= negligible.max(BENDING * piece.change());
            let halves = [
                Piece { ends: [start, piece.middle()], values: [before, value] },
                Piece { ends: [piece.middle(), end], values: [value, after] },
            ];
            for half in halves.into_iter().filter(|half| half.values[0] != half.values[1]) {
                if (looks_linear && looked_linear) || half.change() <= negligible {
                    profiles[line].slopes.push(half);
                } else {
                    next.push(Open { line, piece: half, looked_linear: looks_linear });
                }
            }
        }
        ensure!(
            next.len() <= MOST_JUMPS * BATCH,
            Argument,
            "the material jumps hundreds of times within a cell: it must give the same point the same values, and a fine \
             image should be given as pixels"
        );
        open = next;
    }
    for profile in &mut profiles {
        profile.slopes.sort_unstable_by(|a, b| a.ends[0].total_cmp(&b.ends[0]));
    }
    Ok(profiles)
}

/// A constant profile for each line, and the parts whose ends differ.
fn first_samples(sampler: &Sampler, lines: &[Line]) -> Result<(Vec<Profile>, Vec<Open>)> {
    let mut places = dense::room(lines.iter().map(|line| line.parts + 1).sum());
    for line in lines {
        places.extend((0..=line.parts).map(|i| line.at(i as f64 / line.parts as f64)));
    }
    let values = sampler.contrast(places)?;
    let mut rest = &values[..];
    let mut profiles = dense::room(lines.len());
    let mut open = dense::room(values.len());
    for (line, &Line { parts, .. }) in lines.iter().enumerate() {
        profiles.push(Profile { first: rest[0], slopes: vec![] });
        for i in (0..parts).filter(|&i| rest[i] != rest[i + 1]) {
            let ends = [i, i + 1].map(|end| end as f64 / parts as f64);
            open.push(Open {
                line,
                piece: Piece { ends, values: [rest[i], rest[i + 1]] },
                looked_linear: false,
            });
        }
        rest = &rest[parts + 1..];
    }
    Ok((profiles, open))
}
