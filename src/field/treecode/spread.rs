//! From the targets to the unknowns: each box takes the field of the far targets, and hands it down the tree.

use std::sync::Mutex;

use dense::{MatMut, MatRef, Matrix, ReborrowMut, Scalar, join, mul};
use runtime::error::Result;

use super::{Treecode, add_in_quadrature};
use crate::boxes::Tile;
use crate::direct::add_up;
use crate::part::Target;
use crate::{BLOCK, select};

/// What the targets give in one box.
struct Incoming<T> {
    /// Their field on the skeleton, or on the candidates for it.
    field: Matrix<T>,
    /// For each column, an estimate of the error that `field` leaves at one point of the box.
    errors: Vec<f64>,
}

impl<T: Scalar> Treecode<'_, T> {
    pub(super) fn spread_all(
        &self,
        targets: &[Target],
        strengths: MatRef<T>,
        field: MatMut<T>,
    ) -> Result<Vec<f64>> {
        let root = self.skeletons.tiling.root();
        let nothing = Matrix::zeros(self.skeletons.rank(root.level), strengths.ncols());
        self.spread(root, targets, strengths, nothing.view(), &vec![0.0; strengths.ncols()], field)
    }

    /// Writes the field of `targets` at a box's unknowns, with that `inherited` on its skeleton, whose `errors`
    /// are those of [`Incoming`]. `output` holds the whole rows of the grid that the box meets. Returns an
    /// estimate of each column's error.
    fn spread(
        &self,
        tile: Tile,
        targets: &[Target],
        strengths: MatRef<T>,
        inherited: MatRef<T>,
        errors: &[f64],
        output: MatMut<T>,
    ) -> Result<Vec<f64>> {
        if self.skeletons.tiling.extent(tile).contains(&0) {
            return Ok(vec![0.0; strengths.ncols()]);
        }
        let (far, mut near) = self.far_and_near(tile, targets);
        let incoming = match self.skeletons.levels.get(tile.level) {
            None => {
                let field = Matrix::zeros(2 * self.skeletons.rank(tile.level - 1), strengths.ncols());
                Incoming { field, errors: errors.to_vec() }
            }
            Some(level) if far.is_empty() => {
                Incoming { field: level.interpolation.extend(inherited), errors: errors.to_vec() }
            }
            Some(level) => {
                let mut total = Incoming { field: Matrix::copy_of(inherited), errors: errors.to_vec() };
                near.extend(self.add_far_targets(tile, targets, &far, strengths, &mut total)?);
                Incoming { field: level.interpolation.extend(total.field.view()), ..total }
            }
        };
        self.advance(tile, self.share);
        let (targets, strengths) = (select(targets, &near), Matrix::gather_rows(strengths, &near));
        match tile.level {
            0 => self.spread_on_leaf(tile, &targets, &strengths, incoming, output),
            _ => self.spread_on_halves(tile, &targets, &strengths, incoming, output),
        }
    }

    fn spread_on_halves(
        &self,
        tile: Tile,
        targets: &[Target],
        strengths: &Matrix<T>,
        incoming: Incoming<T>,
        mut output: MatMut<T>,
    ) -> Result<Vec<f64>> {
        let tiling = &self.skeletons.tiling;
        let rank = self.skeletons.rank(tile.level - 1);
        let half = |which: usize, output: MatMut<T>| {
            let field = incoming.field.rows(which * rank..(which + 1) * rank);
            self.spread(
                tiling.halves(tile)[which],
                targets,
                strengths.view(),
                field,
                &incoming.errors,
                output,
            )
        };
        // Halves that lie side by side share their rows of the output, so they take turns.
        let (first, second) = match tiling.shift(tile.level)[1] * tiling.grid.size[0] {
            0 => (half(0, output.rb_mut()), half(1, output)),
            rows => {
                let rows = rows.min(output.nrows());
                let (below, above) = output.split_at_row_mut(rows);
                join(usize::MAX, || half(0, below), || half(1, above))
            }
        };
        let mut errors = first?;
        add_in_quadrature(&mut errors, second?);
        Ok(errors)
    }

    fn spread_on_leaf(
        &self,
        tile: Tile,
        targets: &[Target],
        strengths: &Matrix<T>,
        incoming: Incoming<T>,
        output: MatMut<T>,
    ) -> Result<Vec<f64>> {
        let tiling = &self.skeletons.tiling;
        let (rows, mut field) = (tiling.rows(tile), incoming.field);
        if !targets.is_empty() {
            let (places, sources) = self.points_of_leaf(tile);
            let near = add_up(0..targets.len(), BLOCK / places.len(), &|rows| {
                let block = self.part.rows(&targets[rows.clone()], &sources)?;
                Ok(mul(block.t(), strengths.rows(rows)))
            })?;
            field.add_scaled(1.0, &Matrix::scatter_rows(field.nrows(), &places, near.view()));
        }
        let (weight, first) = (self.weigh(&mut field, &rows), tile.corner[1] * tiling.grid.size[0]);
        for (j, output) in dense::columns(output).enumerate() {
            for [places, unknowns] in rows.iter().cloned() {
                output[unknowns.start - first..unknowns.end - first].copy_from_slice(&field.col(j)[places]);
            }
        }
        Ok(incoming.errors.iter().map(|error| error * weight).collect())
    }

    /// Adds the field of the targets `far` on a box's skeleton to `incoming`, and returns those that it refuses.
    fn add_far_targets(
        &self,
        tile: Tile,
        targets: &[Target],
        far: &[usize],
        strengths: MatRef<T>,
        incoming: &mut Incoming<T>,
    ) -> Result<Vec<usize>> {
        let (rank, notes) = (incoming.field.nrows(), Mutex::new(vec![]));
        let field = add_up(0..far.len(), self.targets_per_block(tile), &|rows| {
            let tested = self.test(tile, targets, &far[rows.clone()])?;
            let mut strengths = Matrix::gather_rows(strengths, &far[rows.clone()]);
            let part = mul(tested.block.cols(0..rank).transpose(), strengths.view());
            strengths.scale_rows(&tested.errors);
            notes.lock().expect("pushing cannot fail").push((
                rows.start,
                strengths.col_norms(),
                tested.refused,
            ));
            Ok(part)
        })?;
        incoming.field.add_scaled(1.0, &field);
        let mut notes = notes.into_inner().expect("pushing cannot fail");
        notes.sort_by_key(|note| note.0);
        notes.iter().for_each(|note| add_in_quadrature(&mut incoming.errors, note.1.iter().copied()));
        Ok(dense::collect(notes.into_iter().flat_map(|note| note.2)))
    }
}
