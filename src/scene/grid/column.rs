//! A wave among layers, as the grid's own scheme has it.
//!
//! The wave is `exp(i kx x)` times a profile in y, which solves a banded system. Beyond an open end of the grid the profile
//! is known to be the incident wave and an outgoing one, so no absorber is needed, even at grazing angles.

use dense::{Complex, Matrix};
use medium::surroundings::End;
use medium::taps::REACH;
use medium::vectorized;

use super::{Axis, Way, pairing};

/// The rows that an equation reaches on each side.
pub const BAND: usize = 2 * REACH - 1;

/// Entry `BAND + j` belongs to the row that lies `j` above the equation's own.
pub type Equation = [Complex; 2 * BAND + 1];

/// The profile on the rows of an `axis`, for each column of `sources`. `outgoing` has the wavenumber along y beyond each end, and `incident(side, row)`
/// is the wave that comes in there.
pub fn profiles(
    axis: &Axis,
    equation: &dyn Fn(isize) -> Equation,
    outgoing: [Complex; 2],
    incident: &dyn Fn(usize, isize) -> Complex,
    mut sources: Matrix<Complex>,
) -> Matrix<Complex> {
    let count = axis.count;
    let mut system = Banded(dense::collect((0..count).map(|_| [Complex::ZERO; 3 * BAND + 1])));
    for i in 0..count {
        for (row, entry) in (i as isize - BAND as isize..).zip(equation(i as isize)) {
            if (0..count as isize).contains(&row) {
                *system.at(i, row as usize) += entry;
                continue;
            }
            if let Some((j, factor)) = axis.fold(row, Way::Forward) {
                *system.at(i, j) += entry * factor;
                continue;
            }
            let side = usize::from(row >= 0);
            if axis.ends[side] == End::Absorbing {
                let end = side * (count - 1);
                let gain = (Complex::I * outgoing[side] * row.abs_diff(end as isize) as f64).exp();
                *system.at(i, end) += entry * gain;
                let arriving = entry * (incident(side, row) - gain * incident(side, end as isize));
                (0..sources.ncols()).for_each(|j| sources[(i, j)] -= arriving);
            }
        }
    }
    system.solve(&mut sources);
    sources
}

/// Each row has room for what pivoting adds to it.
struct Banded(Vec<[Complex; 3 * BAND + 1]>);

impl Banded {
    fn at(&mut self, i: usize, j: usize) -> &mut Complex {
        &mut self.0[i][BAND + j - i]
    }

    fn solve(mut self, right: &mut Matrix<Complex>) {
        let count = self.0.len();
        // For each row, the entries from its diagonal on that are not zero.
        let mut widths: Vec<usize> = dense::zeros(count);
        for i in 0..count {
            let (pivot, below) =
                self.0[i..count.min(i + BAND + 1)].split_first_mut().expect("row i is there");
            let pivot = &mut pivot[BAND..];
            let mut best = (0, pivot[0].l1_norm());
            for (step, row) in (1..).zip(&*below) {
                let size = row[BAND - step].l1_norm();
                best = if size > best.1 { (step, size) } else { best };
            }
            if let (step @ 1.., _) = best {
                pivot.swap_with_slice(&mut below[step - 1][BAND - step..][..2 * BAND + 1]);
                dense::columns(right.view_mut()).for_each(|right| right.swap(i, i + step));
            }
            widths[i] = 1 + pivot.iter().rposition(|&entry| entry != Complex::ZERO).unwrap_or(0);
            let (inverse, mut factors) = (pivot[0].finv(), [Complex::ZERO; BAND]);
            vectorized!(|_simd| {
                for (step, (row, factor)) in (1..).zip(below.iter_mut().zip(&mut factors)) {
                    *factor = row[BAND - step] * inverse;
                    if *factor != Complex::ZERO {
                        for (entry, other) in row[BAND - step..].iter_mut().zip(&pivot[..widths[i]]) {
                            *entry -= *factor * other;
                        }
                    }
                }
            });
            pivot[0] = inverse;
            for right in dense::columns(right.view_mut()) {
                let value = right[i];
                right[i + 1..].iter_mut().zip(factors).for_each(|(entry, factor)| *entry -= factor * value);
            }
        }
        for right in dense::columns(right.view_mut()) {
            for (i, row) in self.0.iter().enumerate().rev() {
                right[i] =
                    (right[i] - pairing(&row[BAND + 1..BAND + widths[i]], &right[i + 1..])) * row[BAND];
            }
        }
    }
}
