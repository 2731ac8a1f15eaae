//! Symmetric nine-point schemes, as sums of one small matrix for each cell.

use dense::{Complex, parallel};
use medium::element::{CORNERS, Element};
use medium::lattice::Node;
use medium::vectorized;

use super::{Grid, PAD, Way};
use crate::value::Value;

/// The rows in one task.
const BAND: usize = 32;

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

    /// The entries that the nodes of a row hold.
    pub fn row(&self, y: usize) -> &[[Complex; 5]] {
        &self.entries[self.size[0] * y..][..self.size[0]]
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
