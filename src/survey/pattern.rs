//! The moduli of O(N) entries that stand for the whole matrix: those within each leaf box, and those in the anchors'
//! lines. With each entry it has the one across the diagonal.

use dense::{Matrix, Scalar, add_mul, mul, parallel};
use operator::TrueMatrix;
use runtime::error::Result;
use tree::Clusters;

use super::anchors::{ANCHORS, Anchors};
use super::axes::plain_units;

/// A leaf holds at most this many points.
const LEAF: usize = 64;

/// A number for each row, and one for each column.
pub type Sides = [Vec<f64>; 2];

/// The part of the pattern that lies in the lines of some neighbouring unknowns.
struct Leaf {
    unknowns: Vec<usize>,
    /// Their own block, without its diagonal.
    near: Matrix<f64>,
    /// Where their rows cross the anchors' columns, and the other way round. An anchor in the leaf has zeros.
    far: [Matrix<f64>; 2],
}

pub struct Pattern<'a> {
    pub diagonal: &'a [f64],
    anchors: &'a [usize],
    leaves: Vec<Leaf>,
}

impl<'a> Pattern<'a> {
    pub fn new<T: Scalar>(
        matrix: &TrueMatrix<T>,
        anchors: &'a Anchors<T>,
        diagonal: &'a [f64],
    ) -> Result<Self> {
        let (geometry, n) = (matrix.entries.geometry, matrix.order());
        matrix.entries.job.budget.expect(n * (LEAF + 4 * ANCHORS) * size_of::<f64>(), "the equilibration")?;
        let clusters = Clusters::new(geometry, &plain_units(geometry), &[]);
        let leaves = parallel::try_map(clusters.level(clusters.depth), |leaf| -> Result<_> {
            let (size, unknowns) = (leaf.range.len(), clusters.order[leaf.range].to_vec());
            let block = matrix.diagonal_block(&unknowns)?;
            let near = Matrix::from_fn(size, size, |i, j| if i == j { 0.0 } else { block[(i, j)].abs() });
            let is_far: Vec<bool> =
                anchors.unknowns.iter().map(|anchor| !unknowns.contains(anchor)).collect();
            let far = [1, 0].map(|way| {
                let modulus = |i: usize, k: usize| anchors.lines(way)[(unknowns[i], k)].abs();
                Matrix::from_fn(size, is_far.len(), |i, k| if is_far[k] { modulus(i, k) } else { 0.0 })
            });
            Ok(Leaf { unknowns, near, far })
        });
        Ok(Self { diagonal, anchors: &anchors.unknowns, leaves: leaves? })
    }

    pub fn order(&self) -> usize {
        self.diagonal.len()
    }

    /// The sum of each row and of each column after scaling, without the diagonal. An anchor's entries count
    /// `far_weight` times.
    pub fn sums(&self, scales: &Sides, far_weight: f64) -> Sides {
        self.each_line(scales, |leaf, way, near, far| {
            let mut sums = mul(leaf.far[way].view(), far.view());
            sums.scale(far_weight);
            add_mul(sums.view_mut(), leaf.near.oriented(way == 1), near.view());
            sums
        })
    }

    /// The largest entry of each, likewise.
    pub fn largest(&self, scales: &Sides) -> Sides {
        self.each_line(scales, |leaf, way, near, far| {
            let largest = |block: dense::MatRef<f64>, scales: &Matrix<f64>, i: usize| {
                block.row(i).iter().zip(scales.col(0)).map(|(entry, scale)| entry * scale).fold(0.0, f64::max)
            };
            Matrix::from_fn(leaf.unknowns.len(), 1, |i, _| {
                largest(leaf.near.oriented(way == 1), near, i).max(largest(leaf.far[way].view(), far, i))
            })
        })
    }

    /// Lets `reduce` make a number of each row (`way` 0) or column (1) of a leaf, given the scales of the near and
    /// the far lines that cross it. Then it applies the line's own scale.
    fn each_line(
        &self,
        scales: &Sides,
        reduce: impl Fn(&Leaf, usize, &Matrix<f64>, &Matrix<f64>) -> Matrix<f64> + Sync,
    ) -> Sides {
        dense::checkpoint();
        let across = |way: usize, unknowns: &[usize]| {
            Matrix::from_fn(unknowns.len(), 1, |i, _| scales[1 - way][unknowns[i]])
        };
        let far = [0, 1].map(|way| across(way, self.anchors));
        let of_leaf =
            |leaf: &Leaf| [0, 1].map(|way| reduce(leaf, way, &across(way, &leaf.unknowns), &far[way]));
        let parts = parallel::map(&self.leaves, of_leaf);
        [0, 1].map(|way| {
            let mut values = dense::zeros(self.order());
            for (leaf, part) in self.leaves.iter().zip(&parts) {
                leaf.unknowns
                    .iter()
                    .zip(part[way].col(0))
                    .for_each(|(&i, value)| values[i] = scales[way][i] * value);
            }
            values
        })
    }
}
