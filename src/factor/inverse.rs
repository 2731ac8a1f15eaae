//! An approximate inverse, and one pass of it.

use std::sync::Arc;

use dense::{Entry, Lanes, LogDet, MatMut, Matrix, Reborrow, Scalar, zip_entries};
use operator::{Conversion, Operator, Scales};
use skeleton::Shape;
use team::Space;

use super::forms::{Node, Stage};
use super::recursion::Hierarchy;
use super::{SlowModes, WholeLu};

pub enum Inverse<T: Scalar> {
    Scattering(Hierarchy<T, Node<T>>),
    /// The same in single precision, for `A / unit`.
    Single {
        hierarchy: Hierarchy<T::Single, Node<T::Single>>,
        unit: f64,
    },
    Pivoted(Hierarchy<T, Stage<T>>),
    Whole(Arc<WholeLu<T>>),
    /// One of the first two, with the modes that it is slow on.
    Deflated(Box<Self>, SlowModes<T>),
}

macro_rules! with_hierarchy {
    ($inverse:expr, $hierarchy:ident => $body:expr, $whole:pat => $dense:expr) => {
        match $inverse.undeflated() {
            Inverse::Scattering($hierarchy) => $body,
            Inverse::Single { hierarchy: $hierarchy, .. } => $body,
            Inverse::Pivoted($hierarchy) => $body,
            Inverse::Whole($whole) => $dense,
            Inverse::Deflated(..) => unreachable!("all slow modes are kept together"),
        }
    };
}

impl<T: Scalar> Inverse<T> {
    pub fn deflated(self, modes: SlowModes<T>) -> Self {
        match self {
            Self::Deflated(inverse, earlier) => Self::Deflated(inverse, earlier.joined(modes)),
            inverse => Self::Deflated(Box::new(inverse), modes),
        }
    }

    pub fn undeflated(&self) -> &Self {
        if let Self::Deflated(inverse, _) = self { inverse } else { self }
    }

    pub fn slow_modes(&self) -> Option<&SlowModes<T>> {
        if let Self::Deflated(_, modes) = self { Some(modes) } else { None }
    }

    pub fn bytes(&self) -> usize {
        with_hierarchy!(self, hierarchy => hierarchy.bytes(), whole => whole.bytes())
            + self.slow_modes().map_or(0, SlowModes::bytes)
    }

    #[inline(never)]
    pub fn report(&self) -> String {
        let levels = with_hierarchy!(self, hierarchy => hierarchy.report(), whole => whole.report());
        let Some(modes) = self.slow_modes() else { return levels };
        format!(
            "{levels}{} slow modes are deflated, in {:.1} MB\n",
            modes.count(),
            modes.bytes() as f64 / 1e6
        )
    }

    /// Whether its boxes lie over the user's own grid.
    pub fn is_on_grid(&self) -> bool {
        with_hierarchy!(self, hierarchy => hierarchy.frame.order.is_none(), _ => false)
    }

    /// Those of the equilibrated matrix that its blocks come from.
    pub fn scales(&self) -> Option<&Scales> {
        with_hierarchy!(self, hierarchy => &hierarchy.frame.scales, whole => &whole.scales).as_ref()
    }

    /// The determinant of the matrix that it inverts exactly.
    #[inline(never)]
    pub fn log_det(&self) -> LogDet {
        with_hierarchy!(self, hierarchy => hierarchy.log_det(), whole => whole.det)
            + Scales::log_det(self.scales())
    }

    /// A copy of its skeletons.
    #[inline(never)]
    pub fn shapes(&self) -> Vec<Shape<T>> {
        with_hierarchy!(self, hierarchy => {
            let merged = hierarchy.merge.iter().map(|merge| &merge.shape);
            hierarchy.frame.shapes.iter().chain(merged).map(Shape::cast).collect()
        }, _ => vec![])
    }

    /// Adds the solution for each column of `f` to `x`, in the precision of the blocks. That is fastest, but it
    /// is linear only to that precision. `f` is overwritten.
    #[inline(never)]
    pub fn add_solution(&self, mut x: MatMut<T>, mut f: MatMut<T>, transposed: bool) {
        if let Self::Deflated(inverse, modes) = self {
            modes.add_to(x.as_mut(), &modes.amplitudes(&self.space(), f.rb(), transposed), transposed);
            return inverse.add_solution(x, f, transposed);
        }
        let Self::Single { hierarchy, unit } = self else {
            self.multiply(f.as_mut(), transposed);
            return zip_entries(x, f.rb(), &|_, x, change| *x += change);
        };
        // Each column gets entries of about unit size.
        let space = self.space();
        let root = (space.count(f.nrows()) as f64).sqrt();
        let sizes: Vec<f64> =
            space.lengths(f.rb()).iter().map(|length| (length / root).max(f64::MIN_POSITIVE)).collect();
        let (inward, outward) =
            (dense::reciprocals(&sizes), sizes.iter().map(|size| size / unit).collect::<Vec<_>>());
        for start in (0..f.ncols()).step_by(Lanes::<T>::COUNT) {
            let count = Lanes::<T>::COUNT.min(f.ncols() - start);
            let (x, f) = (x.as_mut().subcols_mut(start, count), f.rb().subcols(start, count));
            let (inward, outward) = (&inward[start..][..count], &outward[start..][..count]);
            if fills_lanes::<T>(count) {
                let mut lanes = Lanes::pack(f, inward);
                hierarchy.sweep(lanes.view_mut(), transposed);
                Lanes::add_to(&mut lanes, x, outward);
            } else {
                let mut narrow = Matrix::<T::Single>::zeros(f.nrows(), count);
                zip_entries(narrow.view_mut(), f, &|j, narrow, value| {
                    *narrow = value.times(inward[j]).cast()
                });
                hierarchy.sweep(narrow.view_mut(), transposed);
                zip_entries(x, narrow.view(), &|j, x, change| *x += change.cast::<T>().times(outward[j]));
            }
        }
    }
}

/// Whether this many columns go faster in lanes, though the others stay empty.
pub fn fills_lanes<T: Scalar>(columns: usize) -> bool {
    4 * columns > Lanes::<T>::COUNT
}

/// One pass in double arithmetic, whatever the blocks are.
impl<T: Scalar> Operator<T> for Inverse<T> {
    #[inline(never)]
    fn multiply(&self, mut x: MatMut<T>, transposed: bool) {
        if let Self::Deflated(inverse, modes) = self {
            let amplitudes = modes.amplitudes(&self.space(), x.rb(), transposed);
            inverse.multiply(x.as_mut(), transposed);
            return modes.add_to(x, &amplitudes, transposed);
        }
        Scales::around(
            self.scales(),
            Conversion::RestoreInverse,
            x.as_mut(),
            transposed,
            |x| with_hierarchy!(self, hierarchy => hierarchy.multiply(x, transposed), whole => whole.solve(x, transposed)),
        );
        if let Self::Single { unit, .. } = self {
            dense::columns(x).flatten().for_each(|value| *value = value.times(1.0 / unit));
        }
    }

    fn space(&self) -> Space {
        with_hierarchy!(self, hierarchy => hierarchy.frame.space(), _ => Space::default())
    }
}
