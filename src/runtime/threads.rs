//! Starts a thread that takes nothing over from the host's thread that happens to make it.

use std::io;
use std::mem::MaybeUninit;
use std::thread::{Builder, JoinHandle};

use super::{host, loaded, system};

/// Room for recursions nested by work stealing, and for callbacks with large automatic arrays.
const STACK_BYTES: usize = 16 << 20;
/// A thread's first allocations abort if they fail. This covers them and the guard page many times over.
const START_BYTES: usize = 2 << 20;
/// Faults belong to the thread that makes them, and a profiler's ticks to the thread that it samples.
const OWN_SIGNALS: [libc::c_int; 8] = [
    libc::SIGSEGV,
    libc::SIGBUS,
    libc::SIGILL,
    libc::SIGFPE,
    libc::SIGTRAP,
    libc::SIGSYS,
    libc::SIGABRT,
    libc::SIGPROF,
];

pub fn spawn<R: Send + 'static>(work: impl FnOnce() -> R + Send + 'static) -> io::Result<JoinHandle<R>> {
    // glibc takes the thread-local data of the whole process out of the stack that it is asked for.
    let locals: usize = loaded::objects().iter().map(|object| object.thread_local_bytes).sum();
    let stack = openmp_stack_bytes().unwrap_or(0).max(STACK_BYTES).saturating_add(locals);
    if !system::can_map(stack.saturating_add(START_BYTES)) {
        return Err(io::Error::other(format!("there is no room for a stack of {stack} bytes")));
    }
    let thread = Builder::new().name("hsssolve".into()).stack_size(stack);
    without_signals(|| {
        thread.spawn(|| {
            host::become_worker();
            work()
        })
    })
}

/// A host that sets `OMP_STACKSIZE` has routines that need that much, and a callback may be one of them.
fn openmp_stack_bytes() -> Option<usize> {
    let text = std::env::var("OMP_STACKSIZE").ok()?.trim().to_ascii_uppercase();
    let units = [('B', 0), ('K', 10), ('M', 20), ('G', 30)];
    let with_unit = units.into_iter().find_map(|(unit, shift)| Some((text.strip_suffix(unit)?, shift)));
    let (number, shift) = with_unit.unwrap_or((&text, 10));
    number.trim().parse::<usize>().ok()?.checked_mul(1 << shift)
}

/// A thread that is started meanwhile inherits the mask, so the host's signals go to the host's threads.
fn without_signals<R>(start: impl FnOnce() -> R) -> R {
    let [mut blocked, mut old] = [MaybeUninit::<libc::sigset_t>::zeroed(); 2];
    // SAFETY: each set is filled before it is read.
    unsafe {
        libc::sigfillset(blocked.as_mut_ptr());
        for signal in OWN_SIGNALS {
            libc::sigdelset(blocked.as_mut_ptr(), signal);
        }
        libc::pthread_sigmask(libc::SIG_BLOCK, blocked.as_ptr(), old.as_mut_ptr());
        let result = start();
        libc::pthread_sigmask(libc::SIG_SETMASK, old.as_ptr(), std::ptr::null_mut());
        result
    }
}
