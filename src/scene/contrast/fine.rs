//! The contrast on a lattice that is finer than the grid, one square of it at a time.
//!
//! The value at a node is the integral of the contrast against that node's weight in cubic interpolation. So a sum over
//! the nodes integrates the contrast times any smooth field to fourth order, jumps included. Where a function is smooth,
//! its value at the node serves as well.

use std::ops::Range;

use dense::{Complex, Matrix};
use runtime::error::Result;

use super::Subject;
use crate::banded::{Banded, resample};
use crate::interfaces::{Interfaces, Moments, Nodes};
use crate::lattice::{Node, Point, around};
use crate::medium::{Materials, Medium, Sampler};

/// The integrals over a cell of the four cubic weights, times the linear weight of the cell's lower end.
const LINEAR_MOMENTS: [f64; 4] = [-8.0 / 360.0, 129.0 / 360.0, 66.0 / 360.0, -7.0 / 360.0];
/// The same over all cells, for the five nodes around one.
const LINEAR_STENCIL: [f64; 5] = [-7.0 / 360.0, 58.0 / 360.0, 258.0 / 360.0, 58.0 / 360.0, -7.0 / 360.0];

enum Values {
    Function {
        nodes: Nodes,
        cuts: Vec<(Node, Moments)>,
    },
    /// A copy of the image is held only if some of its materials are left out.
    Pixels(Option<Matrix<Complex>>),
}

pub struct Fine {
    values: Values,
    /// The least width of a feature, in cells of the lattice.
    pub narrowest: f64,
    /// The offsets of some points within thin features.
    pub clues: Vec<Point>,
}

impl Fine {
    pub fn new(subject: &Subject, sampler: &Sampler) -> Result<Self> {
        match sampler.medium {
            Medium::Function(_) => {
                let (nodes, interfaces) =
                    Interfaces::find(sampler, subject.survey, subject.clues, subject.precision())?;
                let cuts = interfaces.moments(sampler, subject.accuracy)?;
                Ok(Self {
                    values: Values::Function { nodes, cuts },
                    narrowest: interfaces.narrowest,
                    clues: interfaces.clues,
                })
            }
            Medium::Pixels(image) => {
                let [width, height] = sampler.region.sides();
                let pixel = (width / image.nrows() as f64).min(height / image.ncols() as f64);
                let selected = match sampler.materials {
                    Materials::All => None,
                    some => {
                        sampler.job.budget.charge(image.bytes(), "a copy of the image")?;
                        Some(Matrix::from_fn(image.nrows(), image.ncols(), |i, j| some.select(image[(i, j)])))
                    }
                };
                Ok(Self {
                    values: Values::Pixels(selected),
                    narrowest: pixel / sampler.lattice.spacing,
                    clues: vec![],
                })
            }
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.clues[..])
            + match &self.values {
                Values::Function { nodes, cuts } => nodes.bytes() + size_of_val(&cuts[..]),
                Values::Pixels(image) => image.as_ref().map_or(0, Matrix::bytes),
            }
    }

    /// The values at a square of nodes from `corner` on. Those of the outermost few are rough.
    pub fn square(&self, sampler: &Sampler, corner: Node, side: usize) -> Result<Matrix<Complex>> {
        match (&self.values, sampler.medium) {
            (Values::Function { nodes, cuts }, _) => {
                let mut values = nodes.square(sampler, corner, side)?;
                add_cuts(&mut values, corner, cuts);
                Ok(values)
            }
            (Values::Pixels(Some(image)), _) | (Values::Pixels(None), Medium::Pixels(image)) => {
                let size = [image.nrows(), image.ncols()];
                let [across, up] =
                    [0, 1].map(|axis| pixel_weights(sampler, axis, size[axis], corner[axis], side));
                Ok(resample([&across, &up], image.view()))
            }
            (Values::Pixels(None), Medium::Function(_)) => unreachable!("a new medium discards all grids"),
        }
    }
}

/// Replaces the samples near cut cells by integrals. The contrast is taken to be bilinear in the other cells there.
fn add_cuts(values: &mut Matrix<Complex>, corner: Node, cuts: &[(Node, Moments)]) {
    let side = values.nrows();
    let inner: Range<isize> = 3..side as isize - 4;
    let [start, end] =
        [inner.start, inner.end].map(|x| cuts.partition_point(|(cell, _)| cell[0] < corner[0] + x));
    let cuts = cuts[start..end].iter().map(|([x, y], moments)| ([x - corner[0], y - corner[1]], moments));
    let mut cuts = cuts.filter(|([_, y], _)| inner.contains(y)).peekable();
    if cuts.peek().is_none() {
        return;
    }
    let samples = values.clone();
    let sample = |[x, y]: Node| samples[(x as usize, y as usize)];
    let mut is_integral: Vec<bool> = dense::zeros(side * side);
    for (cell, moments) in cuts {
        let corners = [[0, 0], [1, 0], [0, 1], [1, 1]].map(|[i, j]| sample([cell[0] + i, cell[1] + j]));
        for (number, node) in around(cell, -1, 2).enumerate() {
            let at = node[0] as usize + side * node[1] as usize;
            let value = &mut values.as_mut_slice()[at];
            if !std::mem::replace(&mut is_integral[at], true) {
                let weight = |number: usize| LINEAR_STENCIL[number % 5] * LINEAR_STENCIL[number / 5];
                *value =
                    around(node, -2, 2).enumerate().map(|(number, node)| sample(node) * weight(number)).sum();
            }
            let [i, j] = [number % 4, number / 4];
            let [below, above] =
                [0, 2].map(|row| corners[row] * LINEAR_MOMENTS[i] + corners[row + 1] * LINEAR_MOMENTS[3 - i]);
            *value += moments[j][i] - (below * LINEAR_MOMENTS[j] + above * LINEAR_MOMENTS[3 - j]);
        }
    }
}

/// The integrals of the weights of `count` nodes from `first` on, over each of the `pixels` along an axis.
fn pixel_weights(sampler: &Sampler, axis: usize, pixels: usize, first: isize, count: usize) -> Banded {
    let sides = sampler.region.sides();
    let start = sampler.lattice.place(sides.map(|side| -side / 2.0))[axis] - first as f64;
    let width = sides[axis] / pixels as f64 / sampler.lattice.spacing;
    let pixel_at = |place: f64| ((place - start) / width).floor() as isize;
    let below = |node: usize, pixel: usize| cubic_integral(start + width * pixel as f64 - node as f64);
    Banded::new(
        count,
        pixels,
        |node| pixel_at(node as f64 - 2.0)..pixel_at(node as f64 + 2.0).saturating_add(1),
        |node, pixel| below(node, pixel + 1) - below(node, pixel),
    )
}

/// The integral of a node's weight in cubic interpolation, from the node to the distance `x`.
fn cubic_integral(x: f64) -> f64 {
    let t = x.abs().min(2.0);
    let integral = if t < 1.0 {
        t * (24.0 - t * (6.0 + t * (8.0 - 3.0 * t)))
    } else {
        4.0 + t * (24.0 - t * (22.0 - t * (8.0 - t)))
    };
    integral / 24.0 * x.signum()
}
