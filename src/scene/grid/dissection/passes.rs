//! A solve with a factor: one pass from the leaves to the root, and one back. The values are in the order of elimination.

use std::collections::BTreeMap;

use dense::{Complex, MatRef, Matrix, Scalar};

use super::classes::Classes;
use super::shapes::{Half, Shape};
use super::work;
use crate::Way;
use crate::value::Value;

/// The numbers by which a pass reads ahead.
const AHEAD: usize = 2048;

pub struct Numbers<T> {
    /// The tall blocks of all classes, in the order of elimination.
    pub blocks: Vec<T>,
    /// The inverses of the delicate fronts, by their classes. Their blocks have zeros instead.
    pub delicate: BTreeMap<usize, Matrix<Complex>>,
    /// The phase and the inverse on the first column, if the grid is periodic.
    pub seam: Option<(f64, Matrix<T>)>,
}

impl<T: Scalar> Numbers<T> {
    pub fn bytes(&self) -> usize {
        let delicate: usize = self.delicate.values().map(Matrix::bytes).sum();
        size_of_val(&self.blocks[..])
            + delicate
            + self.seam.as_ref().map_or(0, |(_, inverse)| inverse.bytes())
    }

    pub fn solve<V: Value>(&self, classes: &Classes, values: &mut [V], way: Way) {
        let root = Rectangle { classes, numbers: self, shape: classes.shapes.root(), class: classes.root() };
        let (inner, first) = values.split_at_mut(root.shape.nodes);
        let mut fronts = dense::zeros(root.shape.depth);
        root.forward(inner, &mut fronts);
        if let Some((phase, inverse)) = &self.seam {
            let gain = Complex::cis(way.sign() * phase);
            let (left, right) = fronts[root.shape.line..][..2 * first.len()].split_at_mut(first.len());
            for ((sum, own), copy) in left.iter_mut().zip(&mut *first).zip(&*right) {
                *sum += std::mem::replace(own, V::zeroed());
                *sum += copy.scaled(gain.conj());
            }
            V::add_product(first, inverse.view(), way == Way::Reversed, left);
            left.copy_from_slice(first);
            right.iter_mut().zip(&*first).for_each(|(copy, value)| *copy = value.scaled(gain));
        }
        root.backward(inner, &mut fronts);
    }
}

/// Each pass takes a stack of `fronts`, of which the rectangle's own is the first.
struct Rectangle<'a, T> {
    classes: &'a Classes,
    numbers: &'a Numbers<T>,
    shape: &'a Shape,
    class: usize,
}

impl<T: Scalar> Rectangle<'_, T> {
    /// Solves in it as if its ring were zero. The front gets what that adds to the ring's right-hand side.
    fn forward<V: Value>(&self, values: &mut [V], fronts: &mut [V]) {
        let line = self.shape.line;
        let (inner, own) = values.split_at_mut(self.shape.nodes - line);
        let (front, deeper) = fronts.split_at_mut(self.shape.front.len());
        front.fill(V::zeroed());
        if let Some([first, second]) = self.halves() {
            let (lower, upper) = inner.split_at_mut(first.1.shape.nodes);
            let mut gather = |(half, part): &(&Half, Self), fronts: &[V]| {
                for (run, position) in &half.runs {
                    let terms = &fronts[part.shape.line..][run.clone()];
                    front[*position..].iter_mut().zip(terms).for_each(|(sum, term)| *sum += *term);
                }
            };
            if work(self.shape) > 0 {
                let mut others = dense::zeros(second.1.shape.depth);
                dense::join(
                    usize::MAX,
                    || first.1.forward(lower, deeper),
                    || second.1.forward(upper, &mut others),
                );
                gather(&first, deeper);
                gather(&second, &others);
            } else {
                for (half, values) in [(&first, lower), (&second, upper)] {
                    half.1.forward(values, deeper);
                    gather(half, deeper);
                }
            }
            own.iter_mut()
                .zip(&mut *front)
                .for_each(|(sum, term)| *sum += std::mem::replace(term, V::zeroed()));
        }
        self.prefetch(AHEAD as isize);
        let block = self.block();
        V::add_product(front, block, false, own);
        match (block[(0, 0)] == T::ZERO).then(|| self.numbers.delicate.get(&self.class)).flatten() {
            Some(inverse) => multiply_in_double(inverse, own),
            None => own.copy_from_slice(&front[..line]),
        }
    }

    /// Adds what the values on its ring raise in it. Those are in the front.
    fn backward<V: Value>(&self, values: &mut [V], fronts: &mut [V]) {
        let line = self.shape.line;
        let (inner, own) = values.split_at_mut(self.shape.nodes - line);
        let (front, deeper) = fronts.split_at_mut(self.shape.front.len());
        self.prefetch(-(AHEAD as isize));
        V::add_product(own, self.block().subrows(line, front.len() - line), true, &front[line..]);
        let Some([first, second]) = self.halves() else { return };
        front[..line].copy_from_slice(own);
        let (lower, upper) = inner.split_at_mut(first.1.shape.nodes);
        let descend = |(half, part): &(&Half, Self), values: &mut [V], fronts: &mut [V]| {
            for (run, position) in &half.runs {
                fronts[part.shape.line..][run.clone()].copy_from_slice(&front[*position..][..run.len()]);
            }
            part.backward(values, fronts);
        };
        if work(self.shape) > 0 {
            let mut others = dense::zeros(second.1.shape.depth);
            dense::join(
                usize::MAX,
                || descend(&first, lower, deeper),
                || descend(&second, upper, &mut others),
            );
        } else {
            descend(&second, upper, deeper);
            descend(&first, lower, deeper);
        }
    }

    #[inline]
    fn halves(&self) -> Option<[(&Half, Self); 2]> {
        let [first, second] = self.shape.halves.as_ref()?;
        let part = |class: usize| Self { shape: self.classes.shape(class), class, ..*self };
        let [lower, upper] = self.classes.all[self.class].halves;
        Some([(first, part(lower)), (second, part(upper))])
    }

    /// Those of its block among the factor's numbers.
    #[inline]
    fn ends(&self) -> [usize; 2] {
        let start = self.classes.all[self.class].start;
        [start, start + self.shape.front.len() * self.shape.line]
    }

    #[inline]
    fn block(&self) -> MatRef<'_, T> {
        let [start, end] = self.ends();
        let block = &self.numbers.blocks[start..end];
        MatRef::from_column_major_slice(block, self.shape.front.len(), self.shape.line)
    }

    /// Asks for as many numbers as its block has, at that `distance` from it. A pass goes through most in their order, but
    /// jumps about within a block, so the processor would not read ahead by itself.
    #[inline]
    fn prefetch(&self, distance: isize) {
        let [start, end] = self.ends().map(|place| place.saturating_add_signed(distance));
        self.numbers.blocks.get(start..end).unwrap_or_default().chunks(AHEAD).for_each(dense::prefetch_slice);
    }
}

fn multiply_in_double<V: Value>(matrix: &Matrix<Complex>, values: &mut [V]) {
    let product =
        dense::mul(matrix.view(), Matrix::from_fn(values.len(), V::COUNT, |i, j| values[i].get(j)).view());
    for (i, value) in values.iter_mut().enumerate() {
        (0..V::COUNT).for_each(|j| value.set(j, product[(i, j)]));
    }
}
