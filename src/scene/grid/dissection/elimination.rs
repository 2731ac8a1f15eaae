//! The numbers of a factor, from the leaves up.
//!
//! A front is `[F₁₁ F₂₁ᵀ; F₂₁ F₂₂]`, with the line first and then the ring. The factor keeps the tall block
//! `[F₁₁⁻¹; −F₂₁ F₁₁⁻¹]`, and the parent gets the Schur complement on the ring.
//!
//! A rectangle may be at a resonance if its ring is held at zero, and with a whole number of points per wavelength it
//! may be exactly so. Its complement then has large entries, which must cancel in the parent's front. So one node of its
//! line gets a little loss, which *detunes* it and which the iteration makes up for. A front in which rounding
//! would still grow too far is *delicate*. It is eliminated in double precision, and its inverse is kept so too.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock, PoisonError};

use dense::{Complex, MatMut, MatRef, Matrix, Scalar, parallel};
use medium::lattice::{Node, around};
use medium::vectorized;
use runtime::Job;

use super::classes::{Class, Classes};
use super::passes::Numbers;
use super::shapes::{Half, shifted};
use super::{TASK, work};
use crate::compact::NinePoint;

/// Up to so many nodes, a line is eliminated column by column. Blocked kernels would take longer to start.
const SHORT_LINE: usize = 48;
/// A rectangle is detuned if its complement has the first norm in single precision, and is then left with the second. Each
/// such change costs steps of the iteration, and so does the rounding that a larger norm would magnify.
const NORMS: [f64; 2] = [3e4, 500.0];
/// The same in a repetitive medium. Many rectangles are then near one resonance, and the iteration cannot take their
/// roundings one by one.
const REPETITIVE_NORMS: [f64; 2] = [1.5e3, 300.0];
/// The most modes of one rectangle that are detuned.
const MODES: usize = 4;
/// A front is delicate if the rounding of its inverse would grow by this factor in each row of its complement.
const GROWTH: f64 = 1e3;
/// The rows that are updated together there.
const ROWS: usize = 4;
/// Smaller entries of the scaled matrix are dropped. Their products would be subnormal, and very slow.
const NEGLIGIBLE: f32 = 1e-18;

/// The numbers for the `classes` of a `matrix`, or `None` if a block is singular. The `scales` multiply its rows and its
/// columns, and bring the largest entry of each near one.
pub fn numbers<T: Scalar>(
    job: &Job,
    classes: &Classes,
    matrix: &NinePoint,
    scales: &[f64],
) -> Option<Numbers<T>> {
    let mut blocks = dense::zeros(classes.numbers);
    let mut rest = &mut blocks[..];
    let slots = dense::collect((0..classes.all.len()).map(|class| {
        let shape = classes.shape(class);
        let block = rest.split_off_mut(..shape.line * shape.front.len()).expect("the blocks are counted");
        Slot { block: Mutex::new(block), complement: OnceLock::new() }
    }));
    let this =
        Elimination { job, classes, matrix, scales, slots, done: 0.into(), delicate: Mutex::default() };
    // The shared classes go first, from the small shapes up, so that no task ever waits for another.
    let mut shared = vec![vec![]; classes.shapes.0.len()];
    classes.shared().for_each(|class| shared[classes.all[class].shape].push(class));
    for alike in shared {
        let outcomes =
            parallel::map(alike, |class| this.slots[class].complement.set(this.eliminate(class)?).ok());
        outcomes.into_iter().collect::<Option<()>>()?;
    }
    let complement = this.eliminate(classes.root())?;
    let seam = match matrix.phase {
        Some(phase) => Some((phase, this.seam(complement, phase)?)),
        None => None,
    };
    let delicate = this.delicate.into_inner().unwrap_or_else(PoisonError::into_inner);
    Some(Numbers { blocks, delicate, seam })
}

/// What a class leaves.
struct Slot<'a, T> {
    block: Mutex<&'a mut [T]>,
    /// It is kept only if the class is shared.
    complement: OnceLock<Matrix<T>>,
}

struct Elimination<'a, 'b, T> {
    job: &'a Job<'a>,
    classes: &'a Classes,
    matrix: &'a NinePoint,
    scales: &'a [f64],
    slots: Vec<Slot<'b, T>>,
    /// The nodes in the rectangles that have reported their progress.
    done: AtomicUsize,
    delicate: Mutex<BTreeMap<usize, Matrix<Complex>>>,
}

impl<T: Scalar> Elimination<'_, '_, T> {
    /// Fills the block of a `class`, after those of its halves. Returns its Schur complement.
    fn eliminate(&self, class: usize) -> Option<Matrix<T>> {
        let (Class { corner, halves, .. }, shape) = (&self.classes.all[class], self.classes.shape(class));
        let (line, all) = (shape.line, shape.front.len());
        let mut complements = None;
        if shape.halves.is_some() {
            let part = |half: usize| match self.slots[half].complement.get() {
                Some(complement) => Some(Cow::Borrowed(complement)),
                None => self.eliminate(half).map(Cow::Owned),
            };
            let (first, second) = dense::join(work(shape), || part(halves[0]), || part(halves[1]));
            complements = Some([first?, second?]);
        }
        let kept = &mut **self.slots[class].block.lock().unwrap_or_else(PoisonError::into_inner);
        let mut tall = Matrix::<T>::zeros(all.next_multiple_of(ROWS), line);
        let mut ring = Matrix::<T>::zeros(all - line, all - line);
        for &[row, column] in &shape.entries {
            let [to, from] = [row, column].map(|place| shifted(shape.front[place as usize], *corner));
            tall[(row as usize, column as usize)] = self.entry(from, to);
        }
        for (half, complement) in shape.halves.iter().flatten().zip(complements.into_iter().flatten()) {
            add_complement(&complement, half, &mut tall, &mut ring);
        }
        drop_negligible(tall.as_mut_slice());
        let norms = if self.classes.is_repetitive { REPETITIVE_NORMS } else { NORMS };
        if detune(&mut tall, &mut ring, kept, norms).is_some()
            && !(T::IS_SINGLE && is_delicate(&tall, all, kept))
        {
            update(&mut ring, &tall, kept);
        } else {
            let (tall, mut complement) = (Matrix::cast(tall.view()), Matrix::cast(ring.view()));
            let mut block = Matrix::<Complex>::zeros(all, line);
            invert(&tall, all, block.as_mut_slice())?;
            update(&mut complement, &tall, block.as_slice());
            ring = Matrix::cast(complement.view());
            kept.copy_from_slice(Matrix::cast(block.view()).as_slice());
            kept.chunks_mut(all).for_each(|column| column[..line].fill(T::ZERO));
            let mut delicate = self.delicate.lock().unwrap_or_else(PoisonError::into_inner);
            delicate.insert(class, Matrix::copy_of(block.rows(0..line)));
        }
        if (TASK..2 * TASK).contains(&shape.nodes) {
            let done = self.done.fetch_add(shape.nodes, Relaxed);
            self.job.report((done as f64 / self.scales.len() as f64).min(1.0) / 2.0);
        }
        Some(ring)
    }

    /// The scaled entry between two neighbours.
    #[inline]
    fn entry(&self, from: Node, to: Node) -> T {
        let scale = |[x, y]: Node| self.scales[x as usize + self.matrix.size[0] * y as usize];
        let entry = self.matrix.entry(from, [to[0] - from[0], to[1] - from[1]]);
        T::from_complex(entry * (scale(from) * scale(to)))
    }

    /// The inverse on the first column of a periodic grid, from the `complement` on that and its copy.
    fn seam(&self, mut complement: Matrix<T>, phase: f64) -> Option<Matrix<T>> {
        let [nx, ny] = self.matrix.size;
        for (first, x) in [(0, 0), (ny, nx as isize - 1)] {
            for y in 0..ny as isize {
                for to in around([x, y], -1, 1).filter(|to| to[0] == x && (0..ny as isize).contains(&to[1])) {
                    complement[(first + to[1] as usize, first + y as usize)] += self.entry([x, y], to);
                }
            }
        }
        let gain = T::from_complex(Complex::cis(phase));
        let at = |i: usize, j: usize| complement[(i, j)];
        let folded = Matrix::from_fn(ny, ny, |i, j| {
            at(i, j) + at(ny + i, ny + j) + gain * at(i, ny + j) + gain.conj() * at(ny + i, j)
        });
        dense::solve(folded, &Matrix::identity(ny)).map(|(inverse, _)| inverse)
    }
}

/// Fills `kept` with a front's block, from the first `all` rows of the line's columns.
fn invert<T: Scalar>(tall: &Matrix<T>, all: usize, kept: &mut [T]) -> Option<()> {
    if tall.ncols() <= SHORT_LINE {
        invert_short(tall.clone(), all, kept)
    } else {
        invert_long(tall, all, kept)
    }?;
    drop_negligible(kept);
    Some(())
}

/// The same, once the columns have been detuned if they need it. The `ring` gains what the line loses, so that the changes
/// in many equal rectangles do not add up.
fn detune<T: Scalar>(
    tall: &mut Matrix<T>,
    ring: &mut Matrix<T>,
    kept: &mut [T],
    [resonant, detuned]: [f64; 2],
) -> Option<()> {
    let (line, all) = (tall.ncols(), tall.ncols() + ring.nrows());
    let scale = (f64::from(f32::EPSILON) / T::EPSILON).sqrt();
    for _ in 0..MODES {
        invert(tall, all, kept)?;
        // If one mode dominates, the inverse is its outer product, and the complement that of its flux through the ring.
        let diagonal = |j: usize| kept[j * all + j].abs2();
        let node = (0..line).fold(0, |best, j| if diagonal(j) > diagonal(best) { j } else { best });
        let inverse = diagonal(node).sqrt();
        let norm = T::sum_of_squares(&kept[node * all..][line..all]) / inverse;
        if norm <= resonant * scale || inverse <= 1.0 {
            return Some(());
        }
        let change = T::from_complex(Complex::I * norm / (detuned * scale * inverse));
        tall[(node, node)] -= change;
        (0..all - line).for_each(|i| ring[(i, i)] += change.times(((all - line) as f64).recip()));
    }
    invert(tall, all, kept)
}

/// The rounding errors of the inverse are about equal, and reach the complement through `F₂₁` on both sides.
fn is_delicate<T: Scalar>(tall: &Matrix<T>, all: usize, kept: &[T]) -> bool {
    let line = tall.ncols();
    let inverse: f64 = kept.chunks(all).map(|column| T::sum_of_squares(&column[..line])).sum();
    let coupling: f64 = (0..line).map(|j| T::sum_of_squares(&tall.col(j)[line..])).sum();
    let growth = inverse.sqrt() * coupling / (line as f64).powf(1.5);
    growth > GROWTH || growth.is_nan()
}

/// Turns the block of the `ring` into the Schur complement.
fn update<T: Scalar>(ring: &mut Matrix<T>, tall: &Matrix<T>, kept: &[T]) {
    let (line, all) = (tall.ncols(), tall.ncols() + ring.nrows());
    let responses = MatRef::from_column_major_slice(kept, all, line).subrows(line, all - line);
    dense::add_square_mul(ring, responses, tall.rows(line..all).transpose(), true);
}

/// By Gauss and Jordan's method with a choice of columns.
fn invert_short<T: Scalar>(mut tall: Matrix<T>, all: usize, kept: &mut [T]) -> Option<()> {
    let (height, line) = (tall.nrows(), tall.ncols());
    let mut pivots = [0; SHORT_LINE];
    let mut turned: Vec<T> = dense::zeros(height);
    vectorized!(|_simd| {
        for step in 0..line {
            let mut largest = 0.0;
            for j in step..line {
                let size = tall[(step, j)].abs2();
                if size > largest {
                    (largest, pivots[step]) = (size, j);
                }
            }
            if largest == 0.0 {
                return None;
            }
            let (before, rest) = tall.as_mut_slice().split_at_mut(step * height);
            let (pivot, after) = rest.split_at_mut(height);
            if pivots[step] > step {
                pivot.swap_with_slice(&mut after[(pivots[step] - step - 1) * height..][..height]);
            }
            let inverse = T::from_complex(pivot[step].to_complex().conj() / largest);
            // The pivot's own row would be done with, so it takes that of the inverse.
            pivot[step] = T::ONE;
            for (value, turned) in pivot.iter_mut().zip(&mut turned) {
                *value *= inverse;
                *turned = *value * T::from_complex(Complex::I);
            }
            for others in [before, after] {
                for column in others.chunks_exact_mut(height) {
                    let factor = std::mem::replace(&mut column[step], T::ZERO);
                    subtract(column, factor, [pivot, &turned]);
                }
            }
        }
        for (column, kept) in tall.as_mut_slice().chunks_exact_mut(height).zip(kept.chunks_exact_mut(all)) {
            (0..line).rev().for_each(|step| column.swap(step, pivots[step]));
            kept[..line].copy_from_slice(&column[..line]);
            kept[line..].iter_mut().zip(&column[line..]).for_each(|(kept, &value)| *kept = -value);
        }
        Some(())
    })
}

/// `y −= factor · x`. With `i x` at hand as `turned`, that takes only real factors, and no shuffling in the registers.
#[inline(always)]
fn subtract<T: Scalar>(y: &mut [T], factor: T, [x, turned]: [&[T]; 2]) {
    if factor == T::ZERO {
        return;
    }
    let Complex { re, im } = factor.to_complex();
    let terms = x.as_chunks::<ROWS>().0.iter().zip(turned.as_chunks::<ROWS>().0);
    for (y, (&x, &turned)) in y.as_chunks_mut::<ROWS>().0.iter_mut().zip(terms) {
        let mut sums = *y;
        for i in 0..ROWS {
            sums[i] -= x[i].times(re) + turned[i].times(im);
        }
        *y = sums;
        // This keeps the compiler from gathering across the groups, which are whole registers already.
        std::hint::black_box(());
    }
}

/// By blocked kernels. The responses come from the inverse, so that the complement is symmetric even near a resonance.
fn invert_long<T: Scalar>(tall: &Matrix<T>, all: usize, kept: &mut [T]) -> Option<()> {
    let line = tall.ncols();
    let (mut inverse, _) = dense::solve(Matrix::copy_of(tall.rows(0..line)), &Matrix::identity(line))?;
    inverse.symmetrize();
    drop_negligible(inverse.as_mut_slice());
    kept.fill(T::ZERO);
    let (top, bottom) = MatMut::from_column_major_slice_mut(kept, all, line).split_at_row_mut(line);
    inverse.copy_into(top);
    dense::sub_mul(bottom, tall.rows(line..all), inverse.view());
    Some(())
}

fn drop_negligible<T: Scalar>(values: &mut [T]) {
    let parts: &mut [T::Part] = bytemuck::cast_slice_mut(values);
    vectorized!(|_simd| {
        for part in parts {
            *part = if (part.abs() as f32) < NEGLIGIBLE { T::Part::ZERO } else { *part };
        }
    })
}

/// Adds the Schur complement of a `half` to the two parts of its parent's front.
fn add_complement<T: Scalar>(
    complement: &Matrix<T>,
    half: &Half,
    tall: &mut Matrix<T>,
    ring: &mut Matrix<T>,
) {
    let line = tall.ncols();
    for (j, position) in half.runs.iter().flat_map(|(run, first)| run.clone().zip(*first..)) {
        let (sums, skipped) = match position.checked_sub(line) {
            None => (tall.col_mut(position), 0),
            Some(column) => (ring.col_mut(column), line),
        };
        for (run, first) in half.runs.iter().filter(|(_, first)| *first >= skipped) {
            let terms = &complement.col(j)[run.clone()];
            sums[first - skipped..].iter_mut().zip(terms).for_each(|(sum, &term)| *sum += term);
        }
    }
}
