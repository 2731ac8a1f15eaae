//! The user's callbacks, and the rules for calling them.

use std::sync::{Arc, Mutex, PoisonError};

use dense::{Matrix, Scalar};
use runtime::Job;
use runtime::error::{Result, ensure, error};
use tree::{Geometry, Period};

use super::{Green, Stencil, periodic};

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
    /// The rows of a block for each point that it is asked about.
    pub components: usize,
    /// Keeps concurrent calls on one solver from entering a callback that is not thread-safe together.
    turn: Arc<Mutex<()>>,
    function: Box<F>,
}

pub type Proxy<T> = Callback<ProxyFn<T>>;

impl<F: ?Sized + Sync> Callback<F> {
    pub fn new(function: Box<F>, flags: Flags) -> Self {
        Self { flags, components: 1, turn: Arc::default(), function }
    }

    pub fn with_components(self, components: usize) -> Self {
        Self { components, ..self }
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
    /// The user's kernel on a `geometry`. With a period, it is asked only about the nearest image of each target.
    fn kernel(function: Box<BlockFn<f64, T>>, mut flags: Flags, geometry: &Geometry) -> Self {
        let function = match geometry {
            Geometry::Grid(grid) if grid.is_periodic() => {
                flags.symmetric &= grid.periods.iter().flatten().all(Period::is_real);
                periodic::wrapped(function, *grid)
            }
            _ => function,
        };
        Self::new(function, flags).with_components(geometry.components())
    }

    /// `K(targets, sources)`, for points of `dim` coordinates each.
    pub fn block(&self, dim: usize, targets: &[f64], sources: &[f64]) -> Result<Matrix<T>> {
        let place = |i: usize, j: usize| {
            let [target, source] = [(targets, i), (sources, j)]
                .map(|(points, line)| &points[line / self.components * dim..][..dim]);
            format!("for the target {target:?} and the source {source:?}")
        };
        let size = [targets, sources].map(|points| points.len() / dim * self.components);
        self.fill("kernel", size, |f, out| f(targets, sources, out), place)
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
            format!(
                "for the point {:?} and unknown {}",
                &points[i / self.components * dim..][..dim],
                unknowns[j]
            )
        };
        self.fill(
            "proxy",
            [points.len() / dim * self.components, unknowns.len()],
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

/// `K` at pairs of points.
pub struct Kernel<T> {
    pub callback: Callback<BlockFn<f64, T>>,
    /// A correction between near neighbours on a grid.
    pub stencil: Option<Stencil<T>>,
    /// The built-in kernel that those two came from, if any.
    pub green: Option<Green>,
    /// A second term, which depends on the sum of the two heights.
    pub image: Option<Callback<BlockFn<f64, T>>>,
}

impl<T: Scalar> Kernel<T> {
    pub fn new(function: Box<BlockFn<f64, T>>, flags: Flags, geometry: &Geometry) -> Self {
        Self {
            callback: Callback::kernel(function, flags, geometry),
            stencil: None,
            green: None,
            image: None,
        }
    }

    /// A second term for this kernel. The two are never called at once, unless they are thread-safe.
    pub fn image_term(
        &self,
        function: Box<BlockFn<f64, T>>,
        flags: Flags,
        geometry: &Geometry,
    ) -> Callback<BlockFn<f64, T>> {
        // It is invariant once its targets are mirrored.
        let flags = Flags { translation_invariant: true, ..flags };
        Callback { turn: self.callback.turn.clone(), ..Callback::kernel(function, flags, geometry) }
    }

    /// Runs `task` where both terms may be called.
    pub fn session<R: Send>(&self, job: &Job, task: impl FnOnce() -> Result<R> + Send) -> Result<R> {
        self.image
            .as_ref()
            .filter(|image| !image.flags.thread_safe)
            .unwrap_or(&self.callback)
            .session(job, task)
    }

    /// Whether it is, with its stencil and its image.
    pub fn is_symmetric(&self) -> bool {
        self.image.iter().chain([&self.callback]).all(|term| term.flags.symmetric)
            && self.stencil.as_ref().is_none_or(Stencil::is_symmetric)
    }
}

/// Where the entries of the matrix come from.
pub enum Source<T> {
    Kernel(Box<Kernel<T>>),
    /// `A` itself, by indices.
    Entries(Callback<BlockFn<i64, T>>),
}

impl<T> From<Kernel<T>> for Source<T> {
    fn from(kernel: Kernel<T>) -> Self {
        Self::Kernel(Box::new(kernel))
    }
}

impl<T: Scalar> Source<T> {
    pub fn kernel(&self) -> Option<&Kernel<T>> {
        if let Self::Kernel(kernel) = self { Some(kernel) } else { None }
    }

    pub fn stencil(&self) -> Option<&Stencil<T>> {
        self.kernel()?.stencil.as_ref()
    }

    pub fn is_symmetric(&self) -> bool {
        match self {
            Self::Kernel(kernel) => kernel.is_symmetric(),
            Self::Entries(callback) => callback.flags.symmetric,
        }
    }
}
