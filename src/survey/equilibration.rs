//! Scales that give the rows and columns like sizes, so that the user's units do not matter.
//!
//! Scales cost memory, and an error in `A′` can be a larger one in `A`. So the simplest that serve are taken: none,
//! those of the rows or the columns alone, or both.

use dense::{Matrix, Scalar};
use operator::{Scales, TrueMatrix};
use runtime::error::Result;

use super::anchors::{ANCHORS, Anchors};
use super::pattern::{Pattern, Sides};
use super::quantile;

/// Lines whose sizes lie within this factor need no scales.
const EVEN: f64 = 64.0;
/// Simpler scales serve if the mean size of the rows is within this factor of the least.
const NEAR_BEST: f64 = 3.0;
/// The most sweeps. Each about halves the logarithm of the imbalance.
const SWEEPS: usize = 40;
/// They end when no scale moves by more than this factor.
const SETTLED: f64 = 1.1;
/// Up to this many lines that are zero wherever the pattern sees them are read in full.
const MOST_HOLLOW: usize = 256;

/// The scales, if any are needed, and with them the largest entry off the diagonal in each unknown's lines.
pub fn scales<T: Scalar>(
    matrix: &TrueMatrix<T>,
    anchors: &Anchors<T>,
    diagonal: &[f64],
) -> Result<Option<(Scales, Vec<f64>)>> {
    let n = matrix.order();
    if looks_even(anchors, diagonal) {
        return Ok(None);
    }
    let (pattern, none) = (Pattern::new(matrix, anchors, diagonal)?, ones(n));
    let evens =
        |sides: &Sides| is_even(largest(&pattern, sides).into_iter().flatten().filter(|&size| size > 0.0));
    let mut sides = if !matrix.is_symmetric() {
        let alone = |(way, sizes): (usize, Vec<f64>)| {
            let mut sides = none.clone();
            sides[way] = dense::reciprocals(&sizes);
            sides
        };
        let both = balance(&pattern, false);
        let least = mean_size(&pattern, &both);
        let serves = |sides: &Sides| evens(sides) && mean_size(&pattern, sides) <= NEAR_BEST * least;
        let one_sided = largest(&pattern, &none).into_iter().enumerate().map(alone);
        std::iter::once(none.clone()).chain(one_sided).find(serves).unwrap_or(both)
    } else if evens(&none) {
        none.clone()
    } else {
        balance(&pattern, true)
    };
    fill_hollow(matrix, &pattern, &mut sides)?;
    if sides == none {
        return Ok(None);
    }
    let scales = Scales::new(sides);
    let [rows, columns] = pattern.largest(&scales.sides);
    Ok(Some((scales, dense::collect(rows.into_iter().zip(columns).map(|(row, column)| row.max(column))))))
}

fn ones(unknowns: usize) -> Sides {
    [(); 2].map(|()| dense::collect((0..unknowns).map(|_| 1.0)))
}

/// Whether the diagonal and the anchors alone show that no scales are needed, as they do for most matrices.
fn looks_even<T: Scalar>(anchors: &Anchors<T>, diagonal: &[f64]) -> bool {
    let (n, ways) = (diagonal.len(), anchors.ways());
    let largest = |way: usize, i: usize| anchors.crossings(i, way).into_iter().fold(diagonal[i], f64::max);
    // Many small entries can outweigh the diagonal in a row and not in its column. Their median stands for them.
    let sum =
        |way: usize, i: usize| diagonal[i].max(n as f64 * quantile(&mut anchors.crossings(i, way), 0.5));
    let is_light = |i: usize| {
        (0..2).flat_map(|way| anchors.crossings(i, way)).all(|entry| n as f64 * entry <= EVEN * diagonal[i])
    };
    let is_level = |i: usize| ways == 1 || is_light(i) || is_even((0..2).map(|way| sum(way, i)));
    is_even((0..ways).flat_map(|way| (0..n).map(move |i| largest(way, i)))) && (0..n).all(is_level)
}

fn is_even(sizes: impl Iterator<Item = f64>) -> bool {
    let (least, most) =
        sizes.fold((f64::INFINITY, 0.0f64), |(least, most), size| (least.min(size), most.max(size)));
    most <= EVEN * least
}

/// The modulus of a diagonal entry after scaling.
fn own(pattern: &Pattern, [rows, columns]: &Sides, i: usize) -> f64 {
    rows[i] * pattern.diagonal[i] * columns[i]
}

/// The largest entry of each row and of each column.
fn largest(pattern: &Pattern, sides: &Sides) -> Sides {
    pattern.largest(sides).map(|mut sizes| {
        sizes.iter_mut().enumerate().for_each(|(i, size)| *size = size.max(own(pattern, sides, i)));
        sizes
    })
}

/// The mean 1-norm of the rows, if the scales keep the determinant. The best scales make it least.
fn mean_size(pattern: &Pattern, sides: &Sides) -> f64 {
    let n = pattern.order() as f64;
    let [rows, _] = pattern.sums(sides, n / ANCHORS as f64);
    let total: f64 = rows.iter().enumerate().map(|(i, sum)| sum + own(pattern, sides, i)).sum();
    let logs = sides.iter().flatten().filter(|scale| scale.is_normal()).map(|scale| scale.ln());
    total / n / (logs.sum::<f64>() / n).exp()
}

/// Scales the row and the column of each unknown alike, towards a sum of one, as Sinkhorn and Knopp do. That alone
/// would be slow beside a heavy diagonal, so they are also scaled against each other until their sums off the
/// diagonal agree, as Osborne does.
fn balance(pattern: &Pattern, symmetric: bool) -> Sides {
    let mut sides = ones(pattern.order());
    for _ in 0..SWEEPS {
        let mut moved = 1.0f64;
        for against in [true, false].into_iter().skip(usize::from(symmetric)) {
            let [rows, columns] = pattern.sums(&sides, 1.0);
            for (i, sums) in rows.into_iter().zip(columns).enumerate() {
                let diagonal = if against { 0.0 } else { own(pattern, &sides, i) };
                let [row, column] = [sums.0, sums.1].map(|sum| (sum + diagonal).sqrt());
                // Neighbours move at the same time, so each goes half of the way.
                let factor = if against { (column / row).sqrt() } else { 1.0 / (row * column).sqrt() };
                if factor.is_normal() {
                    sides[0][i] *= factor;
                    sides[1][i] *= if against { 1.0 / factor } else { factor };
                    moved = moved.max(factor).max(1.0 / factor);
                }
            }
        }
        if moved < SETTLED {
            break;
        }
    }
    sides
}

/// Scales the lines of which the pattern has nothing, such as a constraint on a few unknowns, by their true entries.
fn fill_hollow<T: Scalar>(matrix: &TrueMatrix<T>, pattern: &Pattern, sides: &mut Sides) -> Result<()> {
    let sizes = largest(pattern, sides);
    let (typical, mut line) = (quantile(&mut sizes[0].clone(), 0.5), Matrix::zeros(pattern.order(), 1));
    let known = sides.clone();
    for (way, sizes) in sizes.iter().enumerate() {
        let hollow: Vec<usize> =
            (0..sizes.len()).filter(|&i| sizes[i] == 0.0).take(MOST_HOLLOW + 1).collect();
        for &i in if hollow.len() > MOST_HOLLOW { &[] } else { &hollow[..] } {
            matrix.panel(&[i], way == 1)?.copy_into(&mut line, 0);
            line.scale_rows(&known[1 - way]);
            let size = line.as_slice().iter().map(|value| value.abs()).fold(0.0, f64::max);
            sides[way][i] = if is_even([size, typical].into_iter()) { 1.0 } else { typical / size };
        }
    }
    Ok(())
}
