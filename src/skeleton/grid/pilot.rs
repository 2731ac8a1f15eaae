//! What one small box tells of the skeletons that a kernel will have, at any threshold.

use dense::{PivotedQr, Scalar};
use operator::{Lookup, Table};
use stream::stored_fields;
use tree::BoxKind;

use super::proxy::Sampler;
use super::sites::{Site, outside};

/// The points in the box: enough for a skeleton of three layers, and few enough to cost milliseconds. With several
/// components it has fewer.
const POINTS: usize = 196;

pub struct Pilot {
    /// What is left of the field of the box before each point joins its skeleton.
    decay: Vec<f64>,
    /// The points along its open sides.
    boundary: usize,
    pub components: usize,
    /// How often the kernel changes sign from point to point: twice in a wavelength.
    pub oscillation: f64,
}

stored_fields!(Pilot { decay, boundary, components, oscillation });

impl Pilot {
    /// It tells of thresholds from the `finest` up.
    #[inline(never)]
    pub fn new<T: Scalar>(table: &Table<T>, finest: f64) -> Self {
        table.measure(|lookup| Self::measure(lookup, finest))
    }

    fn measure<T: Scalar>(table: &Lookup<T>, finest: f64) -> Self {
        let grid = &table.grid;
        let points = (POINTS as f64 / (grid.components as f64).sqrt()) as usize;
        // The box is about square in physical units, as far as the grid allows.
        let rows = ((points as f64 * (grid.spacing[0] / grid.spacing[1])).sqrt() as usize).clamp(1, points);
        let rows = rows.max(points / grid.size[0]).min(grid.size[1]);
        let size = [(points / rows).clamp(1, grid.size[0]), rows];
        let open = [0, 1].map(|axis| [size[axis] < grid.size[axis]; 2]);
        let kind = BoxKind { size, open, height: 0, split: None };
        let sites = Site::all_in(size, grid.components);
        let sampled = 3 * points * grid.components / 2;
        let fields = Sampler::new(table.clone(), &kind, 0.0).weights(&sites, &outside(grid, &kind), sampled);
        let qr = PivotedQr::new(fields, if finest.is_finite() { finest / 2.0 } else { 0.0 });
        let sign_changes = |axis: usize| {
            let steps =
                (1..grid.size[axis] as isize).map(|step| table.places.of([[step, 0], [0, step]][axis]));
            let (values, positive) =
                (table.block(&dense::collect(steps), &[0]), |value: T| value.to_complex().re > 0.0);
            let changes = values.as_slice().windows(2).filter(|pair| positive(pair[0]) != positive(pair[1]));
            changes.count() as f64 / grid.size[axis] as f64
        };
        Self {
            decay: qr.pivots.iter().enumerate().map(|(i, &j)| qr.r[(i, j)].abs()).collect(),
            boundary: kind.boundary().max(1),
            components: grid.components,
            oscillation: sign_changes(0).max(sign_changes(1)),
        }
    }

    /// The unknowns in a skeleton for each point along the boundary of its box.
    pub fn layers(&self, threshold: f64) -> f64 {
        self.decay.iter().take_while(|&&left| left > threshold).count() as f64 / self.boundary as f64
    }

    /// How many digits of the field of a box lie above `threshold`.
    pub fn digits(&self, threshold: f64) -> f64 {
        self.decay.first().map_or(0.0, |largest| (largest / threshold).log10().clamp(0.0, 16.0))
    }
}
