//! What O(N) entries tell of a matrix before it is compressed: the units of its rows, columns and axes, the unknowns
//! that have no true position, how well it is conditioned, and whether its support has an edge.

mod anchors;
mod axes;
mod border;
mod equilibration;
mod pattern;

use dense::{Matrix, Scalar};
use operator::{Scales, TrueMatrix};
use runtime::error::Result;
use tree::{Bounds, Clusters, WholePoints};

use anchors::Anchors;

pub struct Survey {
    /// `None` if the rows and columns are of like size already.
    pub scales: Option<Scales>,
    /// With scales, how strongly each unknown is coupled with others after equilibration.
    pub couplings: Option<Vec<f64>>,
    /// The matrix's [`TrueMatrix::error_growth`] with those scales.
    pub error_growth: f64,
    pub clusters: Clusters,
    pub bounds: Bounds,
    /// The size of a typical equation after equilibration. A few huge rows do not make it.
    pub size: f64,
    /// A guess at the condition number after equilibration, from a few leaves. It is mostly too low, and it is infinite
    /// if they are singular.
    pub condition: f64,
    /// Whether the entries end abruptly at some distance.
    pub has_edge: bool,
}

impl Survey {
    #[inline(never)]
    pub fn new<T: Scalar>(matrix: &TrueMatrix<T>) -> Result<Self> {
        let (geometry, diagonal) = (matrix.entries.geometry, matrix.diagonal()?);
        let mut anchors = Anchors::new(matrix)?;
        let (scales, couplings) = equilibration::scales(matrix, &anchors, &diagonal)?.unzip();
        scales.iter().for_each(|scales| anchors.scale(scales));
        let (axes, size) = (axes::units(geometry, &anchors), anchors.typical_size());
        let mut clusters = Clusters::new(geometry, &axes, &[]);
        let border = border::find(&clusters, &anchors, &diagonal, size);
        let border = WholePoints::of(&border, geometry.components()).unknowns();
        if (1..geometry.unknowns()).contains(&border.len()) {
            clusters = Clusters::new(geometry, &axes, &border);
        }
        let has_edge = anchors.show_an_edge(geometry, &axes);
        drop(anchors);
        let condition = size * inverse_of_leaves(&matrix.scaled(scales.as_ref()), &clusters)?;
        Ok(Self {
            error_growth: matrix.error_growth(scales.as_ref())?,
            scales,
            couplings,
            bounds: Bounds::new(geometry, &clusters),
            clusters,
            size,
            condition,
            has_edge,
        })
    }

    /// The memory that it holds at most, unless the matrix needs scales.
    pub fn bytes<T>(unknowns: usize) -> usize {
        3 * anchors::ANCHORS * size_of::<T>() * unknowns
    }
}

/// About the norm of a leaf's inverse: the median of a few.
fn inverse_of_leaves<T: Scalar>(matrix: &TrueMatrix<T>, clusters: &Clusters) -> Result<f64> {
    const LEAVES: usize = 3;
    let level = clusters.level(clusters.depth);
    let norm = |i: usize| {
        let block = matrix
            .diagonal_block(&clusters.order[level[(2 * i + 1) * level.len() / (2 * LEAVES)].range.clone()])?;
        let mut x = Matrix::random(block.nrows(), 1, &mut dense::random(0));
        // Two steps of inverse iteration.
        for _ in 0..2 {
            x.normalize_cols();
            let Some((next, _)) = dense::solve(block.clone(), &x) else { return Ok(f64::INFINITY) };
            x = next;
        }
        Ok(x.norm())
    };
    Ok(quantile(&mut (0..LEAVES).map(norm).collect::<Result<Vec<_>>>()?, 0.5))
}

/// The value that this share of the others does not exceed, or zero if there is none.
fn quantile(values: &mut [f64], share: f64) -> f64 {
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    *values.select_nth_unstable_by((share * last as f64).round() as usize, f64::total_cmp).1
}

dense::instances!(for T in [f64, dense::Complex] {
    Survey::new::<T>,
});
