//! Following and cancelling the calls that use a factor.

use std::ffi::c_void;
use std::ptr::null_mut;
use std::sync::Mutex;
use std::thread::{self, ThreadId};

use hsssolve::dense::{self, Complex, Matrix};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::*;

use crate::support::cases::*;
use crate::support::handle::{Handle, Outcome, c_path, outcome, refused};

/// What a callback has been told on its maker's thread. It cancels that thread's calls alone.
struct Log {
    thread: ThreadId,
    cancel_from: Mutex<f64>,
    fractions: Mutex<Vec<f64>>,
}

unsafe extern "C" fn watch(fraction: f64, data: *mut c_void) -> i32 {
    let log = unsafe { &*data.cast::<Log>() };
    if thread::current().id() != log.thread {
        return 0;
    }
    log.fractions.lock().unwrap().push(fraction);
    (fraction >= *log.cancel_from.lock().unwrap()).into()
}

impl Log {
    fn new() -> Self {
        Self { thread: thread::current().id(), cancel_from: Mutex::new(0.0), fractions: Mutex::default() }
    }

    fn data(&self) -> *mut c_void {
        std::ptr::from_ref(self).cast_mut().cast()
    }

    fn cancels(&self, from: f64, call: &dyn Fn() -> Outcome) {
        *self.cancel_from.lock().unwrap() = from;
        refused(call(), HSS_ERR_CANCELLED, "cancelled");
    }

    /// The call can be cancelled at its start and on its way, and then runs to its end in rising steps.
    #[track_caller]
    fn follows(&self, call: &dyn Fn() -> Outcome) {
        self.cancels(0.0, call);
        self.cancels(0.01, call);
        *self.cancel_from.lock().unwrap() = 2.0;
        self.fractions.lock().unwrap().clear();
        call().unwrap();
        let fractions = self.fractions.lock().unwrap();
        assert!(fractions.is_sorted() && fractions.ends_with(&[1.0]), "{fractions:?}");
        assert!(fractions.iter().any(|&fraction| 0.0 < fraction && fraction < 1.0), "{fractions:?}");
    }
}

const SIDE: usize = 96;

/// A coarse factor, whose determinant takes another one.
fn coarse(log: &Log) -> Handle<Complex> {
    let mut handle = Handle::new(&scatterer(SIDE, 8.0), 1e-10);
    outcome(hss_set_expected_solves(handle.edit(), 1)).unwrap();
    handle.factor().unwrap();
    assert!(handle.stat(HSS_STAT_PASSES) > 1.0);
    outcome(unsafe { hss_set_progress_all(handle.edit(), Some(watch), log.data()) }).unwrap();
    handle
}

fn columns(count: usize) -> Matrix<Complex> {
    Matrix::random(SIDE * SIDE, count, &mut dense::random(1))
}

#[test]
fn solves_products_and_facts_can_be_followed_and_cancelled() {
    let log = Log::new();
    let mut handle = coarse(&log);
    log.follows(&|| handle.solve(HSS_NO_TRANS, columns(3)).map(drop));
    log.follows(&|| handle.iterate(Some(&handle), HSS_TRANS, columns(3), 20).outcome);
    log.follows(&|| handle.apply_inverse(HSS_NO_TRANS, columns(33)).map(drop));
    log.follows(&|| handle.apply(HSS_NO_TRANS, columns(33)).map(drop));
    log.follows(&|| handle.field_on_grid(columns(33)).map(drop));
    log.follows(&|| outcome(hss_estimate_memory(handle.get(), Some(&mut 0))));
    log.follows(&|| outcome(hss_log_determinant(handle.get(), Some(&mut 0.0), Some(&mut 0.0))));

    // The first product builds its matrix, and its progress does not start again after that.
    outcome(hss_set_tolerance(handle.edit(), 1e-8)).unwrap();
    *log.cancel_from.lock().unwrap() = 2.0;
    log.fractions.lock().unwrap().clear();
    handle.apply(HSS_NO_TRANS, columns(1)).unwrap();
    assert!(log.fractions.lock().unwrap().is_sorted());
}

#[test]
fn a_callback_for_factors_hears_nothing_of_solves() {
    let log = Log::new();
    let mut handle = coarse(&log);
    outcome(unsafe { hss_set_progress(handle.edit(), Some(watch), log.data()) }).unwrap();
    handle.solve(HSS_NO_TRANS, columns(2)).unwrap();
    handle.log_determinant();
    assert!(log.fractions.lock().unwrap().is_empty());
}

#[test]
fn cancelling_one_solve_stops_no_other() {
    let log = Log::new();
    let handle = coarse(&log);
    thread::scope(|scope| {
        let other = scope.spawn(|| [(); 2].map(|()| handle.solve(HSS_NO_TRANS, columns(40)).unwrap()));
        while !other.is_finished() {
            log.cancels(0.01, &|| handle.iterate(Some(&handle), HSS_NO_TRANS, columns(8), 20).outcome);
        }
        let [first, second] = other.join().unwrap();
        assert!(first == second);
    });
}

#[test]
fn a_cancelled_save_leaves_the_old_file_and_a_cancelled_load_no_solver() {
    let log = Log::new();
    let handle = coarse(&log);
    let folder = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("cancelled");
    let path = folder.join("factor");
    std::fs::create_dir_all(&folder).unwrap();
    std::fs::write(&path, "old").unwrap();
    for from in [0.0, 0.5, 1.0] {
        log.cancels(from, &|| handle.save(&path));
        assert_eq!(std::fs::read(&path).unwrap(), b"old");
        assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 1);
    }
    log.follows(&|| handle.save(&path));
    log.follows(&|| {
        let mut solver = null_mut();
        let status = unsafe {
            hss_load_with_progress(c_path(&path).as_ptr(), Some(watch), log.data(), Some(&mut solver))
        };
        assert_eq!(solver.is_null(), status != HSS_OK);
        hss_solver_free((status == HSS_OK).then(|| unsafe { Box::from_raw(solver) }));
        outcome(status)
    });
    std::fs::remove_dir_all(folder).unwrap();
}
