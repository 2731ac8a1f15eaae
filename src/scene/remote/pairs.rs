//! The field that one port raises at another among the bare layers, by the stack's own Green's function.

use dense::{Complex, Matrix, parallel};
use medium::contrast::Subject;
use medium::lattice::Point;

use super::contour::{Contour, Demand};
use super::filon::Values;
use super::stack::{Slice, Stack};
use super::{Zone, tolerance_of};
use crate::near::NEAREST;
use crate::ports::Wave;

/// The receivers in one task.
const STRETCH: usize = 32;
/// The rays reach far enough for points that are this many units apart.
const CLOSEST: f64 = 1e-12;

/// With a row for each receiver.
pub struct Pairs {
    pub fields: Matrix<Complex>,
    /// The Frobenius norm of their errors, at most.
    pub error: f64,
    /// Points that coincide were taken to be so far apart.
    pub nearest: f64,
}

impl Pairs {
    /// For those numbers of a receiver and a source that are `wanted`, and for solves of that `tolerance`.
    pub fn new(
        subject: &Subject,
        zone: &Zone,
        [sources, receivers]: [&[Wave]; 2],
        wanted: &(dyn Fn(usize, usize) -> bool + Sync),
        tolerance: f64,
    ) -> Self {
        let (surroundings, unit) = (subject.world.surroundings, zone.unit);
        let stack = Stack::new(subject.k, surroundings, unit);
        let points = sources.iter().chain(receivers).filter_map(Wave::point);
        let farthest = 2.0 * points.map(|[x, _]| x.abs() / unit).fold(1.0, f64::max);
        let [low, high] = surroundings.extent(1).map(|y| y / unit);
        let demand = Demand {
            tolerance: tolerance_of(tolerance, &stack, farthest),
            heights: [low, high],
            half_width: 0.0,
            farthest,
            nearest: CLOSEST,
            end: stack.beyond_waves(),
            period: surroundings.phase.map(|phase| [surroundings.period() / unit, phase]),
        };
        let contour = Contour::new(&stack, &demand);
        let slices =
            contour.pieces.iter().map(|piece| dense::collect(piece.nodes.iter().map(|&kx| stack.slice(kx))));
        let green = Green { contour: &contour, slices: dense::collect(slices), heights: demand.heights };
        let mut fields = Matrix::zeros(receivers.len(), sources.len());
        let stretches = dense::columns(fields.view_mut()).enumerate().flat_map(|(j, column)| {
            column.chunks_mut(STRETCH).enumerate().map(move |(number, fields)| (j, number * STRETCH, fields))
        });
        let sizes = parallel::map(stretches, |(j, first, fields)| {
            dense::checkpoint();
            let (mut square, mut known) = (0.0, Known::default());
            for (i, field) in (first..).zip(fields).filter(|&(i, _)| wanted(i, j)) {
                match (sources[j], receivers[i]) {
                    (Wave::Point(from), Wave::Point(to)) => {
                        let (value, size) =
                            green.between([from, to].map(|point| point.map(|x| x / unit)), &mut known);
                        *field = value;
                        square += size * size;
                    }
                    (Wave::Plane(angle), Wave::Point(point)) | (Wave::Point(point), Wave::Plane(angle)) => {
                        *field = stack.plane_wave(angle, point.map(|x| x / unit));
                    }
                    (Wave::Plane(_), Wave::Plane(_)) => {}
                }
            }
            square
        });
        Self { fields, error: demand.tolerance * sizes.iter().sum::<f64>().sqrt(), nearest: NEAREST * unit }
    }
}

/// The integrand on those pieces of a contour that have needed it, for the last two heights. Many pairs have the same.
#[derive(Default)]
struct Known {
    heights: [f64; 2],
    values: Vec<Vec<Complex>>,
}

struct Green<'a> {
    contour: &'a Contour<'a>,
    /// At the nodes of each piece.
    slices: Vec<Vec<Slice<'a>>>,
    /// Beyond these there are only the outer layers.
    heights: [f64; 2],
}

impl Green<'_> {
    /// The field of a source at a receiver, and the sum of the moduli of its terms.
    fn between(&self, [from, to]: [Point; 2], known: &mut Known) -> (Complex, f64) {
        let x = if from == to { NEAREST } else { to[0] - from[0] };
        let heights = [from[1], to[1]].map(|y| y.clamp(self.heights[0], self.heights[1]));
        let [first, second] =
            [0, 1].map(|end| [1.0, -1.0].map(|sign| (sign * (heights[end] - [from, to][end][1])).max(0.0)));
        if known.heights != heights || known.values.is_empty() {
            *known = Known { heights, values: vec![vec![]; self.slices.len()] };
        }
        // If both lie beyond the same side, the direct wave does not come by way of those heights.
        let side = (0..2).find(|&side| first[side] > 0.0 && second[side] > 0.0);
        let (mut field, mut size) = (Complex::ZERO, 0.0);
        let mut add = |weights: Option<Values>, values: &dyn Fn(usize) -> Complex, count: usize| {
            for (node, weight) in weights.iter().flatten().enumerate().take(count) {
                field += weight * values(node);
                size += (weight * values(node)).l1_norm();
            }
        };
        for (number, (piece, slices)) in self.contour.pieces.iter().zip(&self.slices).enumerate() {
            if self.contour.is_spent(piece, [x, to[1] - from[1]]) {
                continue;
            }
            if known.values[number].is_empty() {
                known.values[number] = dense::collect(slices.iter().map(|slice| slice.green(heights)));
            }
            let direct = |node: usize| side.map_or(Complex::ZERO, |side| slices[node].unbounded(side));
            for &sign in piece.signs {
                let weights =
                    |beyond: &dyn Fn(usize) -> f64| self.contour.weights(piece, sign, x, [0, 1].map(beyond));
                add(
                    weights(&|side| first[side] + second[side]),
                    &|node| known.values[number][node] - direct(node),
                    slices.len(),
                );
                if side.is_some() {
                    add(weights(&|side| (first[side] - second[side]).abs()), &direct, slices.len());
                }
            }
        }
        (field, size)
    }
}
