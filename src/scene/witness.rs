//! One random combination of a call's fields, by which two grids are compared within the medium.
//!
//! A sharp resonance that two grids both miss changes neither of their responses. But its mode is still excited within
//! the medium, in inverse proportion to how far each grid misses it, so the two differ widely there. They are compared
//! through a low-pass filter, which hides how each grid treats an interface.

use std::f64::consts::SQRT_2;

use dense::{Complex, MatRef, Matrix};
use grid::{Grid, Way};
use medium::surroundings::End;

/// The filter passes the medium's waves, but none that gains more than this phase in a cell of the coarser grid.
const LARGEST_PHASE: f64 = 0.8;
/// The width of its Gaussian window: in cells of that grid, or else as a phase of the waves or a share of the box.
const WIDTH: f64 = 4.0;
const WIDTH_AS_PHASE: f64 = 2.0;
const WIDTH_AS_SHARE: f64 = 0.25;
/// The window is cut off at this many widths.
const REACH: f64 = 7.0;
/// The width of the step by which a field fades out before an absorber, in cells of the coarser grid.
const FADE: f64 = 2.5;
/// Along each axis, the filtered values are added up in so many sums, with random phases.
const SUMS: usize = 48;

pub struct Witness {
    pub grid: Grid,
    pub way: Way,
    /// In vacuum the density, which ends with the medium. Elsewhere the field, which does not.
    pub values: Matrix<Complex>,
    pub is_density: bool,
    /// The offsets along each axis beyond which the field lacks the waves of remote points, if there are any.
    pub bounds: Option<[[f64; 2]; 2]>,
    /// The largest wavenumber in the medium, and the accuracy that the grid was made for.
    pub wavenumber: f64,
    pub accuracy: f64,
    /// The relative error that the linear algebra has left in the result.
    pub error: f64,
}

/// The filter along one axis. Its lengths are those of the scene.
struct Comb {
    /// The offsets between which the values count, and the width of their fading there.
    ends: [f64; 2],
    fade: f64,
    /// The widths of the fading that lie between an end and its middle.
    depth: f64,
    cutoff: f64,
    width: f64,
}

impl Witness {
    /// Fixed weights for so many sources, with random phases.
    pub fn mixture(count: usize) -> Matrix<Complex> {
        let mut strengths = Matrix::<Complex>::random(count, 1, &mut dense::random(1));
        strengths.col_mut(0).iter_mut().for_each(|strength| *strength = Complex::cis(strength.arg()));
        strengths
    }

    /// The relative difference from that of a `coarser` grid, in a box with that longer `side`.
    pub fn distance(&self, coarser: &Self, side: f64) -> f64 {
        let cell = coarser.grid.lattice.spacing;
        let combs = [0, 1].map(|axis| {
            let [[low, high], [other_low, other_high]] = [self, coarser].map(|witness| witness.ends(axis));
            Comb {
                ends: [low.max(other_low), high.min(other_high)],
                fade: FADE * cell,
                depth: (-2.0 * (self.accuracy / 10.0).ln()).sqrt(),
                cutoff: self.wavenumber.min(LARGEST_PHASE / cell),
                width: (WIDTH * cell).max((WIDTH_AS_PHASE / self.wavenumber).min(WIDTH_AS_SHARE * side)),
            }
        });
        let [ours, theirs] = [self, coarser].map(|witness| {
            let [across, up] = [0, 1].map(|axis| witness.weights(axis, &combs[axis]));
            let values =
                MatRef::from_column_major_slice(witness.values.as_slice(), across.ncols(), up.ncols());
            dense::mul(dense::mul(across.view(), values).view(), up.t())
        });
        relative_distance(ours.view(), theirs.view())
    }

    /// The offsets of the first and the last node between the absorbers, within the bounds.
    fn ends(&self, axis: usize) -> [f64; 2] {
        let clear = self.grid.axes[axis].clear();
        let [low, high] =
            [clear.start, clear.end - 1].map(|node| self.grid.lattice.offset([node as f64; 2])[axis]);
        self.bounds.map_or([low, high], |bounds| [low.max(bounds[axis][0]), high.min(bounds[axis][1])])
    }

    /// From the nodes along an axis to the sums.
    fn weights(&self, axis: usize, comb: &Comb) -> Matrix<Complex> {
        let line = &self.grid.axes[axis];
        let (first, spacing) = (self.grid.lattice.first[axis], self.grid.lattice.spacing);
        let [low, high] = comb.ends;
        let fading = |x: f64| -> f64 {
            let sides = [x - low, high - x].into_iter().zip(line.ends);
            let open = sides.filter(|&(_, end)| end == End::Absorbing && !self.is_density);
            open.map(|(inside, _)| libm::erfc((comb.depth - inside / comb.fade) / SQRT_2) / 2.0).product()
        };
        // A density is the integral over a cell already.
        let scale = if self.is_density { 1.0 } else { spacing / comb.width };
        let count = (2.0 * (high - low) / comb.width) as usize + 2;
        let mut weights = Matrix::zeros(SUMS.min(count), line.count);
        for (number, phase) in Self::mixture(count).col(0).iter().enumerate() {
            let centre = low + (high - low) * number as f64 / (count - 1) as f64;
            let [start, end] =
                [-REACH, REACH].map(|reach| ((centre + reach * comb.width - first) / spacing) as isize);
            for node in start..=end {
                let Some((held, factor)) = line.fold(node, self.way) else { continue };
                let x = (first + spacing * node as f64 - centre) * comb.cutoff;
                let window = (-(x / (comb.cutoff * comb.width)).powi(2) / 2.0).exp();
                let kernel = window * if x == 0.0 { 1.0 } else { x.sin() / x };
                weights[(number % SUMS, held)] +=
                    phase * factor * (scale * kernel * fading(first + spacing * held as f64));
            }
        }
        weights
    }
}

/// `‖found − other‖ / ‖found‖` in the Frobenius norm. It is zero if both are zero.
pub fn relative_distance(found: MatRef<Complex>, other: MatRef<Complex>) -> f64 {
    let mut difference = dense::room(found.nrows());
    let gaps = dense::collect((0..found.ncols()).map(|j| {
        difference.clear();
        difference.extend(dense::column(found, j).iter().zip(dense::column(other, j)).map(|(a, b)| a - b));
        dense::norm(&difference)
    }));
    let gap = dense::norm(&gaps);
    if gap == 0.0 { 0.0 } else { gap / dense::norm(&dense::lengths(found)) }
}
