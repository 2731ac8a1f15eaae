//! How the ranks fail together.
//!
//! Every step that they take together starts with a roll call, in which each says what it is about to do. A rank
//! that fails leaves its work, and answers the next roll call with its error. All then unwind with that error to the
//! [`Team::settle`] that they are in.

use std::panic::{AssertUnwindSafe, catch_unwind};

use bytemuck::{Pod, bytes_of, cast_slice, cast_slice_mut};
use runtime::error::{Error, Kind, Result, error};

use super::Team;
use super::link::Link;

/// The most bytes of a cause that the other ranks are told.
const LONGEST_TEXT: usize = 1024;

impl Team {
    /// Runs `work`, and gives all ranks the same error if it fails or unwinds on any. All ranks must reach this call.
    pub fn settle<R>(&self, work: impl FnOnce() -> Result<R>) -> Result<R> {
        let Some(link) = self.line() else { return work() };
        let result =
            catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| Err(Error::from_unwind(payload)));
        link.conclude(result.as_ref().err()).map_or(result, Err)
    }

    /// The same where some rank may have failed before it got here.
    pub fn together<R>(&self, work: impl FnOnce() -> Result<R>) -> Result<R> {
        self.wait();
        self.settle(work)
    }

    /// Unwinds unless all ranks are well.
    pub fn wait(&self) {
        self.agree(|| "a pause".into());
    }

    /// Unwinds unless all ranks are well, and say the same of `what` they do.
    pub fn agree(&self, what: impl FnOnce() -> String) {
        if let Some(link) = self.line() {
            link.announce(0, &what());
        }
    }

    /// Unwinds unless the array of that `name` has the same values on all ranks.
    pub fn agree_on_array<'a, V: Pod>(&self, name: &str, columns: impl IntoIterator<Item = &'a [V]>) {
        self.agree(|| {
            let mut hasher = crc32fast::Hasher::new();
            columns.into_iter().for_each(|values| hasher.update(cast_slice(values)));
            format!("{name} with the checksum {:08x}", hasher.finalize())
        });
    }
}

impl Link {
    /// Tells the others how this rank's work has ended. Returns the failure that all then know of, if any.
    fn conclude(&self, failure: Option<&Error>) -> Option<Error> {
        let (status, text) = match failure {
            None => (0, "the end of the call"),
            Some(error) => (error.kind as u32, &error.message[..]),
        };
        drop(catch_unwind(AssertUnwindSafe(|| self.announce(status, text))));
        self.failure().take()
    }

    /// A roll call from any thread.
    fn announce(&self, status: u32, text: &str) {
        self.on_caller(&mut || self.roll_call(status, text));
    }

    /// Says `text`, which is an error's cause unless `status` is zero. It unwinds unless all are well and say the same.
    pub fn roll_call(&self, status: u32, text: &str) {
        let known = self.failure().clone();
        if let Some(error) = known {
            error.unwind();
        }
        let (ours, mut all) = ([status, crc32fast::hash(text.as_bytes())], vec![[0u32; 2]; self.size]);
        self.gather(bytes_of(&ours), cast_slice_mut(&mut all));
        let failed = all.iter().position(|[status, _]| *status != 0);
        let error = match (failed, all.iter().position(|answer| *answer != all[0])) {
            (None, None) => return,
            (Some(_), None) => Error { kind: Kind::ALL[status as usize - 1], message: text.into() },
            (Some(rank), Some(_)) => Error {
                kind: Kind::ALL[all[rank][0] as usize - 1],
                message: format!("on rank {rank}: {}", self.texts(text)[rank]),
            },
            (None, Some(rank)) => {
                let texts = self.texts(text);
                error!(
                    Argument,
                    "the ranks differ: rank 0 has {}, but rank {rank} has {}", texts[0], texts[rank]
                )
            }
        };
        self.fail(error)
    }

    fn texts(&self, text: &str) -> Vec<String> {
        let (mut ours, mut all) = (text.as_bytes().to_vec(), vec![0; LONGEST_TEXT * self.size]);
        ours.resize(LONGEST_TEXT, 0);
        self.gather(&ours, &mut all);
        all.chunks(LONGEST_TEXT)
            .map(|text| String::from_utf8_lossy(text).trim_end_matches('\0').into())
            .collect()
    }
}
