//! The blocks of the kinds that a climb has yet to factor. Each is freed after its last use.

use std::sync::{Arc, Mutex, PoisonError};

use dense::Scalar;
use skeleton::Block;

/// A kind's block, and how many classes still need it.
struct Entry<T: Scalar>(Option<Arc<Block<T>>>, usize);

pub struct Waiting<T: Scalar>(Vec<Mutex<Entry<T>>>);

impl<T: Scalar> Waiting<T> {
    /// Takes over the blocks of `kinds`, which has an item for each use.
    pub fn new(blocks: &mut [Block<T>], kinds: impl Iterator<Item = usize>) -> Self {
        let mut counts = vec![0; blocks.len()];
        kinds.for_each(|kind| counts[kind] += 1);
        let entry = |(block, count): (&mut Block<T>, usize)| {
            Entry((count > 0).then(|| Arc::new(block.take())), count)
        };
        Self(blocks.iter_mut().zip(counts).map(entry).map(Mutex::new).collect())
    }

    /// The block of a kind for one of its uses, if it is here.
    pub fn borrow(&self, kind: usize) -> Option<Arc<Block<T>>> {
        let Entry(block, count) = &mut *self.0[kind].lock().unwrap_or_else(PoisonError::into_inner);
        *count -= 1;
        if *count == 0 { block.take() } else { block.clone() }
    }
}
