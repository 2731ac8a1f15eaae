//! One-dimensional HSS matrices: square matrices over a binary tree of index ranges, whose blocks away
//! from the diagonal have low rank in nested bases.
//!
//! Rows and columns share one basis `U` at each node, so the block between two halves is `U₀ B U₁ᵀ`.
//! Every matrix is built from dense leaves by [`Hss::merge`], [`Hss::add`] and [`Hss::restrict`].

mod coupled;
mod low_rank;
mod product;
mod resolvent;
mod stored;
mod update;

#[cfg(test)]
mod tests;

use dense::{Matrix, Scalar, Square, mul};

pub use coupled::Coupled;
pub use low_rank::{LowRank, is_trusted, range_of};
pub use resolvent::{Pair, Resolvent, dense_resolvent, resolve};

#[derive(Clone)]
pub struct Hss<T: Scalar> {
    /// A leaf's `U`. At a branch, `U` in terms of the halves' bases, stacked. The root's is not used.
    pub basis: Matrix<T>,
    /// For each column of `U`, a bound on how strongly it couples with the rest of the matrix.
    /// Only recompression needs these.
    pub strengths: Vec<f64>,
    pub body: Body<T>,
}

#[derive(Clone)]
pub enum Body<T: Scalar> {
    Leaf(Square<T>),
    Branch(Box<Branch<T>>),
}

#[derive(Clone)]
pub struct Branch<T: Scalar> {
    pub halves: [Hss<T>; 2],
    /// The `B` of the block above the diagonal.
    pub upper: Matrix<T>,
    /// The `B` of the block below it.
    pub lower: Matrix<T>,
}

impl<T: Scalar> Hss<T> {
    pub fn leaf(matrix: Matrix<T>) -> Self {
        let basis = Matrix::zeros(matrix.nrows(), 0);
        Self { basis, strengths: vec![], body: Body::Leaf(Square::Full(matrix)) }
    }

    /// The block diagonal matrix of two halves.
    pub fn merge(halves: [Self; 2]) -> Self {
        let [first, second] = [halves[0].rank(), halves[1].rank()];
        let branch =
            Branch { halves, upper: Matrix::zeros(first, second), lower: Matrix::zeros(second, first) };
        Self {
            basis: Matrix::zeros(first + second, 0),
            strengths: vec![],
            body: Body::Branch(Box::new(branch)),
        }
    }

    pub fn order(&self) -> usize {
        match &self.body {
            Body::Leaf(block) => block.order(),
            Body::Branch(branch) => branch.halves.iter().map(Self::order).sum(),
        }
    }

    /// The number of columns of this node's basis.
    pub fn rank(&self) -> usize {
        self.basis.ncols()
    }

    /// The largest rank of any node.
    pub fn max_rank(&self) -> usize {
        match &self.body {
            Body::Leaf(_) => self.rank(),
            Body::Branch(branch) => branch.halves.iter().map(Self::max_rank).fold(self.rank(), usize::max),
        }
    }

    /// The memory held on the heap.
    pub fn bytes(&self) -> usize {
        let body = match &self.body {
            Body::Leaf(block) => block.bytes(),
            Body::Branch(branch) => {
                let halves: usize = branch.halves.iter().map(Self::bytes).sum();
                size_of::<Branch<T>>() + halves + branch.upper.bytes() + branch.lower.bytes()
            }
        };
        body + self.basis.bytes() + size_of_val(&self.strengths[..])
    }

    /// The submatrix on the ascending `indices`, in rows and columns alike.
    #[inline(never)]
    pub fn restrict(&self, indices: &[usize]) -> Self {
        let strengths = self.strengths.clone();
        let branch = match &self.body {
            Body::Leaf(block) => {
                let body = Body::Leaf(Square::Full(block.full().select(indices, indices)));
                return Self { basis: self.basis.select_rows(indices), strengths, body };
            }
            Body::Branch(branch) => branch,
        };
        let middle = branch.halves[0].order();
        let (first, second) = indices.split_at(indices.partition_point(|&i| i < middle));
        let shares = [first.to_vec(), second.iter().map(|i| i - middle).collect()];
        let half = |side: usize| branch.halves[side].restrict(&shares[side]);
        if first.is_empty() || second.is_empty() {
            // The half that is left takes this node's place, and so its basis.
            let side = usize::from(first.is_empty());
            let only = half(side);
            let basis = mul(only.basis.view(), self.basis.rows(branch.coefficients(side)));
            return Self { basis, strengths, body: only.body };
        }
        let branch =
            Branch { halves: [half(0), half(1)], upper: branch.upper.clone(), lower: branch.lower.clone() };
        Self { basis: self.basis.clone(), strengths, body: Body::Branch(Box::new(branch)) }
    }

    /// Makes a finished matrix as small as it can be.
    pub fn seal(&mut self, symmetric: bool) {
        self.visit(&|node| node.strengths = vec![]);
        if symmetric {
            self.pack();
        }
    }

    /// Keeps half of each leaf of a symmetric matrix.
    pub fn pack(&mut self) {
        self.visit(&|node| {
            if let Body::Leaf(Square::Full(block)) = &node.body {
                node.body = Body::Leaf(Square::packed(block));
            }
        });
    }

    fn visit(&mut self, change: &impl Fn(&mut Self)) {
        change(self);
        if let Body::Branch(branch) = &mut self.body {
            branch.halves.iter_mut().for_each(|half| half.visit(change));
        }
    }

    /// This node's `U`, written out.
    fn full_basis(&self) -> Matrix<T> {
        let Body::Branch(branch) = &self.body else { return self.basis.clone() };
        let part = |side: usize| {
            mul(branch.halves[side].full_basis().view(), self.basis.rows(branch.coefficients(side)))
        };
        Matrix::stack(&[part(0).view(), part(1).view()])
    }

    pub fn into_dense(self) -> Matrix<T> {
        match self.body {
            Body::Leaf(block) => block.into_full(),
            Body::Branch(_) => self.to_dense(),
        }
    }

    #[inline(never)]
    pub fn to_dense(&self) -> Matrix<T> {
        let branch = match &self.body {
            Body::Leaf(block) => return block.full().into_owned(),
            Body::Branch(branch) => branch,
        };
        let [first, second] = &branch.halves;
        let mut dense = Matrix::block_diagonal(first.to_dense().view(), second.to_dense().view());
        let (u0, u1) = (first.full_basis(), second.full_basis());
        dense.paste(0, u0.nrows(), mul(mul(u0.view(), branch.upper.view()).view(), u1.t()).view());
        dense.paste(u0.nrows(), 0, mul(mul(u1.view(), branch.lower.view()).view(), u0.t()).view());
        dense
    }
}

impl<T: Scalar> Branch<T> {
    /// Where a half's coefficients lie among those of both.
    fn coefficients(&self, side: usize) -> std::ops::Range<usize> {
        let start = side * self.halves[0].rank();
        start..start + self.halves[side].rank()
    }

    /// What the matrix holds beside the diagonal blocks of its halves.
    fn off_diagonal(&self) -> LowRank<T> {
        let basis =
            Matrix::block_diagonal(self.halves[0].full_basis().view(), self.halves[1].full_basis().view());
        LowRank { basis, core: Matrix::antidiagonal(self.upper.view(), self.lower.view()) }
    }
}

dense::instances!(for T in [f64, dense::Complex] {
    Coupled::<T>::solve_diagonal,
    Hss::<T>::add,
    Hss::<T>::restrict,
    LowRank::<T>::seen_through,
    LowRank::<T>::truncated,
    Resolvent::of::<T>,
    range_of::<T>,
    resolve::<T>,
});
