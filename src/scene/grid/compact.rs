//! Symmetric nine-point schemes, as sums of one small matrix for each cell.
//!
//! On a rectangle the second difference `K` of each axis comes with the mass `M = 1 − K/12` of the other. That is Padé's
//! scheme of order 4. Two small terms then make the phase of a wave exact along the axes and the diagonals.

use dense::{Complex, parallel};

use super::value::{Value, vectorized};
use super::{Grid, PAD, Way};
use crate::lattice::Node;

/// Between the corners of a cell, in the order of [`CORNERS`].
pub type Element = [[Complex; 4]; 4];
pub const CORNERS: [Node; 4] = [[0, 0], [1, 0], [0, 1], [1, 1]];
/// The mass matrix of a unit interval: the diagonal, and beside it.
const MASS: [f64; 2] = [5.0 / 12.0, 1.0 / 12.0];
/// The phase is corrected up to this square of the wavenumber. The grid carries no shorter waves.
const SHORTEST: f64 = 4.5;
/// The rows in one task.
const BAND: usize = 32;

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

/// A periodic grid has one more column, which is the first one a period later. The matrix is then symmetric too.
pub struct NinePoint {
    pub size: [usize; 2],
    pub phase: Option<f64>,
    /// For each node, its entries with itself and with the four neighbours that follow it.
    entries: Vec<[Complex; 5]>,
}

impl NinePoint {
    pub const BYTES_PER_NODE: usize = size_of::<[Complex; 5]>();

    pub fn assemble(grid: &Grid, element: &(dyn Fn(Node) -> Element + Sync)) -> Self {
        let [across, up] = &grid.axes;
        let phase = grid.phase();
        let size @ [nx, ny] = [across.count + usize::from(phase.is_some()), up.count];
        let mut entries: Vec<[Complex; 5]> = dense::zeros(nx * ny);
        parallel::map(entries.chunks_mut(BAND * nx).enumerate(), |(band, entries)| {
            let first = (band * BAND) as isize;
            let rows = first..first + (entries.len() / nx) as isize;
            for y in rows.start - 1..rows.end {
                let folded = [y, y + 1]
                    .map(|row| up.fold(row, Way::Forward).map(|(row, sign)| (row as isize, sign.re)));
                for x in (-1..across.count as isize).filter(|&x| across.share(x) > 0.0) {
                    let element = element([x, y]);
                    if (0..nx as isize - 1).contains(&x) && rows.contains(&y) && rows.contains(&(y + 1)) {
                        let first = x as usize + nx * (y - first) as usize;
                        for i in 0..4 {
                            for j in i..4 {
                                entries[first + i % 2 + nx * (i / 2)]
                                    [j % 2 + 3 * (j / 2) - i % 2 - 3 * (i / 2)] += element[i][j];
                            }
                        }
                        continue;
                    }
                    let corners =
                        CORNERS.map(|[i, j]| folded[j as usize].map(|(row, sign)| ([x + i, row], sign)));
                    let corners =
                        corners.map(|corner| corner.filter(|([x, _], _)| (0..nx as isize).contains(x)));
                    for (corner, values) in corners.iter().zip(&element) {
                        let Some((from, sign)) = corner.filter(|([_, y], _)| rows.contains(y)) else {
                            continue;
                        };
                        let sums = &mut entries[from[0] as usize + nx * (from[1] - first) as usize];
                        for (corner, value) in corners.iter().zip(values) {
                            let Some((to, other_sign)) = corner else { continue };
                            if let Ok(step) = usize::try_from(to[0] - from[0] + 3 * (to[1] - from[1])) {
                                sums[step] += value * (sign * other_sign * up.share(y));
                            }
                        }
                    }
                }
            }
        });
        Self { size, phase, entries }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.entries[..])
    }

    /// The entry between a node and the one a `step` away, which must be there.
    #[inline]
    pub fn entry(&self, [x, y]: Node, step: Node) -> Complex {
        let number = step[0] + 3 * step[1];
        let [x, y] = if number < 0 { [x + step[0], y + step[1]] } else { [x, y] };
        self.entries[x as usize + self.size[0] * y as usize][number.unsigned_abs()]
    }

    /// Visits the step to each neighbour of a node that there is, itself included, with the entry.
    #[inline]
    pub fn each_neighbour(&self, node: Node, mut visit: impl FnMut(Node, Complex)) {
        let [across, up] =
            [0, 1].map(|axis| -node[axis].min(1)..(self.size[axis] as isize - node[axis]).min(2));
        for y in up {
            across.clone().for_each(|x| visit([x, y], self.entry(node, [x, y])));
        }
    }

    /// Adds to `product` that of a `field` on a whole grid, if this is the scheme of its [`Grid::strip`].
    pub fn add_strip_product(&self, grid: &Grid, field: &[Complex], way: Way, product: &mut [Complex]) {
        let padded = grid.pad(field, way);
        for (y, row) in product.chunks_mut(grid.size()[0]).enumerate() {
            self.each_neighbour([1, y as isize], |[i, j], entry| {
                let values = &padded.col((PAD + y).wrapping_add_signed(j))[PAD.wrapping_add_signed(i)..];
                row.iter_mut().zip(values).for_each(|(sum, value)| *sum += entry * value);
            });
        }
    }

    /// Overwrites `product` with that of a `field` and the matrix.
    pub fn apply<V: Value>(&self, field: &[V], product: &mut [V], way: Way) {
        let [nx, ny] = self.size;
        let width = field.len() / ny;
        let gain = Complex::cis(way.sign() * self.phase.unwrap_or(0.0));
        let copies = dense::collect(field.iter().step_by(width).map(|value| value.scaled(gain)));
        let value = |x: usize, y: usize| if x < width { &field[x + width * y] } else { &copies[y] };
        parallel::map(product.chunks_mut(BAND * width).enumerate(), |(band, rows)| {
            vectorized!(|simd| {
                for (y, row) in (band * BAND..).zip(rows.chunks_mut(width)) {
                    for x in 0..nx {
                        // The differences from the node's own value keep their digits in single precision.
                        let (mut sum, mut total) = (V::zeroed(), Complex::ZERO);
                        for j in y.saturating_sub(1)..ny.min(y + 2) {
                            for i in x.saturating_sub(1)..nx.min(x + 2) {
                                let step = [i as isize - x as isize, j as isize - y as isize];
                                let entry = self.entry([x as isize, y as isize], step);
                                let mut difference = *value(i, j);
                                difference.add_weighted(simd, -1.0, value(x, y));
                                sum.add_scaled(simd, entry, &difference);
                                total += entry;
                            }
                        }
                        sum.add_scaled(simd, total, value(x, y));
                        if x < width { row[x] = sum } else { row[0].add_scaled(simd, gain.conj(), &sum) }
                    }
                }
            })
        });
    }
}
