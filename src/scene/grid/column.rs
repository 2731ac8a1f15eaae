//! A plane wave among layers, as the grid's own scheme has it.
//!
//! The wave is `exp(i kx x)` times a profile in y, which solves a banded system. Beyond an open end of the grid the profile
//! is known to be the incident wave and an outgoing one, so no absorber is needed, even at grazing angles.

use dense::Complex;

use super::{Axis, Way};
use crate::surroundings::End;
use crate::taps::REACH;

/// The rows that an equation reaches on each side.
pub const BAND: usize = 2 * REACH - 1;

/// Entry `BAND + j` belongs to the row that lies `j` above the equation's own.
pub type Equation = [Complex; 2 * BAND + 1];

/// The profile on the rows of an `axis`. `outgoing` has the wavenumber along y beyond each end, and `incident(side, row)`
/// is the wave that comes in there.
pub fn profile(
    axis: &Axis,
    equation: &dyn Fn(isize) -> Equation,
    outgoing: [Complex; 2],
    incident: &dyn Fn(usize, isize) -> Complex,
) -> Vec<Complex> {
    let count = axis.count;
    let mut system = Banded {
        rows: dense::collect((0..count).map(|_| [Complex::ZERO; 3 * BAND + 1])),
        right: dense::zeros(count),
    };
    for i in 0..count {
        for (row, entry) in (i as isize - BAND as isize..).zip(equation(i as isize)) {
            if let Some((j, factor)) = axis.fold(row, Way::Forward) {
                *system.at(i, j) += entry * factor;
                continue;
            }
            let side = usize::from(row >= 0);
            if axis.ends[side] == End::Absorbing {
                let end = side * (count - 1);
                let gain = (Complex::I * outgoing[side] * row.abs_diff(end as isize) as f64).exp();
                *system.at(i, end) += entry * gain;
                system.right[i] -= entry * (incident(side, row) - gain * incident(side, end as isize));
            }
        }
    }
    system.solve()
}

/// Each row has room for what pivoting adds to it.
struct Banded {
    rows: Vec<[Complex; 3 * BAND + 1]>,
    right: Vec<Complex>,
}

impl Banded {
    fn at(&mut self, i: usize, j: usize) -> &mut Complex {
        &mut self.rows[i][BAND + j - i]
    }

    fn solve(mut self) -> Vec<Complex> {
        let count = self.right.len();
        let columns = |i: usize| i..count.min(i + 2 * BAND + 1);
        for i in 0..count {
            let below = i + 1..count.min(i + BAND + 1);
            let size = |row: usize| self.rows[row][BAND + i - row].l1_norm();
            let best = below.clone().fold(i, |best, row| if size(row) > size(best) { row } else { best });
            self.right.swap(i, best);
            for j in columns(i) {
                let value = *self.at(best, j);
                *self.at(best, j) = std::mem::replace(self.at(i, j), value);
            }
            let inverse = self.at(i, i).finv();
            for row in below {
                let factor = *self.at(row, i) * inverse;
                for j in columns(i) {
                    let change = factor * *self.at(i, j);
                    *self.at(row, j) -= change;
                }
                self.right[row] = self.right[row] - factor * self.right[i];
            }
        }
        for i in (0..count).rev() {
            let known: Complex = columns(i).skip(1).map(|j| self.rows[i][BAND + j - i] * self.right[j]).sum();
            self.right[i] = (self.right[i] - known).fdiv(self.rows[i][BAND]);
        }
        self.right
    }
}
