//! How much a medium makes of the errors in its skeletons.
//!
//! An error `ΔK` in the kernel leaves `A⁻¹ b ΔK c` in a pass. So it counts by how strongly the medium responds to a
//! field, which the kernel's [`Dispersion`] tells for each material.

use dense::Scalar;
use operator::{Coefficients, Dispersion, Gains, Table};

/// The share of the error that a pass leaves, for each unit of the threshold and of each of the three terms.
/// `cargo bench -- plans` fits them. The first two can stand in for each other at little loss to the fit. So the second
/// is held below its best value, which would make the factors of the largest media a sixth larger. The third is held
/// above its own, because the drawn media all have waves, and it matters most for kernels that have none.
pub const WEIGHTS: Terms = Terms { local: 2.1, trapped: 2.0, coherent: 0.003 };
/// The unknowns whose materials stand for the medium.
const SAMPLES: usize = 128;
/// The fractional part of the golden ratio. Its multiples spread evenly, whatever period the medium has.
const GOLDEN: f64 = 0.618_033_988_749_895;

/// Three ways in which an error of unit size in each column of `K` reaches the solution.
#[derive(Clone, Copy)]
pub struct Terms {
    /// The strongest point responds to the error that it meets.
    pub local: f64,
    /// A wave gathers the errors of all boxes on its way, and does so again each time that the medium turns it back.
    pub trapped: f64,
    /// The errors of all columns add up in a smooth field, as the columns themselves do.
    pub coherent: f64,
}

impl Terms {
    pub fn weighted(&self, weights: &Self) -> f64 {
        weights.local * self.local + weights.trapped * self.trapped + weights.coherent * self.coherent
    }
}

#[derive(Clone, Copy)]
pub struct Sensitivity {
    pub terms: Terms,
    /// About the norm of `c A⁻¹ b`. It grows with the way that a wave travels, which is short in a metal.
    pub response: f64,
    /// Whether the medium carries waves that nothing damps or lets out, as between two periods. Then every large box is
    /// near a sharp resonance.
    pub closed: bool,
}

impl Sensitivity {
    /// The kernel has one of the `dispersions` for each component. `strength` is the largest `|b c / a|`.
    pub fn new<T: Scalar>(
        table: &Table<T>,
        coefficients: &Coefficients<T>,
        dispersions: &[Dispersion],
        strength: f64,
    ) -> Self {
        let unknowns = coefficients.count().max(dispersions.len());
        let samples = SAMPLES.min(unknowns);
        let mut squares = [0.0; 3];
        let mut has_waves = false;
        for sample in 0..samples {
            let component = sample % dispersions.len();
            let point = (sample as f64 * GOLDEN).fract() * (unknowns / dispersions.len()) as f64;
            let response = coefficients.response(component + dispersions.len() * point as usize);
            let dispersion = &dispersions[component];
            let Gains { charges, field } = dispersion.gains(response);
            has_waves |= dispersion.wave(response) > 0.0;
            // A wave that leaves through a period comes back whole.
            let returned = if table.grid.is_periodic() { 1.0 } else { dispersion.mismatch(response) };
            let gains = [charges, charges * returned, field];
            squares.iter_mut().zip(gains).for_each(|(sum, gain)| *sum += gain * gain);
        }
        // The gains grow with the width of a body, which is the root of its share of the grid.
        let space = table.slab.space();
        space.add_up(&mut squares);
        let count = space.count(samples) as f64;
        let [charges, trapped, field] = squares.map(|sum| (sum / count).sqrt());
        let largest =
            |measure: &dyn Fn(&Dispersion) -> f64| dispersions.iter().map(measure).fold(0.0, f64::max);
        let local = largest(&|dispersion| dispersion.local_response(strength.into()));
        let coherent = (field / table.column_norm) * (largest(&Dispersion::norm) / table.column_norm);
        // Waves leave across a single period, though the symbol along it does not show that.
        let is_grating = table.grid.periods.iter().flatten().count() == 1;
        let closed = space.any(has_waves) && !is_grating && dispersions.iter().all(Dispersion::is_lossless);
        Self { terms: Terms { local, trapped, coherent }, response: charges.max(local), closed }
    }

    /// The share of the error that a pass leaves, over the threshold.
    pub fn total(&self) -> f64 {
        self.terms.weighted(&WEIGHTS)
    }

    /// How much more a wave makes of the errors that it gathers than any one of them does.
    pub fn gathering(&self) -> f64 {
        self.response / self.terms.local
    }
}
