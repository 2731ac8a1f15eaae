//! A part of a field that is small enough to stay in the cache while several differences are taken of it.

use std::ops::Range;

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use dense::Complex;
use medium::lattice::{Area, Node};
use medium::taps::{REACH, Taps};
use medium::vectorized;

use super::{Grid, Way};
use crate::value::Value;

/// The nodes around a tile that the operator reaches.
pub const HALO: usize = 2 * REACH - 1;
/// The rows of a tile, and the bytes in each of them.
pub const ROWS: usize = 32;
const ROW_BYTES: usize = 4096;

pub struct Patch<V> {
    values: Vec<V>,
    /// The place of its first value.
    origin: Node,
}

impl<V: Value> Patch<V> {
    /// The nodes along a tile.
    pub const WIDTH: usize = ROW_BYTES / size_of::<V>();
    /// The values that are summed together. A row has that many to spare.
    const GROUP: usize = size_of::<V::Group>() / size_of::<V>();
    const PITCH: usize = Self::WIDTH + 2 * HALO + Self::GROUP;

    pub fn new() -> Self {
        Self { values: dense::zeros(Self::PITCH * (ROWS + 2 * HALO)), origin: [0; 2] }
    }

    /// Makes it stand for the surroundings of a `tile`. Its values are then meaningless.
    pub fn move_to(&mut self, tile: &Area) {
        self.origin = [0, 1].map(|axis| tile[axis].start - HALO as isize);
    }

    #[inline(always)]
    fn index(&self, x: isize, y: isize) -> usize {
        (x - self.origin[0]) as usize + Self::PITCH * (y - self.origin[1]) as usize
    }

    #[inline(always)]
    pub fn row(&mut self, across: &Range<isize>, y: isize) -> &mut [V] {
        let start = self.index(across.start, y);
        &mut self.values[start..start + across.len()]
    }

    /// Takes the values of a `field` in an area, which may pass the grid.
    pub fn load(&mut self, grid: &Grid, field: &[V], [across, up]: &Area, way: Way) {
        let nx = grid.size()[0] as isize;
        let within = across.start.max(0)..across.end.min(nx);
        let beyond = (across.start..within.start).chain(within.end..across.end);
        let ghosts = dense::collect(beyond.map(|x| (x, grid.axes[0].fold(x, way))));
        for y in up.clone() {
            let Some((source, sign)) = grid.axes[1].fold(y, way) else {
                self.row(across, y).fill(V::zeroed());
                continue;
            };
            let source = &field[source * nx as usize..];
            self.row(&within, y).copy_from_slice(&source[within.start as usize..within.end as usize]);
            let row = self.row(across, y);
            for &(x, folded) in &ghosts {
                row[(x - across.start) as usize] =
                    folded.map_or(V::zeroed(), |(x, gain)| source[x].scaled(gain));
            }
            if sign != Complex::ONE {
                row.iter_mut().for_each(|value| *value = value.scaled(sign));
            }
        }
    }

    /// Overwrites an area with the convolution of `other` along an axis.
    pub fn set_along(&mut self, axis: usize, taps: &Taps, other: &Self, area: &Area) {
        self.convolve(axis, taps, other, area, false);
    }

    pub fn add_along(&mut self, axis: usize, taps: &Taps, other: &Self, area: &Area) {
        self.convolve(axis, taps, other, area, true);
    }

    /// The taps are even or odd about their middle. So each weight serves a sum or a difference of two values, and the
    /// differences of a smooth field keep their digits.
    fn convolve(&mut self, axis: usize, taps: &Taps, other: &Self, [across, up]: &Area, adds: bool) {
        let weights: [f64; REACH] = std::array::from_fn(|i| taps.weights[i]);
        let sign = (taps.weights[0] * taps.weights[2 * REACH - 1]).signum();
        let step = [1, Self::PITCH][axis];
        let length = across.len().next_multiple_of(Self::GROUP);
        vectorized!(|simd| {
            for y in up.clone() {
                let start = self.index(across.start, y);
                let first = start.wrapping_add_signed(taps.first * step as isize);
                let inputs: [&[V::Group]; 2 * REACH] =
                    std::array::from_fn(|i| cast_slice(&other.values[first + i * step..][..length]));
                let outputs: &mut [V::Group] = cast_slice_mut(&mut self.values[start..][..length]);
                for (group, output) in outputs.iter_mut().enumerate() {
                    let mut sums = if adds { *output } else { V::Group::zeroed() };
                    for i in 0..REACH {
                        let mut pair = inputs[i][group];
                        V::add_to_group(simd, &mut pair, sign, &inputs[2 * REACH - 1 - i][group]);
                        V::add_to_group(simd, &mut sums, weights[i], &pair);
                    }
                    *output = sums;
                }
            }
        });
    }
}
