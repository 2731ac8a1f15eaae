//! Spreading work over the threads of the rayon pool that it is called from. Rayon's global pool is never started.
//!
//! Rayon compiles its scheduler anew for each closure that it is given. So it only ever sees trait objects here, and
//! no other code calls it.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use rayon::iter::ParallelIterator;

use crate::halt::Stop;
use crate::{checkpoint, collect};

/// Multiplications below which a task is not worth handing to another thread.
pub(crate) const GRAIN: usize = 1 << 22;

/// The threads of this pool, or one outside any.
pub fn threads() -> usize {
    rayon::current_thread_index().map_or(1, |_| rayon::current_num_threads())
}

/// Runs two tasks of about `work` multiplications in all, in parallel if they are large enough.
pub fn join<A: Send, B: Send>(
    work: usize,
    a: impl FnOnce() -> A + Send,
    b: impl FnOnce() -> B + Send,
) -> (A, B) {
    let (mut a, mut b) = (Some(a), Some(b));
    let (mut first, mut second) = (None, None);
    both(work, &mut || first = a.take().map(|a| a()), &mut || second = b.take().map(|b| b()));
    first.zip(second).expect("both tasks have run")
}

fn both(work: usize, a: &mut (dyn FnMut() + Send), b: &mut (dyn FnMut() + Send)) {
    if work < GRAIN || rayon::current_thread_index().is_none() {
        a();
        b();
    } else {
        checkpoint();
        let stop = Stop::current();
        // SAFETY: this thread's flag outlives the wait for both tasks.
        rayon::join(|| unsafe { stop.during(a) }, || unsafe { stop.during(b) });
    }
}

/// The result of a task for each item, in their order. Any thread may take any single item, so each should be worth
/// a microsecond or more.
pub fn map<I: Send, R: Send>(items: impl IntoIterator<Item = I>, task: impl Fn(I) -> R + Sync) -> Vec<R> {
    let slots = collect(items.into_iter().map(|item| Mutex::new((Some(item), None))));
    each_number(0..slots.len(), &|number| {
        let (item, result) = &mut *slots[number].lock().unwrap_or_else(PoisonError::into_inner);
        *result = item.take().map(&task);
    });
    let result = |slot: Mutex<(_, Option<R>)>| slot.into_inner().ok().and_then(|(_, result)| result);
    collect(slots.into_iter().map(|slot| result(slot).expect("every task has run")))
}

/// The same for a task that may fail. Those that have not started by then are skipped.
pub fn try_map<I: Send, R: Send, E: Send>(
    items: impl IntoIterator<Item = I>,
    task: impl Fn(I) -> Result<R, E> + Sync,
) -> Result<Vec<R>, E> {
    let failed = AtomicBool::new(false);
    let outcomes = map(items, |item| {
        (!failed.load(Relaxed)).then(|| task(item).inspect_err(|_| failed.store(true, Relaxed)))
    });
    outcomes.into_iter().flatten().collect()
}

fn each_number(numbers: Range<usize>, task: &(dyn Fn(usize) + Sync)) {
    match halves(numbers) {
        (first, Some(second)) => {
            both(GRAIN, &mut || each_number(first.clone(), task), &mut || each_number(second.clone(), task))
        }
        (few, None) => few.for_each(task),
    }
}

/// Gives `task` the numbered items in runs, about one for each thread. It suits items of equal cost that need work
/// space, which then serves a whole run.
pub fn in_runs<I: Send>(
    items: impl IntoIterator<Item = I>,
    task: impl Fn(&mut dyn Iterator<Item = (usize, I)>) + Sync,
) {
    let slots = collect(items.into_iter().map(|item| Mutex::new(Some(item))));
    each_run(slots.len(), &|run| {
        task(&mut run.filter_map(|number| Some((number, slots[number].lock().ok()?.take()?))));
    });
}

fn each_run(count: usize, task: &(dyn Fn(Range<usize>) + Sync)) {
    let stop = Stop::current();
    // SAFETY: this thread's flag outlives the wait for all runs.
    let watched = |run: Range<usize>| unsafe { stop.during(&mut || task(run.clone())) };
    match threads() {
        1 => task(0..count),
        _ => rayon::iter::split(0..count, halves).for_each(watched),
    }
}

fn halves(numbers: Range<usize>) -> (Range<usize>, Option<Range<usize>>) {
    let middle = numbers.start + numbers.len() / 2;
    if numbers.len() < 2 { (numbers, None) } else { (numbers.start..middle, Some(middle..numbers.end)) }
}
