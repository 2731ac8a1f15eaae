//! A solver, reached through the C interface. Each `unsafe` block passes arrays of the sizes that it names.

use std::any::Any;
use std::ffi::{CStr, CString, c_void};
use std::path::Path;
use std::ptr::{null, null_mut};
use std::slice::{from_raw_parts, from_raw_parts_mut};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use hsssolve::dense::{Matrix, Scalar};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::*;
use hsssolve::tree::Geometry;

use super::cases::{Case, Formula, Kernel};

/// A status other than `HSS_OK`, and its message.
pub type Outcome<V = ()> = Result<V, (i32, String)>;

pub fn outcome(status: i32) -> Outcome {
    if status == HSS_OK {
        Ok(())
    } else {
        Err((status, unsafe { CStr::from_ptr(hss_last_error()) }.to_string_lossy().into()))
    }
}

/// Asserts that a call failed with `status`, and that its message holds `words`.
#[track_caller]
pub fn refused<V>(outcome: Outcome<V>, status: i32, words: &str) {
    match outcome {
        Ok(_) => panic!("wanted status {status} about {words}, but the call succeeded"),
        Err((found, message)) => assert!(
            found == status && message.contains(words),
            "wanted {status} about {words}, got {found}: {message}"
        ),
    }
}

struct Registered<T> {
    case: Case<T>,
    entries: AtomicUsize,
}

unsafe extern "C" fn kernel<T: Scalar>(
    m: i64,
    targets: *const f64,
    n: i64,
    sources: *const f64,
    out: *mut c_void,
    data: *mut c_void,
) -> i32 {
    let Registered { case, entries } = unsafe { &*data.cast::<Registered<T>>() };
    let (Formula::Kernel(kernel), dim, [m, n]) =
        (&case.formula, case.geometry.dim(), [m as usize, n as usize])
    else {
        return 1;
    };
    let (targets, sources, out) = unsafe {
        (
            from_raw_parts(targets, dim * m),
            from_raw_parts(sources, dim * n),
            from_raw_parts_mut(out.cast(), m * n),
        )
    };
    let point = |coords: &[f64]| [0, 1, 2].map(|axis| coords.get(axis).copied().unwrap_or(0.0));
    let targets: Vec<_> = targets.chunks(dim).map(point).collect();
    for (column, source) in out.chunks_mut(m).zip(sources.chunks(dim).map(point)) {
        Kernel::fill(&**kernel, column, &targets, source);
    }
    entries.fetch_add(m * n, Relaxed);
    0
}

unsafe extern "C" fn entries<T: Scalar>(
    m: i64,
    rows: *const i64,
    n: i64,
    cols: *const i64,
    out: *mut c_void,
    data: *mut c_void,
) -> i32 {
    let Registered { case, entries } = unsafe { &*data.cast::<Registered<T>>() };
    let (base, [m, n]) = (i64::from(case.flags & HSS_ONE_BASED != 0), [m as usize, n as usize]);
    let (rows, cols, out) =
        unsafe { (from_raw_parts(rows, m), from_raw_parts(cols, n), from_raw_parts_mut(out.cast(), m * n)) };
    for (column, j) in out.chunks_mut(m).zip(cols) {
        column
            .iter_mut()
            .zip(rows)
            .for_each(|(value, i)| *value = case.entry((i - base) as usize, (j - base) as usize));
    }
    entries.fetch_add(m * n, Relaxed);
    0
}

pub struct Handle<T> {
    solver: Box<hss_solver>,
    registered: Option<Box<Registered<T>>>,
    /// What the `user_data` of other callbacks points to.
    pub kept: Vec<Arc<dyn Any + Send + Sync>>,
}

/// What an iterative solve returns, whatever its status.
pub struct Iterate<T> {
    pub x: Matrix<T>,
    pub steps: i32,
    pub residual: f64,
    pub outcome: Outcome,
}

impl<T: Scalar> Handle<T> {
    /// A solver with no matrix.
    pub fn blank(geometry: &Geometry) -> Self {
        let (mut tree, mut solver) = (null_mut(), null_mut());
        outcome(match geometry {
            Geometry::Grid(grid) => {
                let ([nx, ny], [x0, y0], [hx, hy]) = (grid.size, grid.origin, grid.spacing);
                hss_tree_create_grid(nx as i64, ny as i64, x0, y0, hx, hy, Some(&mut tree))
            }
            Geometry::Points(points) => unsafe {
                hss_tree_create_points(
                    geometry.points() as i64,
                    points.dim as i32,
                    points.coords.as_ptr(),
                    Some(&mut tree),
                )
            },
        })
        .unwrap();
        let tree = unsafe { Box::from_raw(tree) };
        let components = geometry.components() as i32;
        outcome(hss_solver_create_vector(Some(&tree), T::IS_COMPLEX.into(), components, Some(&mut solver)))
            .unwrap();
        hss_tree_free(Some(tree));
        let mut handle = Self::owning(solver);
        for (axis, period) in (0..).zip(geometry.grid("").map_or([None; 2], |grid| grid.periods)) {
            period.inspect(|period| outcome(hss_set_periodic(handle.edit(), axis, period.phase)).unwrap());
        }
        handle
    }

    fn owning(solver: *mut hss_solver) -> Self {
        Self { solver: unsafe { Box::from_raw(solver) }, registered: None, kept: vec![] }
    }

    pub fn new(case: &Case<T>, tolerance: f64) -> Self {
        let mut handle = Self::blank(&case.geometry);
        handle.set_matrix(case);
        outcome(hss_set_tolerance(handle.edit(), tolerance)).unwrap();
        handle
    }

    pub fn load(path: &Path) -> Outcome<Self> {
        let mut solver = null_mut();
        outcome(unsafe { hss_load(c_path(path).as_ptr(), Some(&mut solver)) })?;
        Ok(Self::owning(solver))
    }

    pub fn save(&self, path: &Path) -> Outcome {
        outcome(unsafe { hss_save(self.get(), c_path(path).as_ptr()) })
    }

    pub fn get(&self) -> Option<&hss_solver> {
        Some(&self.solver)
    }

    pub fn edit(&mut self) -> Option<&mut hss_solver> {
        Some(&mut self.solver)
    }

    pub fn set_matrix(&mut self, case: &Case<T>) {
        let bare = Case {
            geometry: case.geometry.clone(),
            formula: case.formula.clone(),
            flags: case.flags,
            coefficients: Default::default(),
        };
        let registered =
            self.registered.insert(Box::new(Registered { case: bare, entries: AtomicUsize::new(0) }));
        let data = std::ptr::from_mut(&mut **registered).cast();
        outcome(match case.formula {
            Formula::Kernel(_) => unsafe { hss_set_kernel(self.edit(), Some(kernel::<T>), data, case.flags) },
            Formula::Entries(_) => unsafe {
                hss_set_entries(self.edit(), Some(entries::<T>), data, case.flags)
            },
        })
        .unwrap();
        self.set_coefficients(&case.coefficients).unwrap();
    }

    pub fn set_coefficients(&mut self, coefficients: &[Vec<T>; 3]) -> Outcome {
        let [a, b, c] = addresses(coefficients);
        outcome(unsafe { hss_set_coefficients(self.edit(), a, b, c) })
    }

    pub fn refactor(&mut self, coefficients: &[Vec<T>; 3]) -> Outcome {
        let [a, b, c] = addresses(coefficients);
        outcome(unsafe { hss_refactor(self.edit(), a, b, c) })
    }

    pub fn with_check(mut self, check: i32) -> Self {
        outcome(hss_set_check(self.edit(), check)).unwrap();
        self
    }

    /// How many entries the callback has been asked for.
    pub fn entries(&self) -> usize {
        self.registered.as_ref().map_or(0, |registered| registered.entries.load(Relaxed))
    }

    pub fn factor(&mut self) -> Outcome {
        outcome(hss_factor(self.edit()))
    }

    #[track_caller]
    pub fn factored(mut self) -> Self {
        self.factor().unwrap();
        self
    }

    pub fn stat(&self, stat: i32) -> f64 {
        let mut value = 0.0;
        outcome(hss_get_stat(self.get(), stat, Some(&mut value))).map(|()| value).unwrap()
    }

    /// The logarithm of the determinant's modulus, and its phase.
    pub fn log_determinant(&self) -> (f64, f64) {
        let (mut log_abs, mut phase) = (0.0, 0.0);
        outcome(hss_log_determinant(self.get(), Some(&mut log_abs), Some(&mut phase))).unwrap();
        (log_abs, phase)
    }

    pub fn report(&self) -> String {
        unsafe { CStr::from_ptr(hss_report(self.get())) }.to_string_lossy().into()
    }

    /// Calls a function of the solve family in place. `call` gets the columns, the array and its leading dimension.
    fn in_place(x: &mut Matrix<T>, call: impl FnOnce(i64, *mut c_void, i64) -> i32) -> Outcome {
        outcome(call(x.ncols() as i64, x.as_mut_slice().as_mut_ptr().cast(), x.nrows() as i64))
    }

    pub fn apply_inverse(&self, op: i32, mut x: Matrix<T>) -> Outcome<Matrix<T>> {
        Self::in_place(&mut x, |nrhs, x, n| unsafe { hss_apply_inverse(self.get(), op, nrhs, x, n, x, n) })
            .map(|()| x)
    }

    pub fn apply(&self, op: i32, mut x: Matrix<T>) -> Outcome<Matrix<T>> {
        Self::in_place(&mut x, |nrhs, x, n| unsafe { hss_apply(self.get(), op, nrhs, x, n, x, n) })
            .map(|()| x)
    }

    pub fn solve(&self, op: i32, mut x: Matrix<T>) -> Outcome<Matrix<T>> {
        Self::in_place(&mut x, |nrhs, x, n| unsafe { hss_solve(self.get(), op, nrhs, x, n, x, n, None) })
            .map(|()| x)
    }

    /// The same, with the residual that it reports.
    pub fn solve_reporting(&self, op: i32, mut x: Matrix<T>) -> Outcome<(Matrix<T>, f64)> {
        let mut residual = f64::NAN;
        Self::in_place(&mut x, |nrhs, x, n| unsafe {
            hss_solve(self.get(), op, nrhs, x, n, x, n, Some(&mut residual))
        })
        .map(|()| (x, residual))
    }

    pub fn iterate(&self, preconditioner: Option<&Self>, op: i32, mut x: Matrix<T>, most: i32) -> Iterate<T> {
        let (mut steps, mut residual, other) = (0, f64::NAN, preconditioner.and_then(Self::get));
        let outcome = Self::in_place(&mut x, |nrhs, x, n| unsafe {
            hss_solve_preconditioned(
                self.get(),
                other,
                op,
                nrhs,
                x,
                n,
                x,
                n,
                most,
                Some(&mut steps),
                Some(&mut residual),
            )
        });
        Iterate { x, steps, residual, outcome }
    }

    pub fn field_on_grid(&self, mut x: Matrix<T>) -> Outcome<Matrix<T>> {
        Self::in_place(&mut x, |nrhs, x, n| unsafe { hss_evaluate_on_grid(self.get(), nrhs, x, n, x, n) })
            .map(|()| x)
    }

    pub fn field<const DIM: usize>(&self, targets: &[[f64; DIM]], x: &Matrix<T>) -> Outcome<Matrix<T>> {
        let rows = targets.len() * self.stat(HSS_STAT_COMPONENTS) as usize;
        let (mut u, density) = (Matrix::zeros(rows, x.ncols()), x.as_slice().as_ptr().cast());
        let (m, ldx) = (targets.len() as i64, x.nrows() as i64);
        Self::in_place(&mut u, |nrhs, u, ldu| unsafe {
            hss_evaluate(self.get(), m, targets.as_ptr().cast(), nrhs, density, ldx, u, ldu)
        })
        .map(|()| u)
    }

    /// The result of any field call, with that many `rows`. Both arrays get a spare row, which must stay untouched.
    pub fn sum<const DIM: usize>(
        &self,
        function: FieldCall,
        places: &[[f64; DIM]],
        input: &Matrix<T>,
        rows: usize,
    ) -> Outcome<Matrix<T>> {
        let blank = |rows: usize| Matrix::from_fn(rows, input.ncols(), |_, _| T::real(f64::NAN));
        let (input, mut output) = (Matrix::stack(&[input.view(), blank(1).view()]), blank(rows + 1));
        let [m, nrhs, ld_in, ld_out] =
            [places.len(), input.ncols(), input.nrows(), rows + 1].map(|n| n as i64);
        let (from, to) = (input.as_slice().as_ptr().cast(), output.as_mut_slice().as_mut_ptr().cast());
        outcome(unsafe { function(self.get(), m, places.as_ptr().cast(), nrhs, from, ld_in, to, ld_out) })?;
        assert!((0..input.ncols()).all(|j| !output[(rows, j)].is_finite()));
        Ok(Matrix::copy_of(output.rows(0..rows)))
    }
}

/// The four field calls have one signature.
pub type FieldCall = unsafe extern "C" fn(
    Option<&hss_solver>,
    i64,
    *const f64,
    i64,
    *const c_void,
    i64,
    *mut c_void,
    i64,
) -> i32;

pub fn addresses<T>(coefficients: &[Vec<T>; 3]) -> [*const c_void; 3] {
    coefficients.each_ref().map(|values| if values.is_empty() { null() } else { values.as_ptr().cast() })
}

pub fn c_path(path: &Path) -> CString {
    CString::new(path.as_os_str().as_encoded_bytes()).unwrap()
}
