//! Messages from one rank to another.

use bytemuck::{Pod, bytes_of, bytes_of_mut, cast_slice, cast_slice_mut};
use stream::Stored;

use super::Team;
use super::link::Link;

impl Team {
    /// What each rank gives, one after another. All give as many values.
    pub fn gather<V: Pod>(&self, ours: &[V]) -> Vec<V> {
        let Some(link) = self.line() else { return ours.to_vec() };
        let mut all = dense::zeros(ours.len() * link.size);
        link.gather_all(cast_slice(ours), cast_slice_mut(&mut all));
        all
    }

    /// Sends and receives values, each slice with its peer, which may be this rank. Between two ranks, both list
    /// slices of the same lengths in the same order.
    pub fn exchange<'a, 'b, V: Pod>(
        &self,
        sends: impl IntoIterator<Item = (usize, &'a [V])>,
        receives: impl IntoIterator<Item = (usize, &'b mut [V])>,
    ) {
        let sends = sends.into_iter().map(|(peer, values)| (peer, cast_slice::<V, u8>(values)));
        let receives = receives.into_iter().map(|(peer, values)| (peer, cast_slice_mut::<V, u8>(values)));
        self.exchange_bytes(sends.collect(), receives.collect());
    }

    fn exchange_bytes(&self, sends: Vec<(usize, &[u8])>, receives: Vec<(usize, &mut [u8])>) {
        let (own, sends): (Vec<_>, Vec<_>) = sends.into_iter().partition(|(peer, _)| *peer == self.rank());
        let (room, mut receives): (Vec<_>, Vec<_>) =
            receives.into_iter().partition(|(peer, _)| *peer == self.rank());
        room.into_iter().zip(own).for_each(|((_, to), (_, from))| to.copy_from_slice(from));
        if let Some(link) = self.line() {
            link.on_caller(&mut || link.exchange(&sends, &mut receives, || link.roll_call(0, "an exchange")));
        }
    }

    /// The same for lengths that only the senders know. Returns what the ranks `from` have sent.
    pub fn trade_slices<V: Pod>(&self, sends: &[(usize, &[V])], from: &[usize]) -> Vec<Vec<V>> {
        let lengths: Vec<usize> = sends.iter().map(|(_, values)| values.len()).collect();
        let mut expected = vec![0usize; from.len()];
        self.exchange(
            sends.iter().zip(&lengths).map(|((peer, _), length)| (*peer, bytes_of(length))),
            from.iter().copied().zip(expected.iter_mut().map(bytes_of_mut)),
        );
        let mut received: Vec<Vec<V>> = expected.into_iter().map(dense::zeros).collect();
        self.exchange(
            sends.iter().copied(),
            from.iter().copied().zip(received.iter_mut().map(Vec::as_mut_slice)),
        );
        received
    }

    /// Sends each value to its list of ranks. Returns the values that the ranks `from` have sent.
    pub fn trade<'a, M: Stored + 'a>(
        &self,
        sends: impl IntoIterator<Item = (&'a M, Vec<usize>)>,
        from: &[usize],
    ) -> Vec<M> {
        let wanted = sends.into_iter().filter(|(_, peers)| !peers.is_empty());
        let messages: Vec<_> = wanted.map(|(value, peers)| (stream::encode(value), peers)).collect();
        let received = self.trade_messages(messages, from).into_iter();
        received.map(|bytes| stream::decode(bytes).unwrap_or_else(|error| error.unwind())).collect()
    }

    fn trade_messages(&self, messages: Vec<(Vec<u8>, Vec<usize>)>, from: &[usize]) -> Vec<Vec<u8>> {
        let sends = messages.iter().flat_map(|(bytes, peers)| peers.iter().map(|&peer| (peer, &bytes[..])));
        self.trade_slices(&sends.collect::<Vec<_>>(), from)
    }

    /// Gives all ranks what the first one makes.
    pub fn broadcast<M: Stored>(&self, first: Option<M>) -> M {
        let from = if first.is_some() { &[][..] } else { &[0] };
        let received = self.trade(first.iter().map(|value| (value, self.others())), from);
        first.into_iter().chain(received).next().expect("the first rank has a value")
    }
}

impl Link {
    fn gather_all(&self, ours: &[u8], all: &mut [u8]) {
        self.on_caller(&mut || {
            self.roll_call(0, &format!("{} bytes for all", ours.len()));
            self.gather(ours, all);
        });
    }
}
