//! The filtered potential `V = (kh)² (β − 1)` on a window.

use dense::{Complex, Matrix};
use runtime::Job;
use runtime::error::Result;

use super::Subject;
use super::smoothing::Smoothing;
use crate::Material;
use crate::lattice::{Lattice, Point};

pub struct Potential {
    /// With x down the columns.
    pub values: Matrix<Complex>,
    pub(super) smoothing: Smoothing,
    pub(super) kh: f64,
    window: Lattice,
    has_layer: bool,
}

impl Potential {
    /// From the `filtered` values of a smoothing.
    pub(super) fn new(
        subject: &Subject,
        smoothing: Smoothing,
        filtered: &Matrix<Complex>,
        window: Lattice,
        has_layer: bool,
    ) -> Self {
        let kh = subject.k * window.spacing;
        let mut values = smoothing.reach().reframe(filtered, &window);
        values.scale(kh * kh);
        Self { values, smoothing, kh, window, has_layer }
    }

    pub fn bytes(&self) -> usize {
        self.values.bytes() + self.smoothing.fine.bytes()
    }

    /// Whether it holds a material, or leaves it to the walls.
    pub fn holds(&self, material: Material) -> bool {
        self.smoothing.channel.slopes(material)[1] != Complex::ZERO
    }

    /// The true field is the grid's times `1 + H V`.
    pub(super) fn corrections(
        &self,
        job: &Job,
        subject: &Subject,
        offsets: &[Point],
    ) -> Result<Vec<[Complex; 3]>> {
        let found =
            self.smoothing.at_points(job, subject, &|| self.smoothing.filter.to_points(None), offsets)?;
        Ok(dense::collect(
            found.into_iter().map(|[value, _, _]| [self.kh * self.kh * value, Complex::ZERO, Complex::ZERO]),
        ))
    }

    /// Adds the derivatives in the pixels to `gradient`, from the `slopes` in the values and in the corrections at `points`.
    pub fn pull_back(
        &self,
        job: &Job,
        subject: &Subject,
        slopes: &Matrix<Complex>,
        points: &[(Point, [Complex; 3])],
        gradient: &mut Matrix<Complex>,
    ) -> Result<()> {
        let square = self.kh * self.kh;
        let mut slopes = self.window.reframe(slopes, &self.smoothing.reach());
        slopes.scale(square);
        self.smoothing.pull_back(job, subject, self.has_layer, &slopes, gradient)?;
        if !self.has_layer {
            return Ok(());
        }
        let points = points
            .iter()
            .map(|&(offset, [slope, _, _])| (offset, [square * slope, Complex::ZERO, Complex::ZERO]));
        self.smoothing.pull_back_points(
            job,
            subject,
            &self.smoothing.filter.to_points(None),
            &dense::collect(points),
            gradient,
        )
    }
}
