//! Skeletons on a grid with a translation-invariant kernel, where boxes of one kind share everything.

mod coupling;
mod heights;
mod pilot;
mod policy;
mod proxy;
mod ranks;
mod shapes;
mod sites;
mod weights;

use dense::{Scalar, parallel};

pub use pilot::Pilot;
pub use policy::{ModeCount, Policy, Weakness};
pub use weights::least_mode;

use operator::Table;
use runtime::error::Result;
use tree::Partition;

use super::{Shape, Sink};
use proxy::Sampler;
use ranks::Schedule;
use shapes::{Builder, OUTWARD, PIECES, Piece};

/// How fine the skeletons are to be.
#[derive(Clone, Copy)]
pub struct Accuracy {
    /// The error allowed in `K`.
    pub threshold: f64,
    /// The largest `|b c / a|`.
    pub strength: f64,
}

/// Builds each kind of box, and gives it to `sink` once for each of its `storeys`. `known` has the shapes that an earlier
/// call with the same boxes and policy gave, or is empty.
#[inline(never)]
pub fn skeletonize<T: Scalar>(
    partition: &Partition,
    storeys: &[Vec<usize>],
    table: &Table<T>,
    Accuracy { threshold, strength }: Accuracy,
    policy: &dyn Policy,
    known: &[Shape<T>],
    sink: Sink<T>,
) -> Result<()> {
    let boxes = &partition.boxes;
    let schedule = Schedule::new(table.slab.team(), partition, !known.is_empty());
    let mut skeletons = vec![];
    // A level needs only the outward skeletons of the one below, so that is finished meanwhile.
    let mut below = 0..0;
    let mut pieces = vec![];
    for kinds in boxes.levels().into_iter().chain(std::iter::once(0..0)) {
        let numbers = PIECES * kinds.start..PIECES * kinds.end;
        let (found, finished) = table.consult(|lookup| {
            let builder = |kind: usize| {
                let kind = &boxes.kinds[kind];
                let sampler = Sampler::new(lookup.clone(), kind, threshold * policy.slack(kind.area()));
                let sampler = Sampler { bounds_charges: policy.bounds_charges(), ..sampler };
                Builder { boxes, kind, skeletons: &skeletons, sampler, strength, policy }
            };
            let find = |number: usize| {
                let (kind, piece) = (number / PIECES, number % PIECES);
                let place = || storeys[..schedule.place(kind)].iter().map(Vec::len).sum::<usize>();
                schedule.pieces.is_ours(number).then(|| builder(kind).piece(piece, known.get(place())))
            };
            let finish = |(kind, pieces): (usize, &mut [Option<Piece<T>>])| {
                schedule
                    .shapes
                    .is_ours(kind)
                    .then(|| builder(kind).finish(std::array::from_fn(|i| pieces[i].take()), &storeys[kind]))
            };
            dense::join(
                usize::MAX,
                || parallel::map(numbers.clone(), find),
                || parallel::map(below.clone().zip(pieces.chunks_mut(PIECES)), finish),
            )
        });
        let outward = found.chunks(PIECES).map(|pieces| pieces[OUTWARD].as_ref().map(Piece::skeleton));
        skeletons.extend(schedule.skeletons.hand_out(kinds.clone(), outward.collect()));
        pieces = schedule.pieces.hand_out(numbers, found);
        for (shape, blocks) in schedule.shapes.hand_out(below, finished).into_iter().flatten() {
            std::iter::repeat_n(shape, blocks.len())
                .zip(blocks)
                .try_for_each(|(shape, block)| sink(shape, block))?;
        }
        below = kinds;
    }
    Ok(())
}
