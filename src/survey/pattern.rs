//! The moduli of O(N) entries that stand for the whole matrix: those within each leaf box, and those in the anchors'
//! lines. With each entry it has the one across the diagonal.

use dense::{Matrix, Scalar};
use rayon::prelude::*;

use super::anchors::{ANCHORS, Anchors};
use super::axes::plain_units;
use crate::error::Result;
use crate::operator::TrueMatrix;
use crate::tree::Clusters;

/// A leaf holds at most this many points.
const LEAF: usize = 64;

/// Row `i` and column `i` where they cross the lines of another unknown.
#[derive(Clone, Copy)]
pub struct Link {
    pub other: usize,
    /// `|A[i, other]|` and `|A[other, i]|`.
    pub moduli: [f64; 2],
    /// How many entries of the line it stands for.
    pub weight: f64,
}

pub struct Pattern<'a, T> {
    anchors: &'a Anchors<T>,
    /// The unknowns of each leaf, and the moduli of its block.
    leaves: Vec<(Vec<usize>, Matrix<f64>)>,
    /// The leaf of each unknown, and its place there.
    homes: Vec<[usize; 2]>,
}

impl<'a, T: Scalar> Pattern<'a, T> {
    pub fn new(matrix: &TrueMatrix<T>, anchors: &'a Anchors<T>) -> Result<Self> {
        let (geometry, n) = (matrix.entries.geometry, matrix.order());
        matrix.entries.job.budget.expect(n * (LEAF + ANCHORS) * size_of::<f64>(), "the equilibration")?;
        let clusters = Clusters::new(geometry, &plain_units(geometry), &[]);
        let leaves = clusters.level(clusters.depth).into_par_iter().map(|leaf| {
            let unknowns = clusters.order[leaf.range].to_vec();
            let block = matrix.diagonal_block(&unknowns)?;
            Ok((unknowns, Matrix::from_fn(block.nrows(), block.ncols(), |i, j| block[(i, j)].abs())))
        });
        let (leaves, mut homes) = (leaves.collect::<Result<Vec<_>>>()?, dense::zeros(n));
        for (leaf, (unknowns, _)) in leaves.iter().enumerate() {
            unknowns.iter().enumerate().for_each(|(place, &i)| homes[i] = [leaf, place]);
        }
        Ok(Self { anchors, leaves, homes })
    }

    pub fn order(&self) -> usize {
        self.homes.len()
    }

    /// For each unknown, what `reduce` makes of its links. The link with itself is among them.
    pub fn map(&self, reduce: impl Fn(usize, &[Link]) -> f64 + Sync) -> Vec<f64> {
        dense::checkpoint();
        let (mut values, weight) = (dense::zeros(self.order()), self.order() as f64 / ANCHORS as f64);
        values.par_iter_mut().enumerate().with_min_len(1 << 10).for_each_init(
            Vec::new,
            |links, (i, value)| {
                let [leaf, place] = self.homes[i];
                let (unknowns, block) = &self.leaves[leaf];
                links.clear();
                links.extend(unknowns.iter().enumerate().map(|(j, &other)| Link {
                    other,
                    moduli: [block[(place, j)], block[(j, place)]],
                    weight: 1.0,
                }));
                let [row, column] = [0, 1].map(|way| self.anchors.crossings(i, way));
                let far = self
                    .anchors
                    .unknowns
                    .iter()
                    .enumerate()
                    .filter(|&(_, &other)| self.homes[other][0] != leaf);
                links.extend(far.map(|(k, &other)| Link { other, moduli: [row[k], column[k]], weight }));
                *value = reduce(i, links);
            },
        );
        values
    }
}
