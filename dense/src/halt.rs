//! The two ways in which arithmetic stops early: no memory, or a raised stop flag.
//!
//! Either can happen in any product, so they unwind with a [`Halt`] instead of making every formula
//! return a `Result`. The unwinding skips the panic hook, and so prints nothing.

use std::cell::Cell;
use std::panic::resume_unwind;
use std::sync::atomic::{AtomicBool, Ordering};

use bytemuck::Zeroable;

/// The payload of an early stop, for `catch_unwind`.
#[derive(Debug)]
pub enum Halt {
    /// The allocator refused this many bytes.
    OutOfMemory(usize),
    /// The flag given to [`watch`] was raised.
    Stopped,
}

/// The flag of the call that a thread is working for, or null.
#[derive(Clone, Copy)]
pub(crate) struct Stop(*const AtomicBool);

// SAFETY: it stands for a shared reference to an atomic.
unsafe impl Sync for Stop {}

thread_local! {
    static STOP: Cell<Stop> = const { Cell::new(Stop(std::ptr::null())) };
}

impl Stop {
    pub fn current() -> Self {
        STOP.get()
    }

    /// Makes it this thread's flag while `work` runs. A thread that waits for one call may take a task of another.
    ///
    /// # Safety
    /// The flag must outlive `work`.
    pub unsafe fn during(&self, work: &mut dyn FnMut()) {
        struct Restore(Stop);
        impl Drop for Restore {
            fn drop(&mut self) {
                STOP.set(self.0);
            }
        }
        let _outer = Restore(STOP.replace(*self));
        work();
    }
}

/// Runs `work`, and makes every [`checkpoint`] in it look at `stop`, on whichever thread it is reached.
pub fn watch(stop: &AtomicBool, work: &mut dyn FnMut()) {
    // SAFETY: the flag stays borrowed.
    unsafe { Stop(stop).during(work) }
}

/// Unwinds with [`Halt::Stopped`] if the flag of this call is raised.
pub fn checkpoint() {
    // SAFETY: a thread has a flag only while that is alive.
    if unsafe { STOP.get().0.as_ref() }.is_some_and(|stop| stop.load(Ordering::Relaxed)) {
        resume_unwind(Box::new(Halt::Stopped));
    }
}

#[cold]
fn out_of_memory(bytes: usize) -> ! {
    resume_unwind(Box::new(Halt::OutOfMemory(bytes)))
}

/// A vector of zeros. Unwinds with [`Halt::OutOfMemory`] where `vec!` would abort.
pub fn zeros<T: Zeroable>(len: usize) -> Vec<T> {
    let bytes = len.saturating_mul(size_of::<T>());
    let mut values = bytemuck::allocation::try_zeroed_vec(len).unwrap_or_else(|()| out_of_memory(bytes));
    prefer_huge_pages(&mut values);
    values
}

/// An empty vector with room for exactly `len` values. Unwinds as [`zeros`] does.
pub fn room<T>(len: usize) -> Vec<T> {
    let mut values = Vec::new();
    if values.try_reserve_exact(len).is_err() {
        out_of_memory(len.saturating_mul(size_of::<T>()));
    }
    prefer_huge_pages(values.spare_capacity_mut());
    values
}

/// Whether the allocator would grant this many bytes now. Ask before calling code that aborts if it does not.
pub fn has_room(bytes: usize) -> bool {
    let mut trial = Vec::<u8>::new();
    let granted = trial.try_reserve_exact(bytes).is_ok();
    // The compiler would otherwise remove an allocation that nothing uses, and take it to succeed.
    std::hint::black_box(trial);
    granted
}

/// The items in a vector with no room to spare. Unwinds as [`zeros`] does.
pub fn collect<T>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let items = items.into_iter();
    let mut values = room(items.size_hint().0);
    for item in items {
        if values.try_reserve(1).is_err() {
            out_of_memory(2 * size_of_val(&values[..]));
        }
        values.push(item);
    }
    values.shrink_to_fit();
    values
}

/// Page faults cost as much as the arithmetic on a long vector, unless its pages are huge.
#[cfg(target_os = "linux")]
fn prefer_huge_pages<T>(values: &mut [T]) {
    const HUGE_PAGE: usize = 2 << 20;
    let (start, bytes) = (values.as_mut_ptr().cast::<u8>(), size_of_val(values));
    if bytes >= 2 * HUGE_PAGE {
        let skip = start.align_offset(HUGE_PAGE);
        let len = (bytes - skip) / HUGE_PAGE * HUGE_PAGE;
        // SAFETY: the range lies within `values`, and this advice changes no contents.
        unsafe { libc::madvise(start.add(skip).cast(), len, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn prefer_huge_pages<T>(_: &mut [T]) {}
