//! What a grid's kernel may have beside its own values: a stencil, periods and an image.

use std::sync::Arc;

use dense::Scalar;

use super::Solver;
use crate::error::{Result, ensure};
use crate::operator::{BlockFn, Flags, Kernel, Source, Stencil};
use crate::tree::{Geometry, Period};

impl<T: Scalar> Solver<T> {
    pub fn set_stencil(&mut self, stencil: Option<Stencil<T>>) -> Result<()> {
        let is_own = self.problem.kernel().is_some_and(|kernel| kernel.green.is_none());
        ensure!(is_own, State, "a stencil corrects your own kernel: call hss_set_kernel first");
        self.edit_kernel(|kernel| kernel.stencil = stencil);
        Ok(())
    }

    pub fn set_image(&mut self, function: Option<Box<BlockFn<f64, T>>>, flags: Flags) -> Result<()> {
        let grid = self.geometry.grid("hss_set_image_kernel")?;
        ensure!(
            self.problem.kernel().is_some(),
            State,
            "an image kernel is added to a kernel: call hss_set_kernel or hss_set_green_kernel first"
        );
        if function.is_some() {
            self.team().refuse("an image kernel")?;
            ensure!(
                grid.periods[1].is_none(),
                Unsupported,
                "an image kernel depends on the height, so the grid cannot also repeat along y"
            );
        }
        let geometry = self.geometry.clone();
        self.edit_kernel(|kernel| {
            kernel.image = function.map(|image| kernel.image_term(image, flags, &geometry))
        });
        Ok(())
    }

    /// A new phase on an axis that repeats already removes the matrix, whose kernel has the old one.
    pub fn set_period(&mut self, axis: usize, phase: f64) -> Result<()> {
        let mut grid = *self.geometry.grid("hss_set_periodic")?;
        let period = Period::new(grid.size[axis], phase)?;
        ensure!(
            T::IS_COMPLEX || period.is_real(),
            Argument,
            "phase is {phase}, but must be a multiple of pi on a solver that was created with HSS_REAL"
        );
        let has_matrix = self.problem.source.is_some() || self.factored().is_ok();
        ensure!(
            !has_matrix || grid.periods[axis].is_some(),
            State,
            "a period is set before the matrix, but this solver has one already"
        );
        grid.periods[axis] = Some(period);
        self.geometry = Arc::new(Geometry::Grid(grid));
        self.rows = self.rows.on(&self.geometry);
        self.edit().set_source(None);
        Ok(())
    }

    /// The user's product was that of the old kernel.
    fn edit_kernel(&mut self, change: impl FnOnce(&mut Kernel<T>)) {
        let problem = self.edit();
        if let Some(Source::Kernel(kernel)) = &mut problem.source {
            change(kernel);
            problem.product = None;
        }
    }
}
