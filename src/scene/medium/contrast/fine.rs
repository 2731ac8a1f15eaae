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
use crate::{Channel, Material, Medium, Patchwork, Sampler};

/// The integrals over a cell of the four cubic weights, times the linear weight of the cell's lower end.
const LINEAR_MOMENTS: [f64; 4] = [-8.0 / 360.0, 129.0 / 360.0, 66.0 / 360.0, -7.0 / 360.0];
/// The same over all cells, for the five nodes around one.
const LINEAR_STENCIL: [f64; 5] = [-7.0 / 360.0, 58.0 / 360.0, 258.0 / 360.0, 58.0 / 360.0, -7.0 / 360.0];

enum Values {
    Function { nodes: Nodes, cuts: Vec<(Node, Moments)> },
    Patches(Patchwork, Matrix<Complex>),
}

pub struct Fine {
    values: Values,
    /// The least width of a feature, in cells of the lattice.
    pub narrowest: f64,
    /// The offsets of some points within thin features.
    pub clues: Vec<Point>,
}

impl Fine {
    /// One for each part of the sampler's channel.
    pub fn new(subject: &Subject, sampler: &Sampler) -> Result<Vec<(Channel, Self)>> {
        // Any sample may be the first to show that `α` varies.
        let parts = || sampler.channel.parts(sampler.world.spread());
        let mut all = vec![];
        if let Medium::Function(_) = sampler.world.medium {
            let precision = subject.precision(sampler.channel);
            let (nodes, interfaces) = Interfaces::find(sampler, subject.survey, subject.clues, precision)?;
            let mut cuts = vec![];
            while cuts.len() < parts().len() {
                cuts = interfaces.moments(sampler, &parts(), subject.accuracy)?;
            }
            for ((channel, nodes), cuts) in parts().into_iter().zip(nodes.split(sampler, &parts())?).zip(cuts)
            {
                let values = Values::Function { nodes, cuts };
                all.push((
                    channel,
                    Self { values, narrowest: interfaces.narrowest, clues: interfaces.clues.clone() },
                ));
            }
            return Ok(all);
        }
        let narrowest = subject.pixel().map_or(f64::INFINITY, |side| side / sampler.lattice.spacing);
        while let Some(&channel) = parts().get(all.len()) {
            let patchwork = Patchwork::new(sampler);
            let values = patchwork.values(&Sampler { channel, ..*sampler })?;
            all.push((
                channel,
                Self { values: Values::Patches(patchwork, values), narrowest, clues: vec![] },
            ));
        }
        Ok(all)
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.clues[..])
            + match &self.values {
                Values::Function { nodes, cuts } => nodes.bytes() + size_of_val(&cuts[..]),
                Values::Patches(_, values) => values.bytes(),
            }
    }

    /// The materials that it must sample again for a square of nodes from `corner` on. They serve all parts of a channel.
    pub fn lost(&self, sampler: &Sampler, corner: Node, side: usize) -> Result<Vec<Material>> {
        match &self.values {
            Values::Function { nodes, .. } => nodes.lost(sampler, corner, side),
            Values::Patches(..) => Ok(vec![]),
        }
    }

    /// The values in that square, with those `lost` materials. The outermost few are rough.
    pub fn square(&self, sampler: &Sampler, corner: Node, side: usize, lost: &[Material]) -> Matrix<Complex> {
        match &self.values {
            Values::Function { nodes, cuts } => {
                let mut values = nodes.square(sampler, corner, side, lost);
                add_cuts(&mut values, corner, cuts);
                values
            }
            Values::Patches(patchwork, values) => {
                resample(patch_weights(patchwork, corner, side).each_ref(), values.view())
            }
        }
    }

    /// Turns derivatives in the values of some squares into derivatives in the pixels, and adds them to `gradient`.
    /// `square` gives the corner and the derivatives of each of the `items`.
    pub fn pull_back<I: Send>(
        &self,
        sampler: &Sampler,
        items: Vec<I>,
        square: impl Fn(I) -> Result<(Node, Matrix<Complex>)> + Sync,
        gradient: &mut Matrix<Complex>,
    ) -> Result<()> {
        let Values::Patches(patchwork, values) = &self.values else {
            unreachable!("only an image has a gradient")
        };
        sampler.job.budget.expect(4 * values.bytes(), "the gradient")?;
        let parts = dense::parallel::try_map(items, |item| -> Result<_> {
            let (corner, slopes) = square(item)?;
            let [(x, across), (y, up)] =
                patch_weights(patchwork, corner, slopes.nrows()).map(|weights| weights.transposed());
            Ok((x, y, resample([&across, &up], slopes.view())))
        })?;
        let mut slopes = Matrix::zeros(values.nrows(), values.ncols());
        parts.iter().for_each(|(x, y, part)| slopes.add_block(*x, *y, 1.0, part.view()));
        patchwork.pull_back(sampler, &slopes, gradient);
        Ok(())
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

/// Along each axis, the integrals over each patch of the weights of `count` nodes from `corner` on.
fn patch_weights(patchwork: &Patchwork, corner: Node, count: usize) -> [Banded; 2] {
    [0, 1].map(|axis| {
        let borders = &patchwork.borders[axis];
        let place = |node: usize| (corner[axis] + node as isize) as f64;
        let passed = |place: f64| borders.partition_point(|&border| border <= place) as isize;
        let below = |node: usize, border: usize| cubic_integral(borders[border] - place(node));
        Banded::new(
            count,
            borders.len() - 1,
            |node| passed(place(node) - 2.0) - 1..passed(place(node) + 2.0),
            |node, patch| below(node, patch + 1) - below(node, patch),
        )
    })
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
