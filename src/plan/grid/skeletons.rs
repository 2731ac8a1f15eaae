//! Finding the skeletons of a design, in either precision.

use std::sync::Arc;

use dense::Scalar;
use operator::{Coefficients, Extremes, Fold};
use runtime::error::Result;
use skeleton::grid::{self, Accuracy};
use skeleton::{Block, Shape};
use tree::Partition;

use super::design::Subject;
use super::ranks::Part;
use super::{Design, GridPath};
use crate::attempt::{Recursion, Scheme};
use crate::layout::{Layout, Purpose, Skeletons};

/// Values of `b` and `c` that change the matrix by less than this share of the threshold count as zeros.
const NEGLIGIBLE_SHARE: f64 = 0.05;
/// About the share of the time that the skeletons take in `hss_factor`. In other calls it is twice that.
const SKELETON_PROGRESS: f64 = 0.35;

/// The matrix in the numbers `S` of a factor.
struct Converted<'a, T: Scalar, S: Scalar> {
    coefficients: Arc<Coefficients<S>>,
    /// Its kernel is `K / unit`.
    unit: f64,
    convert: &'a dyn Fn(Shape<T>, Block<T>) -> (Shape<S>, Block<S>),
}

impl<T: Scalar> GridPath<'_, T> {
    pub(super) fn skeletonize(
        &self,
        design: &Design,
        recursion: Recursion,
        purpose: Purpose,
    ) -> Result<Skeletons<T>> {
        let coefficients = self.factored_coefficients(design);
        if design.subject == Subject::Folded {
            self.job.budget.charge(coefficients.bytes(), "the coefficients")?;
        }
        let unchanged = Converted { coefficients, unit: 1.0, convert: &|shape, block| (shape, block) };
        self.gather(design, recursion, purpose, unchanged)
    }

    /// The skeletons are chosen in double precision. The matrix is then scaled so that each coefficient is at most
    /// one, which keeps it within the range of single precision whatever its units.
    pub(super) fn skeletonize_in_single(
        &self,
        design: &Design,
        purpose: Purpose,
    ) -> Result<Skeletons<T::Single>> {
        let Extremes { largest_a, largest_b, largest_c, smallest_a, .. } = self.extremes;
        let units @ [a, b, c] =
            [largest_a, largest_b, largest_c].map(|largest| largest.max(f64::MIN_POSITIVE));
        // The error of the skeletons in an equation, over what `b K c` adds to it.
        let relative_error =
            design.threshold * self.model.sensitivity.terms.local * smallest_a / self.integral;
        let negligible = NEGLIGIBLE_SHARE * relative_error.min(1.0);
        let coefficients = Arc::new(self.factored_coefficients(design).cast(units, negligible));
        self.job.budget.charge(coefficients.bytes(), "the coefficients")?;
        let unit = a / b / c;
        let convert = |shape: Shape<T>, block: Block<T>| (shape.cast(), block.cast(unit));
        self.gather(
            design,
            Recursion::Scattering,
            purpose,
            Converted { coefficients, unit, convert: &convert },
        )
    }

    fn fold_of(&self, design: &Design) -> Option<&Fold<T>> {
        self.fold.as_ref().filter(|_| design.subject == Subject::Folded)
    }

    fn factored_coefficients(&self, design: &Design) -> Arc<Coefficients<T>> {
        let true_ones = &self.balanced;
        self.fold_of(design).map_or_else(|| true_ones.clone(), |fold| Arc::new(fold.coefficients(true_ones)))
    }

    fn gather<S: Scalar>(
        &self,
        design: &Design,
        recursion: Recursion,
        purpose: Purpose,
        Converted { coefficients, unit, convert }: Converted<T, S>,
    ) -> Result<Skeletons<S>> {
        let table = self.fold_of(design).map_or(&self.matrix.convolution.table, |fold| &fold.table);
        let partition = Partition::new(&self.model.grid, design.cuts);
        let own = self.own_boxes(&partition);
        // The blocks of an image kernel differ from storey to storey.
        let (own, storeys) = match table.image {
            Some(_) => (own.by_storey(&own.storeys()), own.storeys()),
            None => (own, vec![vec![0]; partition.boxes.kinds.len()]),
        };
        let Part { boxes, crown, coefficients } = self.own_part(&partition, own, coefficients)?;
        let layout = Layout {
            job: self.job,
            boxes: &boxes,
            smooth: self.model.smooth,
            crown,
            order: None,
            scales: None,
            coefficients,
            scheme: Scheme { symmetric: self.model.symmetric, recursion, grade: design.grade },
            purpose,
            threshold: design.threshold / unit,
            progress: if purpose == Purpose::Factor { SKELETON_PROGRESS } else { 2.0 * SKELETON_PROGRESS },
        };
        let accuracy = Accuracy { threshold: design.threshold, strength: self.extremes.strength };
        let known = self.earlier.map_or(&[][..], |earlier| &earlier.shapes);
        layout.gather(&mut |sink| {
            grid::skeletonize(
                &partition,
                &storeys,
                table,
                accuracy,
                &design.forms,
                known,
                &mut |shape, block| {
                    let (shape, block) = convert(shape, block);
                    sink(shape, block)
                },
            )
        })
    }
}
