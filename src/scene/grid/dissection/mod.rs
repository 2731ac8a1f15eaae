//! The factor of a nine-point scheme, by nested dissection.
//!
//! A line of nodes cuts a rectangle in two. Once both halves are eliminated, the line is coupled only to itself and to the
//! ring of nodes around the rectangle. Those make up its *front*, which is a dense matrix. For `N` nodes the factor takes
//! `N^1.5` operations and `N log N` numbers.

mod classes;
mod elimination;
mod passes;
mod shapes;

use dense::{Complex, Complex32, parallel};
use medium::lattice::Node;
use medium::vectorized;
use pulp::Simd;
use runtime::Job;
use runtime::error::Result;

use super::compact::NinePoint;
use super::{Grid, Way};
use crate::value::Value;
use classes::Classes;
use elimination::numbers;
use passes::Numbers;
use shapes::Shape;

/// Rectangles with so many nodes are worth a task of their own, and a report of the progress.
const TASK: usize = 2000;
/// The square root of the nine-point scheme's mass matrix along one axis, nearly.
const SOFTENING: [f64; 3] = [1.0 / 24.0, 22.0 / 24.0, 1.0 / 24.0];

/// What [`dense::join`] is told of a rectangle.
#[inline]
fn work(shape: &Shape) -> usize {
    if shape.nodes >= TASK { usize::MAX } else { 0 }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Precision {
    Single,
    Double,
}

enum Kept {
    Single(Numbers<Complex32>),
    Double(Numbers<Complex>),
}

pub struct Factor {
    classes: Classes,
    kept: Kept,
    /// The nodes in the order of elimination, and the place of each node in that order. Both come with the node's scale.
    order: Vec<([u32; 2], f64)>,
    places: Vec<(usize, f64)>,
}

impl Factor {
    /// The memory for each node while it is made, with the matrix but without the blocks.
    pub const BYTES_PER_NODE: usize =
        NinePoint::BYTES_PER_NODE + Classes::BYTES_PER_NODE + 5 * size_of::<f64>();

    /// `None` if a block is singular.
    pub fn new(job: &Job, matrix: &NinePoint, precision: Precision) -> Result<Option<Self>> {
        let [nx, ny] = matrix.size;
        let seam = usize::from(matrix.phase.is_some());
        let width = nx - seam;
        let mut scales: Vec<f64> = dense::zeros(nx * ny);
        parallel::map(scales.chunks_mut(nx).enumerate(), |(y, scales)| {
            for (x, scale) in scales.iter_mut().enumerate() {
                let mut largest = f64::MIN_POSITIVE;
                matrix.each_neighbour([if x < width { x as isize } else { 0 }, y as isize], |_, entry| {
                    largest = largest.max(entry.l1_norm())
                });
                *scale = largest.sqrt().recip();
            }
        });
        let classes = Classes::new(matrix, &scales);
        // The largest fronts are held with their halves' complements, and with those of all shared classes.
        let square = |class: usize| classes.shape(class).front.len().pow(2);
        let held = 3 * (0..classes.all.len()).map(square).max().unwrap_or(0)
            + classes.shared().map(square).sum::<usize>();
        let each = if precision == Precision::Single { size_of::<Complex32>() } else { size_of::<Complex>() };
        job.budget.expect(nx * ny * Self::BYTES_PER_NODE + (classes.numbers + held) * each, "the factor")?;
        let numbers = || match precision {
            Precision::Single => numbers(job, &classes, matrix, &scales).map(Kept::Single),
            Precision::Double => numbers(job, &classes, matrix, &scales).map(Kept::Double),
        };
        let tables = || {
            let mut order = dense::room(width * ny);
            let mut places = dense::collect((0..width * ny).map(|_| (0, 0.0)));
            let mut push = |[x, y]: Node| {
                let scale = scales[x as usize + nx * y as usize];
                places[x as usize + width * y as usize] = (order.len(), scale);
                order.push(([x as u32, y as u32], scale));
            };
            classes.shapes.each_node(classes.shapes.root(), [seam as isize, 0], &mut push);
            (0..(seam * ny) as isize).for_each(|y| push([0, y]));
            (order, places)
        };
        let (kept, (order, places)) = dense::join(usize::MAX, numbers, tables);
        Ok(kept.map(|kept| Self { kept, classes, order, places }))
    }

    pub fn precision(&self) -> Precision {
        if matches!(self.kept, Kept::Single(_)) { Precision::Single } else { Precision::Double }
    }

    pub fn bytes(&self) -> usize {
        let numbers = match &self.kept {
            Kept::Single(numbers) => numbers.bytes(),
            Kept::Double(numbers) => numbers.bytes(),
        };
        numbers
            + size_of_val(&self.classes.all[..])
            + size_of_val(&self.order[..])
            + size_of_val(&self.places[..])
    }

    /// Overwrites `field` with the solution for `right`, or else for itself. If it `softens`, it does so to both. `values` is
    /// work space.
    pub fn solve<V: Value>(
        &self,
        grid: &Grid,
        softens: bool,
        right: Option<&[V]>,
        field: &mut [V],
        values: &mut [V],
        way: Way,
    ) {
        let nx = grid.size()[0];
        let right = right.unwrap_or(field);
        parallel::map(values.chunks_mut(TASK).zip(self.order.chunks(TASK)), |(values, order)| {
            vectorized!(|simd| {
                for (value, &(node, scale)) in values.iter_mut().zip(order) {
                    let node = node.map(|number| number as usize);
                    *value = read(simd, grid, softens, node, way, |at| (&right[at], scale));
                }
            })
        });
        match &self.kept {
            Kept::Single(numbers) => numbers.solve(&self.classes, values, way),
            Kept::Double(numbers) => numbers.solve(&self.classes, values, way),
        }
        let rows = TASK.div_ceil(nx);
        parallel::map(field.chunks_mut(rows * nx).enumerate(), |(band, field)| {
            let solution = |at: usize| (&values[self.places[at].0], self.places[at].1);
            vectorized!(|simd| {
                for (y, row) in (band * rows..).zip(field.chunks_mut(nx)) {
                    for (x, value) in row.iter_mut().enumerate() {
                        *value = read(simd, grid, softens, [x, y], way, solution);
                    }
                }
            })
        });
    }
}

/// A field at a node, softened or not. `field` gives a value and a factor on it for each place on the grid.
#[inline(always)]
fn read<'a, V: Value>(
    simd: impl Simd,
    grid: &Grid,
    softens: bool,
    node @ [x, y]: [usize; 2],
    way: Way,
    field: impl Fn(usize) -> (&'a V, f64),
) -> V {
    let [nx, ny] = grid.size();
    let mut sum = V::zeroed();
    if !softens {
        let (value, factor) = field(x + nx * y);
        sum.add_weighted(simd, factor, value);
    } else if x > 0 && y > 0 && x + 1 < nx && y + 1 < ny {
        for (j, up) in SOFTENING.into_iter().enumerate() {
            for (i, across) in SOFTENING.into_iter().enumerate() {
                let (value, factor) = field(x + i - 1 + nx * (y + j - 1));
                sum.add_weighted(simd, across * up * factor, value);
            }
        }
    } else {
        for (at, weight) in softening_at_rim(grid, node, way) {
            let (value, factor) = field(at);
            sum.add_scaled(simd, weight * factor, value);
        }
    }
    sum
}

/// The places and the weights of a node's neighbours, some of which lie past the grid.
fn softening_at_rim(grid: &Grid, node: [usize; 2], way: Way) -> [(usize, Complex); 9] {
    let [across, up] = [0, 1].map(|axis| {
        [0, 1, 2].map(|step| {
            let (place, factor) =
                grid.axes[axis].fold((node[axis] + step) as isize - 1, way).unwrap_or_default();
            (place, factor * SOFTENING[step])
        })
    });
    std::array::from_fn(|i| (across[i % 3].0 + grid.size()[0] * up[i / 3].0, across[i % 3].1 * up[i / 3].1))
}
