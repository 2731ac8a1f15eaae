//! Which rank finds which skeleton, and how the results reach those that need them.

use std::ops::Range;

use stream::Stored;
use team::Team;
use tree::{BoxKind, Partition};

use super::shapes::{OUTWARD, PIECES};

/// About the work to finish a kind, over that to find its pieces.
const FINISHING: f64 = 0.25;

/// One sort of thing that is made for each of some numbers.
pub struct Deliveries<'a> {
    team: &'a Team,
    /// The rank that makes each, if any does.
    makers: Vec<Option<usize>>,
    wanted_by: Vec<Vec<usize>>,
}

pub struct Schedule<'a> {
    /// The kinds that this rank has.
    own: &'a [usize],
    /// By kind, and then by piece. They go to the rank that finishes the kind.
    pub pieces: Deliveries<'a>,
    /// By kind. They go to all that work on a parent.
    pub skeletons: Deliveries<'a>,
    /// The shapes and blocks, by kind. They go to the ranks that have such a box.
    pub shapes: Deliveries<'a>,
}

impl<'a> Schedule<'a> {
    /// A kind is finished by a rank that has it. Any other may find a piece, unless the shapes are `known`.
    pub fn new(team: &'a Team, Partition { boxes, users, shares }: &'a Partition, known: bool) -> Self {
        let known = team.space().any(known);
        let (mut finishers, mut finders) = (vec![], vec![None; PIECES * boxes.kinds.len()]);
        let everyone: Vec<usize> = (0..shares.len()).collect();
        let mut loads = vec![0.0; shares.len()];
        for level in boxes.levels() {
            // These kinds are finished while the pieces of the next level are found.
            let mut next = vec![0.0; shares.len()];
            for (kind, users) in boxes.kinds[level.clone()].iter().zip(&users[level.clone()]) {
                finishers.push(assign(
                    &mut next,
                    users,
                    FINISHING * (0..PIECES).filter_map(|piece| work(kind, piece)).sum::<f64>(),
                ));
            }
            let numbers = PIECES * level.start..PIECES * level.end;
            let mut pieces: Vec<_> = numbers
                .filter_map(|number| Some((number, work(&boxes.kinds[number / PIECES], number % PIECES)?)))
                .collect();
            pieces.sort_by(|a, b| b.1.total_cmp(&a.1));
            for (number, work) in pieces {
                let ranks = if known { finishers[number / PIECES].as_slice() } else { &everyone };
                finders[number] = assign(&mut loads, ranks, work);
            }
            loads = next;
        }
        let mut heirs = vec![vec![]; boxes.kinds.len()];
        for ((kind, finders), finisher) in boxes.kinds.iter().zip(finders.chunks(PIECES)).zip(&finishers) {
            for half in kind.split.iter().flat_map(|split| split.halves) {
                heirs[half].extend(finders.iter().flatten().chain(finisher));
            }
        }
        let collectors =
            (0..finders.len()).map(|piece| finishers[piece / PIECES].into_iter().collect()).collect();
        let outward = finders.chunks(PIECES).map(|finders| finders[OUTWARD]).collect();
        Self {
            own: &shares[team.rank()].kinds,
            pieces: Deliveries { team, makers: finders, wanted_by: collectors },
            skeletons: Deliveries { team, makers: outward, wanted_by: heirs },
            shapes: Deliveries { team, makers: finishers, wanted_by: users.clone() },
        }
    }

    /// Where a kind stands among those that this rank has.
    pub fn place(&self, kind: usize) -> usize {
        self.own.partition_point(|&other| other < kind)
    }
}

/// About the work on a piece of a box, if it has that piece. It is cubic in the length of the skeleton.
fn work(kind: &BoxKind, piece: usize) -> Option<f64> {
    let length = if piece == OUTWARD { kind.boundary() } else { kind.size[1 - kind.split.as_ref()?.axis] };
    Some((length as f64).powi(3))
}

/// Gives some `work` to the one of the `ranks` that has least.
fn assign(loads: &mut [f64], ranks: &[usize], work: f64) -> Option<usize> {
    let rank = ranks.iter().copied().min_by(|&a, &b| loads[a].total_cmp(&loads[b]))?;
    loads[rank] += work;
    Some(rank)
}

impl Deliveries<'_> {
    pub fn is_ours(&self, number: usize) -> bool {
        self.makers[number] == Some(self.team.rank())
    }

    /// Sends what this rank has `made` for some `numbers` to the ranks that want it, and fills in what it wants itself.
    pub fn hand_out<M: Stored>(&self, numbers: Range<usize>, made: Vec<Option<M>>) -> Vec<Option<M>> {
        let team = self.team;
        let wants = |rank: usize, number: usize| self.wanted_by[number].contains(&rank);
        let peers = |number: usize| team.others().into_iter().filter(|&rank| wants(rank, number)).collect();
        let sends =
            numbers.clone().zip(&made).filter_map(|(number, value)| Some((value.as_ref()?, peers(number))));
        let sender = |number: usize| {
            self.makers[number].filter(|&rank| rank != team.rank() && wants(team.rank(), number))
        };
        let mut received =
            team.trade(sends, &numbers.clone().filter_map(sender).collect::<Vec<_>>()).into_iter();
        numbers
            .zip(made)
            .map(|(number, value)| value.or_else(|| sender(number).and_then(|_| received.next())))
            .collect()
    }
}
