//! Sommerfeld's integral over `kx`, which makes a point source out of sheets of sources.
//!
//! The integrand is even, so the contour runs from zero outwards, and serves `exp(i kx x)` and `exp(−i kx x)` in turn.
//! Its *stem* passes just below the poles and branch points on the real axis, in panels that shrink towards them. Beyond
//! them, each of the two goes on along the diagonal *ray* on which it dies away. With a period the stem is a sum over
//! orders, and the rays add up the images of the source.

use std::f64::consts::{FRAC_PI_4, TAU};

use dense::Complex;

use super::filon::{Filon, NODES, Values};
use super::stack::Stack;

/// No wave grows by more e-folds because the stem lies below the axis.
const GROWTH: f64 = 2.0;
/// A panel is halved no further once it is this share of its distance from the axis, or of the stem's length.
const SHORTEST: [f64; 2] = [0.25, 1e-14];
/// `16!`, which divides the error of interpolating an exponential at the nodes.
const FACTORIAL: f64 = 2.1e13;

/// What a contour must serve.
pub struct Demand {
    /// The relative error of the integrand.
    pub tolerance: f64,
    /// The heights between which the integrand is taken, and the half width over which it holds `exp(i kx x)` too.
    pub heights: [f64; 2],
    pub half_width: f64,
    /// The largest distance along x, and the least one that the rays must bridge.
    pub farthest: f64,
    pub nearest: f64,
    /// The least `kx` at which the stem may end.
    pub end: f64,
    /// The period and the phase that the field gains in it.
    pub period: Option<[f64; 2]>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Stem,
    Orders,
    /// It rises for 1 and falls for −1.
    Ray(f64),
}

/// A straight part of the contour, or some orders.
pub struct Piece {
    pub kind: Kind,
    pub nodes: Vec<Complex>,
    /// Those of the exponents that it serves.
    pub signs: &'static [f64],
    ends: [Complex; 2],
}

pub struct Contour<'a> {
    pub pieces: Vec<Piece>,
    stack: &'a Stack,
    filon: Filon,
    period: Option<[f64; 2]>,
    /// The e-folds after which a wave counts no more.
    faint: f64,
}

impl<'a> Contour<'a> {
    pub fn new(stack: &'a Stack, demand: &Demand) -> Self {
        let &Demand { tolerance, heights: [low, high], period, end, .. } = demand;
        let mut this =
            Self { pieces: vec![], stack, filon: Filon::new(), period, faint: 3.0 - tolerance.ln() };
        let longest =
            4.0 * (tolerance * FACTORIAL).powf(1.0 / NODES as f64) / demand.half_width.hypot(high - low);
        let Some([period, phase]) = period else {
            let depth = (GROWTH / demand.farthest).min(end / 8.0);
            let corners = [Complex::ZERO, Complex::new(depth, -depth), Complex::new(end, -depth)];
            corners.windows(2).for_each(|ends| this.add_stem([ends[0], ends[1]], demand, longest));
            this.add_rays(corners[2], &[1.0, -1.0], longest, demand.nearest);
            return this;
        };
        let [last, first] = [1.0, -1.0].map(|sign| ((end * period - sign * phase) / TAU).ceil());
        let orders =
            (-first as i64..=last as i64).map(|order| Complex::from((phase + TAU * order as f64) / period));
        for nodes in dense::collect(orders).chunks(NODES) {
            this.pieces.push(Piece {
                kind: Kind::Orders,
                nodes: nodes.to_vec(),
                signs: &[1.0],
                ends: [nodes[0]; 2],
            });
        }
        for (signs, order) in [(&[1.0], last), (&[-1.0], first)] {
            let between_orders = (signs[0] * phase + TAU * (order + 0.5)) / period;
            this.add_rays(between_orders.into(), signs, longest.min(period.recip()), demand.nearest);
        }
        this
    }

    fn panel(&self, kind: Kind, signs: &'static [f64], ends: [Complex; 2]) -> Piece {
        Piece { kind, nodes: self.filon.nodes.map(|t| along(ends, t)).to_vec(), signs, ends }
    }

    /// Halves the line between some `ends` until polynomials hold the stack's fields on each part.
    fn add_stem(&mut self, ends @ [start, end]: [Complex; 2], demand: &Demand, longest: f64) {
        let (panel, length, middle) =
            (self.panel(Kind::Stem, &[1.0, -1.0], ends), (end - start).norm(), along(ends, 0.0));
        let is_shortest = length <= (SHORTEST[0] * -middle.im).max(SHORTEST[1] * demand.end);
        if length <= longest && (is_shortest || self.is_smooth(&panel, demand)) {
            return self.pieces.push(panel);
        }
        dense::checkpoint();
        self.add_stem([start, middle], demand, longest);
        self.add_stem([middle, end], demand, longest);
    }

    fn is_smooth(&self, panel: &Piece, &Demand { heights: [low, high], tolerance, .. }: &Demand) -> bool {
        let slices = dense::collect(panel.nodes.iter().map(|&kx| self.stack.slice(kx)));
        // A soft wall hides all at its own height, so there are some others.
        let others = [0.0, 0.29, 0.62, 1.0].map(|share| low + share * (high - low));
        let pairs = self.stack.heights().chain(others).flat_map(|y| [[y, y], [y, others[1]], [y, high]]);
        let [misfit, size] = pairs.fold([0.0; 2], |[misfit, size]: [f64; 2], heights| {
            let values: Values = std::array::from_fn(|j| slices[j].green(heights));
            [misfit.max(self.filon.misfit(&values)), size.max(values[0].l1_norm())]
        });
        misfit <= tolerance * size
    }

    /// Their panels double, from one that is at most the `longest`.
    fn add_rays(&mut self, start: Complex, signs: &'static [f64], longest: f64, nearest: f64) {
        let mut lengths = [0.0, longest.min(start.re / 6.0)];
        while lengths[0] * nearest < 2.0 * self.faint {
            for way in [1.0, -1.0] {
                let ends = lengths.map(|length| start + Complex::from_polar(length, way * FRAC_PI_4));
                self.pieces.push(self.panel(Kind::Ray(way), signs, ends));
            }
            lengths = [lengths[1], 2.0 * lengths[1]];
        }
    }

    /// Whether the waves of a `piece` die away between two points that are so far apart along x and y.
    pub fn is_spent(&self, piece: &Piece, [x, y]: [f64; 2]) -> bool {
        let x = self.period.map_or(x, |[period, _]| x - period * (x / period).round());
        matches!(piece.kind, Kind::Ray(_)) && piece.ends[0].im.abs() * x.hypot(y) > 2.0 * self.faint + GROWTH
    }

    /// Those of a piece's nodes for the exponent with that `sign`, if the field is wanted at `x` from the source. On its way
    /// it also goes `beyond` the integrand's heights, by so much in the lowest and the highest layer. `None` if they are zero.
    pub fn weights(&self, piece: &Piece, sign: f64, x: f64, beyond: [f64; 2]) -> Option<Values> {
        let outside = |kx: Complex| -> Complex {
            (0..2)
                .filter(|&side| beyond[side] > 0.0)
                .map(|side| self.stack.across(side, kx) * beyond[side])
                .sum()
        };
        let faint = self.faint + outside(Complex::ZERO).im;
        let mut x = sign * x;
        let mut factors = [(piece.ends[1] - piece.ends[0]) / (2.0 * TAU); NODES];
        match (piece.kind, self.period) {
            (Kind::Orders, Some([period, _])) => {
                let mut weights = None;
                for (j, &kx) in
                    piece.nodes.iter().enumerate().filter(|&(_, &kx)| outside(kx).im <= faint + self.faint)
                {
                    weights.get_or_insert([Complex::ZERO; NODES])[j] =
                        (Complex::I * (kx * x + outside(kx))).exp() / period;
                }
                return weights;
            }
            (Kind::Ray(way), Some([period, phase])) => {
                // A rising ray serves the images on the left, whose waves make up a geometric series.
                let image = (x / period).floor() + f64::from(way < 0.0);
                x -= image * period;
                for (factor, kx) in factors.iter_mut().zip(&piece.nodes) {
                    let ratio = (Complex::I * way * (kx * period - sign * phase)).exp();
                    *factor *= Complex::cis(sign * phase * image) / (1.0 - ratio);
                }
            }
            (Kind::Ray(way), None) if way != x.signum() => return None,
            _ => {}
        }
        let phase = |t: f64| along(piece.ends, t) * x + outside(along(piece.ends, t));
        let weights = self.filon.weights(&phase, faint)?;
        Some(std::array::from_fn(|j| weights[j] * factors[j]))
    }
}

/// The place `t` on a line whose `ends` are at −1 and 1.
fn along([start, end]: [Complex; 2], t: f64) -> Complex {
    (start + end + (end - start) * t) / 2.0
}
