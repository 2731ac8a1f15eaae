//! Skeletons on a grid with a translation-invariant kernel, where boxes of one kind share everything.

mod coupling;
mod pilot;
mod policy;
mod proxy;
mod schedule;
mod shapes;
mod weights;

use dense::Scalar;
use rayon::prelude::*;

pub use pilot::Pilot;
pub use policy::{ModeCount, Policy, Weakness};

use super::{Shape, Sink};
use crate::error::Result;
use crate::operator::Table;
use crate::tree::{Grid, Partition};
use proxy::Sampler;
use schedule::Schedule;
use shapes::{Builder, PIECES};

/// Builds each kind of box, with errors of about `threshold` in `K`. `strength` is the largest `|b c / a|`.
/// `known` has the shapes of an earlier call with the same boxes and policy, or is empty. That and `sink` have the
/// kinds of this rank's share.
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
    for kinds in boxes.levels() {
        let builder = |lookup, kind: usize| {
            let (kind, skeletons) = (&boxes.kinds[kind], &skeletons[..]);
            let sampler = Sampler::new(grid, lookup, threshold * policy.slack(kind.area()));
            let sampler = Sampler { bounds_charges: policy.bounds_charges(), ..sampler };
            Builder { boxes, kind, skeletons, sampler, strength, policy, column_norm }
        };
        let numbers = PIECES * kinds.start..PIECES * kinds.end;
        let pieces = table.consult(|lookup| {
            let find = |number: usize| {
                let known = known.get(own.partition_point(|&kind| kind < number / PIECES));
                builder(lookup.clone(), number / PIECES).piece(number % PIECES, known)
            };
            let numbers = numbers.clone().into_par_iter().with_max_len(1);
            numbers.map(|number| schedule.pieces.is_ours(team, number).then(|| find(number))).collect()
        });
        let pieces = schedule.pieces.hand_out(team, numbers, pieces).into_par_iter().chunks(PIECES);
        let (new, parts): (_, Vec<_>) = table.consult(|lookup| {
            let finish = |kind: usize, mut pieces: Vec<_>| {
                let (skeleton, shape, block) = builder(lookup.clone(), kind)
                    .finish(std::array::from_fn(|i| Option::take(&mut pieces[i])));
                (skeleton, (shape, block))
            };
            let kinds = kinds.clone().into_par_iter().zip(pieces);
            kinds
                .map(|(kind, pieces)| {
                    schedule.shapes.is_ours(team, kind).then(|| finish(kind, pieces)).unzip()
                })
                .unzip()
        });
        skeletons.extend(schedule.skeletons.hand_out(team, kinds.clone(), new));
        for (shape, block) in schedule.shapes.hand_out(team, kinds, parts).into_iter().flatten() {
            sink(shape, block)?;
        }
    }
    Ok(())
}
