//! What a handle does: it holds the settings and what was computed from them, and runs each call on its
//! own threads.

mod factoring;
mod fields;
mod files;
mod problem;
mod products;
mod ranks;
mod rows;
mod running;
mod solves;
mod terms;

use std::sync::{Arc, Mutex, PoisonError};

use dense::{LogDet, Scalar};

pub use files::open;
pub use problem::Problem;
pub use rows::Rows;
pub use running::{Followed, Watcher};
pub use solves::Outcome;

use crate::error::{Result, error};
use crate::factor::{Compressed, Factored, Product};
use crate::iterative::Krylov;
use crate::operator::GridMatrix;
use crate::plan::Design;
use crate::runtime::{Job, Pool};
use crate::tree::Geometry;
use factoring::Reusable;

pub struct Solver<T: Scalar> {
    pub geometry: Arc<Geometry>,
    pub rows: Rows,
    pub memory_limit: Option<usize>,
    pub progress: Option<Watcher>,
    pub krylov: Krylov,
    /// The right-hand sides that a factor will serve, or zero.
    pub expected_solves: usize,
    problem: Problem<T>,
    threads: usize,
    pool: Mutex<Option<Arc<Pool>>>,
    computed: Computed<T>,
}

struct Computed<T: Scalar> {
    factored: Option<Factored<T>>,
    /// What `hss_compress` built.
    compressed: Option<Arc<Compressed<T>>>,
    /// The product that solves iterate with. It is built on first use.
    matrix: Mutex<Option<Product<T>>>,
    /// That of a factor on a grid, unless it was loaded.
    design: Option<Design>,
    /// What the next medium can take over, while there is no factor to take it from.
    reusable: Option<Reusable<T>>,
    /// That of a coarse factor's matrix. It is found on first use.
    determinant: Mutex<Option<LogDet>>,
    /// Set once an iteration has compared the user's own product with the entries.
    product_checked: Mutex<Option<()>>,
}

impl<T: Scalar> Computed<T> {
    fn new(factored: Option<Factored<T>>) -> Self {
        let matrix = Mutex::new(factored.as_ref().map(|factored| factored.matrix.clone()));
        Self {
            factored,
            compressed: None,
            matrix,
            design: None,
            reusable: None,
            product_checked: Mutex::default(),
            determinant: Mutex::default(),
        }
    }
}

fn cached<V: Clone>(cell: &Mutex<Option<V>>, make: impl FnOnce() -> Result<V>) -> Result<V> {
    match &mut *cell.lock().unwrap_or_else(PoisonError::into_inner) {
        Some(value) => Ok(value.clone()),
        empty => Ok(empty.insert(make()?).clone()),
    }
}

impl<T: Scalar> Solver<T> {
    pub fn new(geometry: Arc<Geometry>, rows: Rows) -> Self {
        let (memory_limit, progress, krylov, problem, threads, pool) = Default::default();
        Self {
            geometry,
            rows,
            memory_limit,
            progress,
            krylov,
            expected_solves: 0,
            problem,
            threads,
            pool,
            computed: Computed::new(None),
        }
    }

    /// The length of the user's columns on this rank.
    pub fn unknowns(&self) -> usize {
        self.rows.unknowns().len()
    }

    pub fn problem(&self) -> &Problem<T> {
        &self.problem
    }

    /// Drops all that was computed from the problem, so that it may change.
    pub fn edit(&mut self) -> &mut Problem<T> {
        self.computed = Computed::new(None);
        &mut self.problem
    }

    pub fn set_threads(&mut self, threads: usize) {
        (self.threads, self.pool) = (threads, Mutex::default());
    }

    pub fn factored(&self) -> Result<&Factored<T>> {
        self.computed
            .factored
            .as_ref()
            .ok_or_else(|| error!(State, "there is no factor: call hss_factor first"))
    }

    pub fn compressed(&self) -> Result<&Arc<Compressed<T>>> {
        self.computed
            .compressed
            .as_ref()
            .ok_or_else(|| error!(State, "there is no compressed matrix: call hss_compress first"))
    }

    /// The exact product where there is one, and else a compressed one.
    pub fn matrix(&self) -> Result<Product<T>> {
        cached(&self.computed.matrix, || {
            match (self.problem.invariant_grid(&self.geometry)?, self.compressed()) {
                (Some(_), _) => self.prepare(|job| self.build_exact(job)).map(Product::Fft),
                (None, Ok(compressed)) => Ok(Product::Compressed(compressed.clone())),
                (None, Err(_)) => self.prepare(|job| self.compressed_form(job)).map(Product::Compressed),
            }
        })
    }

    fn build_exact(&self, job: &Job) -> Result<GridMatrix<T>> {
        self.problem.exact(job, &self.geometry, self.team())
    }
}
