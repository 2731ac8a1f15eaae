//! Units in which all components of a kernel are of like size. One threshold then serves them all.

use dense::Matrix;

/// Each round halves the logarithm of a misfit, unless the components are weakly coupled.
const ROUNDS: usize = 200;
/// Scales that lie within this factor of each other are not worth a change.
const ALIKE: f64 = 2.0;

/// The balanced kernel is `diag(fields) K diag(charges)`, with a scale for each component.
#[derive(Clone)]
pub struct Units {
    fields: Vec<f64>,
    charges: Vec<f64>,
}

impl Units {
    /// `sizes` holds the norm of the kernel between each two components. If that is symmetric, so is the balanced kernel.
    pub fn new(sizes: &Matrix<f64>) -> Self {
        let mut sides = [(); 2].map(|()| vec![1.0; sizes.nrows()]);
        let lines = [Matrix::copy_of(sizes.t()), sizes.clone()];
        for _ in 0..ROUNDS {
            sides = [0, 1].map(|way| {
                let mut scaled = lines[way].clone();
                scaled.scale_rows(&sides[1 - way]);
                let evened =
                    |(&scale, norm): (&f64, f64)| if norm > 0.0 { (scale / norm).sqrt() } else { 0.0 };
                sides[way].iter().zip(scaled.col_norms()).map(evened).collect()
            });
        }
        // The largest component keeps its unit. So does one whose kernel vanishes.
        for side in &mut sides {
            let least = side.iter().copied().filter(|scale| scale.is_normal()).fold(f64::INFINITY, f64::min);
            side.iter_mut().for_each(|scale| *scale = if scale.is_normal() { *scale / least } else { 1.0 });
        }
        if sides.iter().flatten().all(|&scale| scale <= ALIKE) {
            sides.iter_mut().for_each(|side| side.fill(1.0));
        }
        let [fields, charges] = sides;
        Self { fields, charges }
    }

    /// Whether they are the user's own.
    pub fn are_plain(&self) -> bool {
        self.fields.iter().chain(&self.charges).all(|&scale| scale == 1.0)
    }

    /// The scale of the kernel's row for a component, or for any unknown.
    pub fn of_field(&self, unknown: usize) -> f64 {
        self.fields[unknown % self.fields.len()]
    }

    /// The same for its column.
    pub fn of_charge(&self, unknown: usize) -> f64 {
        self.charges[unknown % self.charges.len()]
    }
}
