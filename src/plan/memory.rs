//! The memory that a factorization will take, from the sizes of its skeletons.

use dense::{Scalar, parallel};
use factor::check::Contraction;
use skeleton::{Block, Form, Interface, Shape};
use tree::BoxKind;

use super::attempt::{Grade, Recursion, Scheme};
use super::sizes::{Sizes, kept_by_inverse};

/// The vectors that the check of a direct factor holds at once.
const DIRECT_CHECK_VECTORS: usize = 6;
/// The vectors that the passes of a coarse factor hold for each right-hand side.
pub const PASS_VECTORS: usize = 4;
/// The rank of `Z W` over that of `T`, which bounds it.
const DIRECT_TRANSFER_SHARE: f64 = 0.5;
const COARSE_TRANSFER_SHARE: f64 = 0.75;
/// The scalars for each row of an HSS matrix, with the low-rank terms that update it.
const HSS_ROW_SCALARS: usize = 2000;
/// The bytes that the allocator and a node's own fields add to each box.
const NODE_BYTES: usize = 400;
/// The most large merges that run at once.
const MERGES_AT_ONCE: usize = 4;

pub fn check_bytes<T>(unknowns: usize) -> usize {
    DIRECT_CHECK_VECTORS * unknowns * size_of::<T>()
}

/// The bytes that some boxes need.
#[derive(Clone, Copy, Default)]
struct Need {
    /// What they add to the memory that is held.
    kept: usize,
    /// What their largest merge holds while it runs.
    merging: usize,
}

impl Need {
    fn add(&mut self, other: Self) {
        self.kept += other.kept;
        self.merging = self.merging.max(other.merging);
    }
}

/// A running estimate, as the kinds of box come in.
pub struct Estimate {
    scheme: Scheme,
    /// Whether each block is freed once its kind is factored.
    frees_blocks: bool,
    /// The bytes that the self-check holds.
    checking: usize,
    /// For each kind, the rank of `S` if the modal form can reach it.
    modal_ranks: Vec<Option<usize>>,
    /// If the boxes of each kind share a basis where they can, as they do with smooth coefficients.
    if_smooth: Need,
    if_rough: Need,
}

impl Estimate {
    pub fn new<T>(unknowns: usize, scheme: Scheme, on_grid: bool) -> Self {
        Self {
            scheme,
            frees_blocks: on_grid && scheme.recursion != Recursion::Pivoted,
            checking: match scheme.grade {
                Grade::Direct => check_bytes::<T>(unknowns),
                Grade::Coarse => PASS_VECTORS * Contraction::<f64>::PROBES * size_of::<f64>() * unknowns,
            },
            modal_ranks: vec![],
            if_smooth: Need::default(),
            if_rough: Need::default(),
        }
    }

    /// Counts the next kind, of which `copies` boxes are factored.
    pub fn add<T: Scalar>(&mut self, kind: &BoxKind, shape: &Shape<T>, block: &Block<T>, copies: usize) {
        let with_own_bases = self.with_own_bases(shape, block, copies);
        let halves = kind.split.as_ref().map(|split| split.halves.map(|half| self.modal_ranks[half]));
        let modes = halves.and_then(|[first, second]| Some(first? + second?));
        self.if_rough.add(with_own_bases);
        self.if_smooth.add(modes.map_or(with_own_bases, |modes| self.modal(shape, block, copies, modes)));
        // A shared basis has about a third more columns than one box needs.
        let weights = block.weights.as_ref().filter(|_| kind.split.is_none() || modes.is_some());
        self.modal_ranks.push(weights.map(|weights| 4 * weights.modes / 3));
    }

    /// Counts one box that is never modal, and that no later kind rests on.
    pub fn add_single<T: Scalar>(&mut self, shape: &Shape<T>, block: &Block<T>) {
        let need = self.with_own_bases(shape, block, 1);
        self.if_rough.add(need);
        self.if_smooth.add(need);
    }

    fn with_own_bases<T: Scalar>(&self, shape: &Shape<T>, block: &Block<T>, copies: usize) -> Need {
        let freed = if self.frees_blocks { block.bytes() } else { 0 };
        Need {
            kept: (copies * node_bytes(shape, block, self.scheme)).saturating_sub(freed),
            merging: copies.min(1) * merge_bytes(shape, block, self.scheme.recursion),
        }
    }

    /// For halves with that many `modes` in all. What the boxes share takes the place of the block.
    fn modal<T: Scalar>(&self, shape: &Shape<T>, block: &Block<T>, copies: usize, modes: usize) -> Need {
        let ways = self.scheme.ways();
        let inputs = shape.interpolation.inputs;
        let interface = shape.interface.as_ref().map_or(0, Interface::points);
        let bases_and_fields = (inputs + ways * interface) * modes / 2 * size_of::<T>();
        let coupling = block.kernel.bytes() * ways / 3;
        let own = NODE_BYTES + ways * kept_by_inverse(modes as f64) as usize * size_of::<T>();
        Need {
            kept: (bases_and_fields + coupling + copies * own).saturating_sub(block.bytes()),
            merging: 2 * inputs * modes * size_of::<T>(),
        }
    }

    /// The most memory that is held at once. Only with `smooth` coefficients does it count on the modal form.
    pub fn bytes(&self, smooth: bool) -> usize {
        let Need { kept, merging } = if smooth { self.if_smooth } else { self.if_rough };
        // The merges are over when the self-check starts.
        kept + (parallel::threads().min(MERGES_AT_ONCE) * merging).max(self.checking)
    }
}

/// What the factor keeps for one box. Only the rank of `Z W` is a guess.
pub fn node_bytes<T: Scalar>(shape: &Shape<T>, block: &Block<T>, scheme: Scheme) -> usize {
    let outward = &shape.interpolation;
    let interface = shape.interface.as_ref().map_or(0, Interface::points);
    if scheme.recursion == Recursion::Pivoted {
        // A stage has four times the blocks of another node.
        let pivots = outward.dropped.len();
        let scalars = pivots * (pivots + 4 * outward.outputs()) + interface * outward.inputs / 2;
        return 4 * NODE_BYTES + block.kernel.bytes() + scalars * size_of::<T>();
    }
    let transfer_share = match scheme.grade {
        Grade::Direct => DIRECT_TRANSFER_SHARE,
        Grade::Coarse => COARSE_TRANSFER_SHARE,
    };
    let sizes = Sizes {
        inputs: outward.inputs as f64,
        interface: interface as f64,
        outputs: outward.outputs() as f64,
        rank: transfer_share * outward.links().min(interface) as f64,
    };
    let kept = match shape.interface {
        // `Z` takes the room that `G` has.
        Some(_) => sizes.kept(block.form, (block.kernel.bytes() / size_of::<T>()) as f64),
        None => kept_by_inverse(sizes.inputs),
    };
    NODE_BYTES + scheme.ways() * kept as usize * size_of::<T>()
}

/// What one merge holds while it runs.
pub fn merge_bytes<T: Scalar>(shape: &Shape<T>, block: &Block<T>, recursion: Recursion) -> usize {
    let points = shape.interpolation.inputs;
    let square_matrices = match (recursion, block.form) {
        (Recursion::Pivoted, Form::Top) => 5,
        (Recursion::Pivoted, _) => 10,
        (_, Form::Dense | Form::Top) => 4,
        (_, Form::LowRank | Form::Compressed) => 2,
    };
    let mut per_point = square_matrices * points;
    if recursion != Recursion::Pivoted && block.form == Form::Compressed {
        per_point = per_point.min(HSS_ROW_SCALARS);
    }
    points * per_point * size_of::<T>() + 2 * block.kernel.bytes()
}
