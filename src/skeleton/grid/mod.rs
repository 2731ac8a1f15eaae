//! Skeletons on a grid with a translation-invariant kernel, where boxes of one kind share everything.

mod coupling;
mod pilot;
mod policy;
mod proxy;
mod schedule;
mod shapes;
mod weights;

use dense::{Scalar, parallel};

pub use pilot::Pilot;
pub use policy::{ModeCount, Policy, Weakness};

use operator::Table;
use runtime::error::Result;
use tree::{Grid, Partition};

use super::{Shape, Sink};
use proxy::Sampler;
use schedule::Schedule;
use shapes::{Builder, OUTWARD, PIECES, Piece};

/// Builds each kind of box, with errors of about `threshold` in `K`. `strength` is the largest `|b c / a|`.
/// `known` has the shapes of an earlier call with the same boxes and policy, or is empty. That and `sink` have the
/// kinds of this rank's share.
#[inline(never)]
pub fn skeletonize<T: Scalar>(
    grid: &Grid,
    partition: &Partition,
    table: &Table<T>,
    [threshold, strength]: [f64; 2],
    policy: &dyn Policy,
    known: &[Shape<T>],
    sink: Sink<T>,
) -> Result<()> {
    let (boxes, team, column_norm) = (&partition.boxes, &table.team, table.column_norm());
    let (own, schedule) =
        (&partition.shares[team.rank()].kinds, Schedule::new(partition, team.any(!known.is_empty())));
    let mut skeletons = vec![];
    // A level needs only the outward skeletons of the one below, so that is finished meanwhile.
    let (mut below, mut pieces) = (0..0, vec![]);
    for kinds in boxes.levels().into_iter().chain(std::iter::once(0..0)) {
        let numbers = PIECES * kinds.start..PIECES * kinds.end;
        let (found, finished): (Vec<_>, Vec<_>) = table.consult(|lookup| {
            let builder = |kind: usize| {
                let (kind, skeletons) = (&boxes.kinds[kind], &skeletons[..]);
                let sampler = Sampler::new(grid, lookup.clone(), threshold * policy.slack(kind.area()));
                let sampler = Sampler { bounds_charges: policy.bounds_charges(), ..sampler };
                Builder { boxes, kind, skeletons, sampler, strength, policy, column_norm }
            };
            let find = |number: usize| {
                let known = known.get(own.partition_point(|&kind| kind < number / PIECES));
                schedule
                    .pieces
                    .is_ours(team, number)
                    .then(|| builder(number / PIECES).piece(number % PIECES, known))
            };
            let finish = |(kind, pieces): (usize, &mut [Option<Piece<T>>])| {
                schedule
                    .shapes
                    .is_ours(team, kind)
                    .then(|| builder(kind).finish(std::array::from_fn(|i| pieces[i].take())))
            };
            dense::join(
                usize::MAX,
                || parallel::map(numbers.clone(), find),
                || parallel::map(below.clone().zip(pieces.chunks_mut(PIECES)), finish),
            )
        });
        let outward = found.chunks(PIECES).map(|pieces| pieces[OUTWARD].as_ref().map(Piece::skeleton));
        skeletons.extend(schedule.skeletons.hand_out(team, kinds.clone(), outward.collect()));
        pieces = schedule.pieces.hand_out(team, numbers, found);
        for (shape, block) in schedule.shapes.hand_out(team, below, finished).into_iter().flatten() {
            sink(shape, block)?;
        }
        below = kinds;
    }
    Ok(())
}
