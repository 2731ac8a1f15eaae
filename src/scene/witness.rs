//! The density of one random combination of a call's sources, by which two grids are compared within the medium.
//!
//! A sharp resonance that two grids both miss changes neither of their responses. But its mode is still excited within
//! the medium, in inverse proportion to how far each grid misses it, so the two densities differ widely.

use dense::{Complex, MatRef, Matrix};

use super::banded::{Banded, resample};
use super::lattice::Lattice;

/// The width of the Gaussian that smooths both densities, in cells of the coarser grid. It hides how each grid's filter
/// cuts off.
const WIDTH: f64 = 3.0;
/// The Gaussian is cut off at this many widths.
const REACH: f64 = 7.0;

pub struct Witness {
    pub lattice: Lattice,
    /// The largest wavenumber in the medium.
    pub wavenumber: f64,
    pub density: Matrix<Complex>,
}

impl Witness {
    /// Fixed weights for the sources, with random phases.
    pub fn mixture(amplitudes: &[Complex]) -> Matrix<Complex> {
        let mut strengths = Matrix::<Complex>::random(amplitudes.len(), 1, &mut dense::random(1));
        for (strength, amplitude) in strengths.col_mut(0).iter_mut().zip(amplitudes) {
            *strength = amplitude * Complex::cis(strength.arg());
        }
        strengths
    }

    /// The relative difference from the density on a `coarser` grid, in what is no finer than the medium's waves.
    pub fn distance(&self, coarser: &Self) -> f64 {
        let width = (WIDTH * coarser.lattice.spacing).max(self.wavenumber.recip());
        let extent = self.lattice.size.map(|n| n as f64 * self.lattice.spacing);
        let common = Lattice {
            first: self.lattice.first,
            spacing: width,
            size: extent.map(|side| (side / width) as usize + 2),
        };
        let [ours, theirs] = [self, coarser].map(|witness| witness.smoothed(&common.padded(2)));
        relative_distance(ours.view(), theirs.view())
    }

    /// The integrals against Gaussians at the nodes of a lattice, whose spacing is their width.
    fn smoothed(&self, onto: &Lattice) -> Matrix<Complex> {
        let width = onto.spacing / self.lattice.spacing;
        let first = self.lattice.place(onto.first);
        let [across, up] = [0, 1].map(|axis| {
            let centre = |node: usize| first[axis] + node as f64 * width;
            Banded::new(
                onto.size[axis],
                self.lattice.size[axis],
                |node| {
                    (centre(node) - REACH * width).floor() as isize
                        ..(centre(node) + REACH * width).ceil() as isize
                },
                |node, point| (-((point as f64 - centre(node)) / width).powi(2) / 2.0).exp(),
            )
        });
        let [nx, ny] = self.lattice.size;
        resample([&across, &up], MatRef::from_column_major_slice(self.density.as_slice(), nx, ny))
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
