//! The line to the other ranks. It is used on the calling thread only, so MPI needs no more than
//! `MPI_THREAD_FUNNELED`.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use runtime::Caller;
use runtime::error::{Error, error};

/// The most bytes in one message. MPI counts them in an `int`.
const LONGEST: usize = if cfg!(test) { 1000 } else { 1 << 30 };

/// One message, as `hss_piece` in `hsssolve_transport.h`.
#[repr(C)]
pub struct Piece {
    pub data: *mut u8,
    pub bytes: i32,
    pub peer: i32,
    /// 1 to send, and 0 to receive.
    pub sends: i32,
    /// For the transport's own use.
    request: u64,
}

/// What carries the bytes. Both calls return 0, or the code of a failure.
pub trait Transport: Send + Sync {
    /// Fills `all` with what each rank gives as `ours`.
    fn gather(&self, ours: &[u8], all: &mut [u8]) -> i32;

    /// Starts all pieces and waits for them. Those from one rank to another arrive in their order.
    ///
    /// # Safety
    /// Each piece has its bytes, and nothing else uses those that are received.
    unsafe fn exchange(&self, pieces: &mut [Piece]) -> i32;
}

pub(super) struct Link {
    transport: Box<dyn Transport>,
    pub rank: usize,
    pub size: usize,
    caller: Mutex<Option<Caller>>,
    /// A failure that all ranks know of, while they unwind.
    failure: Mutex<Option<Error>>,
    /// The link that carries this one's messages for a while.
    host: Mutex<Option<Arc<Link>>>,
    messages: AtomicUsize,
    bytes: AtomicUsize,
}

impl Link {
    pub fn new(transport: Box<dyn Transport>, rank: usize, size: usize) -> Self {
        let (caller, failure, host, messages, bytes) = Default::default();
        Self { transport, rank, size, caller, failure, host, messages, bytes }
    }

    pub fn traffic(&self) -> [usize; 2] {
        [&self.messages, &self.bytes].map(|count| count.load(Relaxed))
    }

    pub fn failure(&self) -> MutexGuard<'_, Option<Error>> {
        self.failure.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn host(&self) -> MutexGuard<'_, Option<Arc<Link>>> {
        self.host.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Unwinds with an error that all ranks know of.
    pub fn fail(&self, error: Error) -> ! {
        *self.failure() = Some(error.clone());
        error.unwind()
    }

    pub fn route(&self, caller: Caller) {
        *self.caller.lock().unwrap_or_else(PoisonError::into_inner) = Some(caller);
    }

    pub fn caller(&self) -> Caller {
        let caller = self.caller.lock().unwrap_or_else(PoisonError::into_inner).clone();
        caller.expect("the job is admitted")
    }

    /// Runs `task` where the transport may be used.
    pub fn on_caller(&self, task: &mut (dyn FnMut() + Send)) {
        if runtime::is_worker() { self.caller().run_beside(task, || ()).0 } else { task() }
    }

    /// It counts as the messages of recursive doubling.
    pub fn gather(&self, ours: &[u8], all: &mut [u8]) {
        self.count(self.size.next_power_of_two().ilog2() as usize, all.len() - ours.len());
        self.check(self.transport.gather(ours, all));
    }

    /// Cuts messages to and from other ranks into pieces, lets `ready` have its say, and carries them.
    pub fn exchange(
        &self,
        sends: &[(usize, &[u8])],
        receives: &mut [(usize, &mut [u8])],
        ready: impl FnOnce(),
    ) {
        let incoming = receives.iter_mut().map(|(peer, bytes)| (*peer, bytes.as_mut_ptr(), bytes.len(), 0));
        let outgoing = sends.iter().map(|(peer, bytes)| (*peer, bytes.as_ptr().cast_mut(), bytes.len(), 1));
        let mut pieces = dense::collect(incoming.chain(outgoing).flat_map(|(peer, data, length, sends)| {
            (0..length).step_by(LONGEST).map(move |start| {
                let bytes = LONGEST.min(length - start) as i32;
                Piece { data: data.wrapping_add(start), bytes, peer: peer as i32, sends, request: 0 }
            })
        }));
        ready();
        pieces.iter().filter(|piece| piece.sends == 1).for_each(|piece| self.count(1, piece.bytes as usize));
        // SAFETY: the pieces lie within slices that stay borrowed.
        self.check(unsafe { self.transport.exchange(&mut pieces) });
    }

    fn count(&self, messages: usize, bytes: usize) {
        self.messages.fetch_add(messages, Relaxed);
        self.bytes.fetch_add(bytes, Relaxed);
    }

    /// Once MPI itself fails, there is no way to tell the others.
    fn check(&self, code: i32) {
        if code != 0 {
            self.fail(error!(Io, "MPI failed on rank {} with the error code {code}", self.rank));
        }
    }
}
