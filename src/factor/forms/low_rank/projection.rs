//! `R D Rᵀ`: scattering matrices as seen from a thinner skeleton, where `T` has low rank.

use dense::{Matrix, Scalar, add_square_mul, mul, sub_mul};
use hss1d::{Hss, LowRank};
use skeleton::Interpolation;

use crate::forms::BothWays;

/// `R D Rᵀ + left · rightᵀ` for the two dense blocks of `D`, made symmetric if the blocks are.
pub fn dense<T: Scalar>(
    blocks: &[Matrix<T>; 2],
    r: &Interpolation<T>,
    [mut left, right]: [Matrix<T>; 2],
    symmetric: bool,
) -> Matrix<T> {
    let (moments, receivers) = (r.moments.as_ref().unwrap_or(&r.shares), r.passed()..r.outputs());
    let (starts, middle) = ([0, blocks[0].nrows()], blocks[0].nrows());
    // For each block, its places in a list of inputs, and its own numbers for them.
    let split = |inputs: &[usize]| {
        [0, 1].map(|half| -> (Vec<usize>, Vec<usize>) {
            let ours = inputs.iter().enumerate().filter(|&(_, &i)| usize::from(i >= middle) == half);
            ours.map(|(place, i)| (place, i - starts[half])).unzip()
        })
    };
    let (kept, dropped) = (split(&r.kept), split(&r.dropped));
    // With T = L M, the projection is the kept part of D, plus L Nᵀ + N Lᵀ, where N = R D Mᵀ − L M D Mᵀ / 2.
    // Unless T comes as two factors, L is the identity on the receivers.
    let borders = BothWays::new(symmetric, |transposed| {
        let [first, second] = [0, 1].map(|half| {
            let (places, own) = &dropped[half];
            let columns =
                if transposed { blocks[half].select_rows(own) } else { blocks[half].select_cols(own) };
            mul(columns.oriented(transposed), moments.select_cols(places).t())
        });
        let responses = Matrix::stack(&[first.view(), second.view()]);
        let mut corner = mul(moments.view(), responses.select_rows(&r.dropped).view());
        corner.scale(0.5);
        let mut border = r.restrict(responses.view());
        match r.moments {
            Some(_) => sub_mul(border.view_mut(), r.shares.view(), corner.view()),
            None => border.add_block(receivers.start, 0, -1.0, corner.view()),
        }
        border
    });
    let mut out = Matrix::zeros(r.outputs(), r.outputs());
    for (block, (places, own)) in blocks.iter().zip(&kept) {
        for (&j, &column) in places.iter().zip(own) {
            let (to, from) = (out.col_mut(j), block.col(column));
            places.iter().zip(own).for_each(|(&i, &row)| to[i] = from[row].times(r.scale[i] * r.scale[j]));
        }
    }
    let (mut lefts, mut rights) = (vec![], vec![]);
    if r.moments.is_some() {
        lefts.extend([r.shares.view(), borders.get(false).view()]);
        rights.extend([borders.get(true).view(), r.shares.view()]);
    } else {
        out.add_block(0, receivers.start, 1.0, borders.get(false).view());
        out.add_block(receivers.start, 0, 1.0, borders.get(true).t());
    }
    if symmetric {
        left.scale(0.5);
        lefts.extend([left.view(), right.view()]);
        rights.extend([right.view(), left.view()]);
    } else {
        lefts.push(left.view());
        rights.push(right.view());
    }
    add_square_mul(
        &mut out,
        Matrix::side_by_side(&lefts).view(),
        Matrix::side_by_side(&rights).t(),
        symmetric,
    );
    out
}

/// `R S Rᵀ`, as its two diagonal blocks and the low-rank border between passed points and receivers.
pub fn compressed<T: Scalar>(s: &Hss<T>, r: &Interpolation<T>, symmetric: bool) -> (Hss<T>, LowRank<T>) {
    let (passed, n) = (r.passed(), r.outputs());
    let count = n - passed;
    let mut receivers = Matrix::zeros(n, count);
    receivers.paste(passed, 0, Matrix::identity(count).view());
    let spread = r.extend(receivers.view());
    let mut columns =
        BothWays::new(symmetric, |transposed| r.restrict(s.apply(spread.view(), transposed).view()));
    let corner = Matrix::copy_of(columns.get(false).rows(passed..n));
    columns.0.iter_mut().for_each(|block| block.rows_mut(passed..n).fill(T::ZERO));
    let blocks: Vec<_> = [&receivers].into_iter().chain(&columns.0).map(Matrix::view).collect();
    let basis = Matrix::side_by_side(&blocks);
    let mut core = Matrix::zeros(basis.ncols(), basis.ncols());
    core.paste(count, 0, Matrix::identity(count).view());
    core.paste(0, basis.ncols() - count, Matrix::identity(count).view());
    (Hss::merge([s.restrict(&r.kept[..passed]), Hss::leaf(corner)]), LowRank { basis, core })
}
