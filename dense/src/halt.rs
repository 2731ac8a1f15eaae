//! The two ways in which arithmetic stops early: no memory, or a raised stop flag.
//!
//! Either can happen in any product, so they unwind with a [`Halt`] instead of making every formula
//! return a `Result`. The unwinding skips the panic hook, and so prints nothing.

use std::cell::OnceCell;
use std::panic::resume_unwind;
use std::sync::Arc;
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

thread_local! {
    static STOP: OnceCell<Arc<AtomicBool>> = const { OnceCell::new() };
}

/// Makes every later [`checkpoint`] on this thread look at `stop`.
pub fn watch(stop: Arc<AtomicBool>) {
    STOP.with(|cell| {
        cell.get_or_init(|| stop);
    });
}

/// Unwinds with [`Halt::Stopped`] if this thread's flag is raised.
pub fn checkpoint() {
    if STOP.with(|cell| cell.get().is_some_and(|stop| stop.load(Ordering::Relaxed))) {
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
