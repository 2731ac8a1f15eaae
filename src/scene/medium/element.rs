//! The coefficients of the wave equation on a grid, and the matrix of one cell in a nine-point scheme.
//!
//! On a rectangle the second difference `K` of each axis comes with the mass `M = 1 − K/12` of the other. That is Padé's
//! scheme of order 4. Two small terms then make the phase of a wave exact along the axes and the diagonals.

use dense::Complex;

use crate::lattice::Node;

/// Between the corners of a cell, in the order of [`CORNERS`].
pub type Element = [[Complex; 4]; 4];
pub const CORNERS: [Node; 4] = [[0, 0], [1, 0], [0, 1], [1, 1]];
/// The mass matrix of a unit interval: the diagonal, and beside it.
const MASS: [f64; 2] = [5.0 / 12.0, 1.0 / 12.0];
/// The phase is corrected up to this square of the wavenumber. The grid carries no shorter waves.
const SHORTEST: f64 = 4.5;

/// The terms of the operator. Each is numbered by the node at its point, or to the left of it and below.
#[derive(Clone, Copy, PartialEq)]
pub enum Term {
    /// `(kh)² β` at the nodes.
    Mass,
    /// `α` on the edges along x, and on those along y.
    X,
    Y,
    /// The tensor.
    XX,
    XY,
    YY,
}

impl Term {
    pub const ALL: [Self; 6] = [Self::Mass, Self::X, Self::Y, Self::XX, Self::XY, Self::YY];

    #[inline]
    pub fn in_vacuum(self, kh: f64) -> f64 {
        match self {
            Self::Mass => kh * kh,
            Self::X | Self::Y => 1.0,
            _ => 0.0,
        }
    }
}

/// The absorbers' stretch along an axis: in the middle of a cell, and at its two ends.
#[derive(Clone, Copy)]
pub struct Stretch {
    pub middle: Complex,
    pub ends: [Complex; 2],
}

/// The coefficients of a cell, each with the factors from its sides.
pub struct Rectangle {
    /// `α` on the lower and the upper edge, times the height over the width.
    pub across: [Complex; 2],
    /// The same on the left and the right.
    pub up: [Complex; 2],
    /// What is added to that at the centre: xx, xy and yy.
    pub tensor: [Complex; 3],
    /// Its plain mean.
    pub alpha: Complex,
    /// `(kh)² β` at the corners, and the areas that go with those.
    pub masses: [Complex; 4],
    pub areas: [Complex; 4],
}

impl Rectangle {
    #[inline]
    pub fn element(&self) -> Element {
        let inverse = self.alpha.inv();
        let [mut squares, mut masses] = [[Complex::ZERO; 4]; 2];
        for i in 0..4 {
            let square = self.masses[i] * inverse;
            let s = if square.l1_norm() < SHORTEST { square } else { Complex::ZERO };
            squares[i] = s;
            masses[i] = self.masses[i]
                * self.areas[i]
                * (1.0 - s * s * (1.0 / 240.0 + s * (1.0 / 6048.0 - s * (1.0 / 86400.0))));
        }
        let s = squares.iter().sum::<Complex>() / 4.0;
        // It would outweigh the other terms where an absorber stretches the cell.
        let twist = self.alpha
            * s
            * (1.0 / 80.0 + s * (1.0 / 1728.0 - s * (1.0 / 57600.0)))
            * self.areas[0].norm_sqr().max(1.0).recip();
        let [xx, xy, yy] = self.tensor;
        let across = [self.across[0], (self.across[0] + self.across[1]) / 2.0, self.across[1]];
        let up = [self.up[0], (self.up[0] + self.up[1]) / 2.0, self.up[1]];
        let entry = |i: usize, j: usize| {
            let (xi, yi, xj, yj) = (i % 2, i / 2, j % 2, j / 2);
            let (x, y) = (1.0 - 2.0 * (xi ^ xj) as f64, 1.0 - 2.0 * (yi ^ yj) as f64);
            let mixed = 2.0 - 2.0 * ((xi ^ yj) + (yi ^ xj)) as f64;
            across[yi + yj] * (x * MASS[yi ^ yj])
                + up[xi + xj] * (y * MASS[xi ^ xj])
                + (xx * x + xy * mixed + yy * y) / 4.0
                - (masses[i] + masses[j]) * (MASS[xi ^ xj] * MASS[yi ^ yj] / 2.0)
                - twist * (x * y)
        };
        let [bottom, left, right, top] = [entry(0, 1), entry(0, 2), entry(1, 3), entry(2, 3)];
        let [rising, falling] = [entry(0, 3), entry(1, 2)];
        [
            [entry(0, 0), bottom, left, rising],
            [bottom, entry(1, 1), falling, right],
            [left, falling, entry(2, 2), top],
            [rising, right, top, entry(3, 3)],
        ]
    }
}
