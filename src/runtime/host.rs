//! The two crossings between the host program and the library: a call in, and a callback out.
//!
//! The library computes in the default floating-point environment, which is the only one that Rust allows.
//! The host's traps, rounding mode and flags are put aside meanwhile.

use std::cell::Cell;
use std::ffi::c_int;

use super::exception;
use crate::error::error;

/// Room for the `fenv_t` of any platform.
#[derive(Clone, Copy, Default)]
#[repr(C)]
struct FloatEnvironment([u64; 8]);

unsafe extern "C" {
    safe fn fegetenv(environment: &mut FloatEnvironment) -> c_int;
    fn fesetenv(environment: *const FloatEnvironment) -> c_int;
    safe fn pthread_setcancelstate(state: c_int, old: &mut c_int) -> c_int;
}

const CANCEL_DISABLE: c_int = if cfg!(target_vendor = "apple") { 0 } else { 1 };

impl FloatEnvironment {
    /// Takes this thread's environment, and leaves the default one in its place.
    fn take() -> Self {
        let mut taken = Self::default();
        fegetenv(&mut taken);
        #[cfg(target_os = "linux")]
        let default = std::ptr::without_provenance(usize::MAX);
        #[cfg(not(target_os = "linux"))]
        let default = {
            unsafe extern "C" {
                #[cfg_attr(not(target_vendor = "apple"), link_name = "__fe_dfl_env")]
                static _FE_DFL_ENV: FloatEnvironment;
            }
            &raw const _FE_DFL_ENV
        };
        // SAFETY: this is the platform's `FE_DFL_ENV`.
        unsafe { fesetenv(default) };
        taken
    }

    fn restore(&self) {
        // SAFETY: `fegetenv` filled it.
        unsafe { fesetenv(self) };
    }
}

thread_local! {
    /// The host's environment, while this thread runs a call of the host's.
    static HOST: Cell<Option<FloatEnvironment>> = const { Cell::new(None) };
    static WORKER: Cell<bool> = const { Cell::new(false) };
}

/// Runs a call from the host, which must not unwind. `pthread_cancel` waits until it is over, because the
/// workers borrow from this thread's stack.
pub fn enter<R>(call: impl FnOnce() -> R) -> R {
    let mut cancel_state = 0;
    pthread_setcancelstate(CANCEL_DISABLE, &mut cancel_state);
    let outer = HOST.replace(Some(FloatEnvironment::take()));
    let result = fenced(call);
    HOST.replace(outer).inspect(FloatEnvironment::restore);
    pthread_setcancelstate(cancel_state, &mut 0);
    result
}

/// Whether this thread is running the library's code on behalf of the host.
pub fn is_inside() -> bool {
    HOST.get().is_some() || is_worker()
}

/// Runs the host's callback of that name. The calling thread does so in the host's environment, and what the
/// callback does to that environment stays. A C++ exception unwinds from here as an error.
pub fn call_back(name: &str, callback: impl Fn() -> i32) -> i32 {
    let host = HOST.take().inspect(FloatEnvironment::restore);
    let status = exception::catch(&callback);
    let left = FloatEnvironment::take();
    HOST.set(host.and(Some(left)));
    status.unwrap_or_else(|| error!(Callback, "the {name} callback threw a C++ exception").unwind())
}

/// Whether the library started this thread.
pub fn is_worker() -> bool {
    WORKER.get()
}

/// Marks a new thread as the library's, and puts it in the default environment, whichever it inherited.
pub(super) fn become_worker() {
    WORKER.set(true);
    FloatEnvironment::take();
}

/// The compiler takes arithmetic to have no side effects, and could move it across a change of environment.
/// It cannot move it out of a call.
#[inline(never)]
fn fenced<R>(work: impl FnOnce() -> R) -> R {
    work()
}
