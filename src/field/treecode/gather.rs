//! From the unknowns to the targets: charges climb the tree, and each box sends its field to the far targets.

use std::sync::Mutex;

use dense::{MatMut, MatRef, Matrix, Scalar, add_mul, join, mul, parallel};
use runtime::error::Result;

use super::{Treecode, add_in_quadrature};
use crate::boxes::Tile;
use crate::direct::by_bands;
use crate::part::Target;
use crate::{BLOCK, select};

/// What the charges in one box give.
struct Outgoing<T> {
    /// At the targets that were asked about.
    field: Matrix<T>,
    /// For each column, an estimate of the norm of the error in `field`.
    errors: Vec<f64>,
    /// If they were asked for: the charges on the skeleton, or on the candidates for it.
    charges: Matrix<T>,
    /// For each column, the norm of the charges on the box's own points.
    norms: Vec<f64>,
}

impl<T: Scalar> Treecode<'_, T> {
    pub(super) fn gather_all(
        &self,
        targets: &[Target],
        density: MatRef<T>,
        field: MatMut<T>,
    ) -> Result<Vec<f64>> {
        let root = self.skeletons.tiling.root();
        let outgoing = self.gather(root, targets, density, false, self.share)?;
        outgoing.field.copy_into(field);
        Ok(outgoing.errors)
    }

    /// The field of a box at `targets`, and the charges on its skeleton if they are `wanted`. `share` is that of
    /// the progress, which a second visit does not count.
    fn gather(
        &self,
        tile: Tile,
        targets: &[Target],
        density: MatRef<T>,
        wanted: bool,
        share: f64,
    ) -> Result<Outgoing<T>> {
        let (far, near) = self.far_and_near(tile, targets);
        let wanted = wanted || !far.is_empty();
        let mut out = self.gather_within(tile, &select(targets, &near), density, wanted, share)?;
        out.field = Matrix::scatter_rows(targets.len(), &near, out.field.view());
        if wanted {
            out.charges = self.skeletons.levels[tile.level].interpolation.restrict(out.charges.view());
        }
        // A scatterer often fills a small part of its grid.
        if !far.is_empty() && out.norms.iter().any(|&norm| norm > 0.0) {
            let refused = self.add_far_field(tile, targets, &far, &mut out)?;
            if !refused.is_empty() {
                let again = self.gather_within(tile, &select(targets, &refused), density, false, 0.0)?;
                again.field.scatter_into(out.field.view_mut(), &refused);
                add_in_quadrature(&mut out.errors, again.errors);
            }
        }
        self.advance(tile, share);
        Ok(out)
    }

    /// As [`Self::gather`], but from the halves of the box or the points of a leaf, which also carry the charges.
    fn gather_within(
        &self,
        tile: Tile,
        targets: &[Target],
        density: MatRef<T>,
        wanted: bool,
        share: f64,
    ) -> Result<Outgoing<T>> {
        let (tiling, columns) = (&self.skeletons.tiling, density.ncols());
        let blank = |candidates: usize| Outgoing {
            field: Matrix::zeros(targets.len(), columns),
            errors: vec![0.0; columns],
            charges: Matrix::zeros(candidates, columns),
            norms: vec![0.0; columns],
        };
        if tiling.extent(tile).contains(&0) || (targets.is_empty() && !wanted) {
            return Ok(blank(if wanted {
                self.skeletons.levels[tile.level].interpolation.inputs
            } else {
                0
            }));
        }
        if tile.level > 0 {
            let [first, second] = tiling.halves(tile);
            let half = |tile| self.gather(tile, targets, density, wanted, share);
            let (first, second) = join(usize::MAX, || half(first), || half(second));
            let (mut out, second) = (first?, second?);
            out.field.add_scaled(1.0, &second.field);
            if wanted {
                out.charges = Matrix::stack(&[out.charges.view(), second.charges.view()]);
            }
            add_in_quadrature(&mut out.errors, second.errors);
            add_in_quadrature(&mut out.norms, second.norms);
            return Ok(out);
        }
        let (rows, mut out) = (tiling.rows(tile), blank(self.skeletons.levels[0].interpolation.inputs));
        for (j, charges) in dense::columns(out.charges.view_mut()).enumerate() {
            for [places, unknowns] in rows.iter().cloned() {
                charges[places].copy_from_slice(&dense::column(density, j)[unknowns]);
            }
        }
        self.weigh(&mut out.charges, &rows);
        out.norms = out.charges.col_norms();
        if !targets.is_empty() && out.norms.iter().any(|&norm| norm > 0.0) {
            let (places, sources) = self.points_of_leaf(tile);
            let charges = out.charges.select_rows(&places);
            by_bands(out.field.view_mut(), 1, BLOCK / places.len(), &|rows, field| {
                add_mul(field, self.part.rows(&targets[rows], &sources)?.view(), charges.view());
                Ok(())
            })?;
        }
        Ok(out)
    }

    /// Puts the field of a box's skeleton at the targets `far` into `out`, and returns those that it refuses.
    fn add_far_field(
        &self,
        tile: Tile,
        targets: &[Target],
        far: &[usize],
        out: &mut Outgoing<T>,
    ) -> Result<Vec<usize>> {
        let (charges, field) = (&out.charges, Mutex::new(&mut out.field));
        let part = |numbers: &[usize]| {
            let tested = self.test(tile, targets, numbers)?;
            let part = mul(tested.block.cols(0..charges.nrows()), charges.view());
            part.scatter_into(field.lock().expect("copying cannot fail").view_mut(), numbers);
            Ok((dense::norm(&tested.errors), tested.refused))
        };
        let parts: Result<Vec<_>> = parallel::try_map(far.chunks(self.targets_per_block(tile)), part);
        let parts = parts?;
        let error = parts.iter().map(|part| part.0).fold(0.0, f64::hypot);
        // The errors of smooth charges add up coherently, as their charges on the skeleton do.
        let gain = self.skeletons.levels[tile.level].gain();
        let sizes =
            out.norms.iter().zip(charges.col_norms()).map(|(own, on_skeleton)| own.max(on_skeleton / gain));
        add_in_quadrature(&mut out.errors, sizes.map(|size| error * size));
        Ok(dense::collect(parts.into_iter().flat_map(|part| part.1)))
    }
}
