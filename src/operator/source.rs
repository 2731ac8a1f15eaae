//! The user's callbacks, and the rules for calling them.

use std::sync::{Mutex, PoisonError};

use dense::{Matrix, Scalar};
use runtime::Job;
use runtime::error::{Result, ensure, error};

use super::{Green, Stencil};

/// Fills a column-major block from its rows and columns, which are coordinates or indices. Returns 0.
pub type BlockFn<I, T> = dyn Fn(&[I], &[I], &mut [T]) -> i32 + Send + Sync;
/// Fills the block between proxy points and unknowns, for `A` or for its transpose. Returns 0.
pub type ProxyFn<T> = dyn Fn(&[f64], &[i64], bool, &mut [T]) -> i32 + Send + Sync;
/// Writes the products of `A`, or of its transpose, with that many contiguous columns. Returns 0.
pub type ProductFn<T> = dyn Fn(bool, usize, &[T], &mut [T]) -> i32 + Send + Sync;

/// What the user promises about a callback.
#[derive(Clone, Copy, Debug, Default)]
pub struct Flags {
    pub symmetric: bool,
    pub translation_invariant: bool,
    pub thread_safe: bool,
    pub one_based: bool,
}

pub struct Callback<F: ?Sized> {
    pub flags: Flags,
    /// Keeps concurrent calls on one solver from entering a callback that is not thread-safe together.
    turn: Mutex<()>,
    function: Box<F>,
}

pub type Proxy<T> = Callback<ProxyFn<T>>;

impl<F: ?Sized + Sync> Callback<F> {
    pub fn new(function: Box<F>, flags: Flags) -> Self {
        Self { flags, turn: Mutex::new(()), function }
    }

    /// It may be called only within a [`Self::session`].
    pub fn function(&self) -> &F {
        &self.function
    }

    /// Runs `task` where the callback may be called. Only such a task may call `block`.
    pub fn session<R: Send>(&self, job: &Job, task: impl FnOnce() -> Result<R> + Send) -> Result<R> {
        if self.flags.thread_safe {
            dense::checkpoint();
            return task();
        }
        job.on_caller(|| {
            let _turn = self.turn.lock().unwrap_or_else(PoisonError::into_inner);
            task()
        })
    }

    /// Lets the callback fill an `m` by `n` block, and checks it. `place` describes an entry.
    fn fill<T: Scalar>(
        &self,
        name: &str,
        [m, n]: [usize; 2],
        call: impl FnOnce(&F, &mut [T]) -> i32,
        place: impl FnOnce(usize, usize) -> String,
    ) -> Result<Matrix<T>> {
        let mut block = Matrix::zeros(m, n);
        if m == 0 || n == 0 {
            return Ok(block);
        }
        // An entry that the callback forgets is then reported, not taken for zero.
        block.as_mut_slice().fill(T::real(f64::NAN));
        let status = call(&self.function, block.as_mut_slice());
        ensure!(status == 0, Callback, "the {name} callback returned {status} for a block of {m} by {n}");
        // A finite norm clears the block several times faster than a search does.
        let suspects = if block.norm().is_finite() { &[] } else { block.as_slice() };
        match suspects.iter().position(|value| !value.is_finite()) {
            Some(at) => Err(error!(
                NotFinite,
                "the {name} callback gave {} {}",
                block.as_slice()[at],
                place(at % m, at / m)
            )),
            None => Ok(block),
        }
    }

    fn numbered(&self, indices: &[usize]) -> Vec<i64> {
        indices.iter().map(|&index| index as i64 + i64::from(self.flags.one_based)).collect()
    }
}

impl<T: Scalar> Callback<BlockFn<f64, T>> {
    /// `K(targets, sources)`, for points of `dim` coordinates each.
    pub fn block(&self, dim: usize, targets: &[f64], sources: &[f64]) -> Result<Matrix<T>> {
        let place = |i: usize, j: usize| {
            format!(
                "for the target {:?} and the source {:?}",
                &targets[i * dim..][..dim],
                &sources[j * dim..][..dim]
            )
        };
        self.fill(
            "kernel",
            [targets.len() / dim, sources.len() / dim],
            |f, out| f(targets, sources, out),
            place,
        )
    }
}

impl<T: Scalar> Callback<BlockFn<i64, T>> {
    /// `A[rows, cols]`.
    pub fn block(&self, rows: &[usize], cols: &[usize]) -> Result<Matrix<T>> {
        let (rows, cols) = (self.numbered(rows), self.numbered(cols));
        let place = |i: usize, j: usize| format!("for row {} and column {}", rows[i], cols[j]);
        self.fill("entries", [rows.len(), cols.len()], |f, out| f(&rows, &cols, out), place)
    }
}

impl<T: Scalar> Proxy<T> {
    /// The block between proxy points of `dim` coordinates each and unknowns.
    pub fn block(
        &self,
        dim: usize,
        points: &[f64],
        unknowns: &[usize],
        transposed: bool,
    ) -> Result<Matrix<T>> {
        let unknowns = self.numbered(unknowns);
        let place = |i: usize, j: usize| {
            format!("for the point {:?} and unknown {}", &points[i * dim..][..dim], unknowns[j])
        };
        self.fill(
            "proxy",
            [points.len() / dim, unknowns.len()],
            |f, out| f(points, &unknowns, transposed, out),
            place,
        )
    }
}

impl<T: Scalar> Callback<ProductFn<T>> {
    /// `A x`, or `Aᵀ x`.
    pub fn block(&self, x: &Matrix<T>, transposed: bool) -> Result<Matrix<T>> {
        let place = |i: usize, j: usize| format!("in row {i} of column {j} (counting from 0)");
        self.fill(
            "product",
            [x.nrows(), x.ncols()],
            |f, out| f(transposed, x.ncols(), x.as_slice(), out),
            place,
        )
    }
}

/// Where the entries of the matrix come from.
pub enum Source<T> {
    /// `K` at pairs of points, plus a correction between near neighbours on a grid. `green` is the built-in
    /// kernel that these came from, if any.
    Kernel { callback: Callback<BlockFn<f64, T>>, stencil: Option<Stencil<T>>, green: Option<Green> },
    /// `A` itself, by indices.
    Entries(Callback<BlockFn<i64, T>>),
}

impl<T: Scalar> Source<T> {
    /// The user's own kernel.
    pub fn kernel(function: Box<BlockFn<f64, T>>, flags: Flags) -> Self {
        Self::Kernel { callback: Callback::new(function, flags), stencil: None, green: None }
    }

    fn flags(&self) -> Flags {
        match self {
            Self::Kernel { callback, .. } => callback.flags,
            Self::Entries(callback) => callback.flags,
        }
    }

    pub fn stencil(&self) -> Option<&Stencil<T>> {
        match self {
            Self::Kernel { stencil, .. } => stencil.as_ref(),
            Self::Entries(_) => None,
        }
    }

    /// Whether `K` is symmetric with its stencil.
    pub fn is_symmetric(&self) -> bool {
        self.flags().symmetric && self.stencil().is_none_or(Stencil::is_symmetric)
    }
}
