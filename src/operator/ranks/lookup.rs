//! Blocks of `K` from a [`Table`] that is spread over the ranks.
//!
//! Unless the kernel is built in, a worker asks its own calling thread for the values that other ranks hold.
//! That thread is idle otherwise, so it meets those of all ranks in rounds, and answers their queries while its
//! workers go on.

use std::ops::{Deref, Range};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, SyncSender, channel, sync_channel};
use std::time::Duration;

use dense::{Matrix, Scalar};
use runtime::error::error;

use crate::{Lines, Table};

/// The most entries in one query. Its answer then stays in the cache.
const ENTRIES: usize = 1 << 18;
/// The pause between rounds doubles while nothing is asked.
const SHORTEST_PAUSE: Duration = Duration::from_micros(250);
const LONGEST_PAUSE: Duration = Duration::from_millis(2);

#[derive(Clone)]
pub struct Lookup<'a, T> {
    table: &'a Table<T>,
    /// `None` if this rank needs no other.
    queries: Option<Sender<Query<T>>>,
}

struct Query<T> {
    /// The count of the rows, their places, and those of the columns.
    places: Vec<isize>,
    /// For the entries that each other rank holds, by columns.
    reply: SyncSender<Vec<Vec<T>>>,
}

impl<T> Deref for Lookup<'_, T> {
    type Target = Table<T>;

    fn deref(&self) -> &Table<T> {
        self.table
    }
}

impl<T: Scalar> Table<T> {
    /// Lets `work` look values up on any of its threads. It may neither call back nor reach the other ranks in any
    /// other way. This returns when all ranks are done, and have dropped every copy of the lookup.
    pub fn consult<'a, R>(&'a self, work: impl FnOnce(&Lookup<'a, T>) -> R) -> R {
        if self.slab.is_whole() || self.slab.formula.is_some() {
            return work(&Lookup { table: self, queries: None });
        }
        let (sender, queries) = channel();
        self.slab
            .team
            .run_beside(|| self.serve(queries), || work(&Lookup { table: self, queries: Some(sender) }))
    }

    #[inline(never)]
    fn serve(&self, queries: Receiver<Query<T>>) {
        const IDLE: u8 = 0;
        const ASKING: u8 = 1;
        const DONE: u8 = 2;
        let team = &self.slab.team;
        let others = team.others();
        let mut pause = SHORTEST_PAUSE;
        loop {
            let (state, query) = match queries.recv_timeout(pause) {
                Ok(query) => (ASKING, Some(query)),
                Err(RecvTimeoutError::Timeout) => (IDLE, None),
                Err(RecvTimeoutError::Disconnected) => (DONE, None),
            };
            let states = team.gather(&[state]);
            if states.iter().all(|&state| state == DONE) {
                return;
            }
            pause = (2 * pause).min(LONGEST_PAUSE);
            if !states.contains(&ASKING) {
                continue;
            }
            pause = SHORTEST_PAUSE;
            let askers: Vec<usize> = others.iter().copied().filter(|&rank| states[rank] == ASKING).collect();
            let asked = query.iter().flat_map(|query| others.iter().map(|&rank| (rank, &query.places[..])));
            let wanted = team.trade_slices(&asked.collect::<Vec<_>>(), &askers);
            let answers: Vec<Vec<T>> = wanted.iter().map(|places| self.answer(places)).collect();
            let answers: Vec<_> = askers.iter().copied().zip(answers.iter().map(Vec::as_slice)).collect();
            let replies = team.trade_slices(&answers, if query.is_some() { &others } else { &[] });
            query.into_iter().zip([replies]).for_each(|(query, replies)| drop(query.reply.send(replies)));
        }
    }

    /// The entries of a query that this rank holds.
    fn answer(&self, places: &[isize]) -> Vec<T> {
        let (rows, cols) = places[1..].split_at(places[0] as usize);
        let start = self.slab.range().start;
        let (held, mut values) = (self.values.as_slice(), dense::room(rows.len() * cols.len()));
        for col in cols {
            values.extend(
                rows.iter().filter_map(|row| held.get(self.places.index(row - col).wrapping_sub(start))),
            );
        }
        values
    }
}

impl<T: Scalar> Lookup<'_, T> {
    pub fn asks_others(&self) -> bool {
        self.queries.is_some()
    }

    /// Shows each column of the block of `K` between some unknowns in turn, with its number.
    pub fn between(&self, rows: &Lines, cols: &Lines, mut visit: impl FnMut(usize, &[T])) {
        let middle = self.omitted.len() / 2;
        self.columns(&rows.places, &cols.places, &mut |j, column| {
            if !self.omitted.is_empty() {
                for (value, row) in column.iter_mut().zip(&rows.places) {
                    if let Some(&weight) = self.omitted.get(middle.wrapping_add_signed(row - cols.places[j]))
                    {
                        *value -= weight;
                    }
                }
            }
            if let Some(image) = &self.image {
                for (value, row) in column.iter_mut().zip(&rows.mirrored) {
                    *value += image.values.as_slice()[image.places.index(row - cols.mirrored[j])];
                }
            }
            visit(j, column);
        });
    }

    /// The table's own values for targets and sources at these places.
    pub fn block(&self, rows: &[isize], cols: &[isize]) -> Matrix<T> {
        let mut values = dense::room(rows.len() * cols.len());
        self.columns(rows, cols, &mut |_, column| values.extend_from_slice(column));
        Matrix::from_vec(rows.len(), cols.len(), values)
    }

    /// Shows each column of that block in turn, with its number.
    #[inline(never)]
    pub(crate) fn columns(&self, rows: &[isize], cols: &[isize], visit: &mut dyn FnMut(usize, &mut [T])) {
        match (&self.slab.formula, self.queries.as_ref().filter(|_| !rows.is_empty())) {
            (Some(formula), _) => {
                let [targets, sources] = [rows, cols]
                    .map(|places| dense::collect(places.iter().map(|&place| self.places.offset(place))));
                formula.columns(&targets, &sources, visit);
            }
            (_, Some(queries)) => self.fetched_columns(queries, rows, cols, visit),
            _ => {
                let (held, places) = (self.values.as_slice(), self.places);
                let mut column = dense::zeros(rows.len());
                for (j, col) in cols.iter().enumerate() {
                    column
                        .iter_mut()
                        .zip(rows)
                        .for_each(|(value, row)| *value = held[places.index(row - col)]);
                    visit(j, &mut column);
                }
            }
        }
    }

    fn fetched_columns(
        &self,
        queries: &Sender<Query<T>>,
        rows: &[isize],
        cols: &[isize],
        visit: &mut dyn FnMut(usize, &mut [T]),
    ) {
        let (held, mut column) = (self.values.as_slice(), dense::zeros(rows.len()));
        let rank = self.slab.team.rank();
        let start = self.slab.range().start;
        let width = ENTRIES.div_ceil(rows.len());
        let mut asked = cols.chunks(width).map(|cols| ask(queries, rows, cols)).peekable();
        for (part, cols) in cols.chunks(width).enumerate() {
            // The next answer is on its way while this one is used.
            let (reply, _) = (asked.next(), asked.peek());
            // If the calling thread has stopped serving, it has the cause.
            let replies = reply.and_then(|reply| reply.recv().ok());
            let replies =
                replies.unwrap_or_else(|| error!(Internal, "the table is no longer served").unwind());
            let mut streams: Vec<_> = replies.iter().map(|values| values.iter()).collect();
            // The next entry is mostly in the same slab as the last.
            let (mut slab, mut stream): (Range<usize>, _) = (0..0, 0);
            for (j, col) in cols.iter().enumerate() {
                for (value, index) in
                    column.iter_mut().zip(rows.iter().map(|row| self.places.index(row - col)))
                {
                    *value = *held.get(index.wrapping_sub(start)).unwrap_or_else(|| {
                        if !slab.contains(&index) {
                            let owner = self.slab.team.owner(self.slab.count, index);
                            (slab, stream) = (self.slab.of_rank(owner), owner - usize::from(owner > rank));
                        }
                        streams[stream].next().expect("its owner has sent the entry")
                    });
                }
                visit(part * width + j, &mut column);
            }
        }
    }
}

fn ask<T>(queries: &Sender<Query<T>>, rows: &[isize], cols: &[isize]) -> Receiver<Vec<Vec<T>>> {
    let (reply, replies) = sync_channel(1);
    drop(queries.send(Query { places: [&[rows.len() as isize], rows, cols].concat(), reply }));
    replies
}
