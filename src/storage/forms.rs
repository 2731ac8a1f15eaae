//! Each form of a node. It is checked against its box as it is read.

use std::sync::Arc;

use dense::{Lu, Matrix, Scalar, Square};
use factor::forms::modal::{Coupling, Modes};
use factor::forms::{
    BothWays, DenseMerge, KernelBlock, Leaf, LowRankMerge, ModalMerge, Node, Siblings, Stage,
};
use hss1d::{Body, Hss};
use runtime::error::{Result, error};
use skeleton::{Interface, Shape};
use stream::{Reader, Stored, Writer, fits};

/// The numbers of what follows a node's square matrix.
const NOTHING: usize = 0;
const RESPONSES: usize = 1;
const TRANSFER: usize = 2;
const STAGE: usize = 3;
const MODES: usize = 4;
const DIAGONAL: usize = 5;

/// A node as it lies in the file: a square matrix, and what follows it.
pub struct Record<T: Scalar>(Hss<T>, Rest<T>);

enum Rest<T: Scalar> {
    Nothing,
    Responses(BothWays<[Matrix<T>; 2]>),
    Transfer(BothWays<[Matrix<T>; 2]>),
    /// Without its siblings, of which `U P` stands beside it.
    Stage(Box<Stage<T>>, Option<[Matrix<T>; 2]>),
    /// Only the first node of a modal kind has them.
    Modes(Arc<Modes<T>>),
    Diagonal(Vec<T>),
}

impl<T: Scalar> Record<T> {
    pub fn is_stage(&self) -> bool {
        matches!(self.1, Rest::Stage(..))
    }

    pub fn read(reader: &mut Reader) -> Result<Self> {
        let square = reader.get()?;
        let rest = match reader.get()? {
            NOTHING if reader.get::<usize>()? == 0 => Rest::Nothing,
            RESPONSES => Rest::Responses(reader.get()?),
            TRANSFER => Rest::Transfer(reader.get()?),
            STAGE => {
                let ([equations, unknowns], pivots, effects) =
                    (reader.get()?, Lu(reader.get()?), reader.get()?);
                let stage = Stage { equations, unknowns, pivots, effects, siblings: None };
                Rest::Stage(Box::new(stage), reader.get()?)
            }
            DIAGONAL if reader.version >= 2 => Rest::Diagonal(reader.array()?),
            MODES => Rest::Modes(Arc::new(reader.get()?)),
            _ => return Err(error!(Format, "the file is damaged: a node has an unknown form")),
        };
        Ok(Self(square, rest))
    }
}

/// What a node must fit.
pub struct Context<'a, T: Scalar, N> {
    pub shape: &'a Shape<T>,
    pub halves: Option<[&'a N; 2]>,
    /// The first node of the same kind, unless this is it.
    pub first: Option<&'a N>,
}

impl<T: Scalar, N> Context<'_, T, N> {
    /// The points of the interface, or of a leaf.
    fn points(&self) -> usize {
        self.shape.interface.as_ref().map_or(self.shape.interpolation.inputs, Interface::points)
    }
}

pub trait StoredNode<T: Scalar>: Sized {
    /// `first` tells whether no node of its kind came before.
    fn write(&self, writer: &mut Writer, shape: &Shape<T>, first: bool);
    fn from_record(record: Record<T>, context: Context<T, Self>) -> Result<Self>;
}

/// Writes a dense matrix as an HSS matrix of one leaf.
fn put_square<'w, 'a, T: Scalar>(writer: &'w mut Writer<'a>, square: &Square<T>) -> &'w mut Writer<'a> {
    writer.put(&[square.order(), 0]).put(&false).put(square)
}

fn into_square<T: Scalar>(matrix: Hss<T>) -> Result<Square<T>> {
    match matrix.body {
        Body::Leaf(square) => Ok(square),
        Body::Branch(_) => Err(error!(Format, "the file is damaged: a dense block has halves")),
    }
}

impl<T: Scalar> StoredNode<T> for Node<T> {
    fn write(&self, writer: &mut Writer, shape: &Shape<T>, first: bool) {
        match self {
            Self::Leaf(Leaf::Inverse(inverse)) => put_square(writer, inverse).put(&[NOTHING, 0]),
            Self::Leaf(Leaf::Scaled { diagonal, core }) => {
                put_square(writer, core).put(&DIAGONAL).array(diagonal)
            }
            Self::Dense(node) => put_square(writer, &node.resolvent).put(&RESPONSES).put(&node.responses),
            Self::LowRank(node) if shape.interpolation.outputs() == 0 => {
                writer.put(&node.resolvent).put(&[NOTHING, 0])
            }
            Self::LowRank(node) => writer.put(&node.resolvent).put(&TRANSFER).put(&node.transfer),
            Self::Modal(node) if first => put_square(writer, &node.response).put(&MODES).put(&*node.modes),
            Self::Modal(node) => put_square(writer, &node.response).put(&[NOTHING, 0]),
        };
    }

    fn from_record(Record(square, rest): Record<T>, context: Context<T, Self>) -> Result<Self> {
        let Context { shape, first, .. } = context;
        let modes = match (&rest, first) {
            (Rest::Modes(modes), None) => Some(modes),
            (Rest::Nothing, Some(Self::Modal(first))) => Some(&first.modes),
            _ => None,
        };
        if let Some(modes) = modes {
            fits!(
                shape.interface.as_ref().is_some_and(|interface| modes_fit(modes, interface)),
                "a kind's modes"
            );
            fits!(square.order() == modes.count(), "a node's block");
            return Ok(Self::Modal(ModalMerge { modes: modes.clone(), response: into_square(square)? }));
        }
        fits!(square.order() == context.points(), "a node's block");
        let outputs = shape.interpolation.outputs();
        Ok(match (rest, &shape.interface) {
            (Rest::Nothing, None) => Self::Leaf(Leaf::Inverse(into_square(square)?)),
            (Rest::Diagonal(diagonal), None) if diagonal.len() == square.order() => {
                Self::Leaf(Leaf::Scaled { diagonal, core: into_square(square)? })
            }
            (Rest::Nothing, Some(_)) => Self::LowRank(Box::new(LowRankMerge::closed(square, outputs))),
            (Rest::Responses(responses), Some(interface @ Interface { order: None, .. })) => {
                let sides = interface.sides.each_ref().map(|side| (side.inputs, side.outputs()));
                fits!(responses.0.iter().all(|pair| sizes(pair) == sides), "a node's responses");
                Self::Dense(DenseMerge { resolvent: into_square(square)?, responses })
            }
            (Rest::Transfer(transfer), Some(interface)) => {
                let expected = |rank: usize| [(interface.points(), rank), (outputs, rank)];
                fits!(
                    transfer.0.iter().all(|pair| sizes(pair) == expected(pair[0].ncols())),
                    "a node's transfer"
                );
                Self::LowRank(Box::new(LowRankMerge { resolvent: square, transfer }))
            }
            _ => return Err(error!(Format, "the file is damaged: a node's form does not fit its box")),
        })
    }
}

impl<T: Scalar> StoredNode<T> for KernelBlock<T> {
    fn write(&self, writer: &mut Writer, _: &Shape<T>, _: bool) {
        writer.put(&self.0).put(&[NOTHING, 0]);
    }

    fn from_record(Record(square, rest): Record<T>, context: Context<T, Self>) -> Result<Self> {
        fits!(matches!(rest, Rest::Nothing) && square.order() == context.points(), "a block of the matrix");
        Ok(Self(square))
    }
}

impl<T: Scalar> StoredNode<T> for Stage<T> {
    fn write(&self, writer: &mut Writer, _: &Shape<T>, _: bool) {
        match &self.siblings {
            Some(siblings) => writer.put(&siblings.kernel),
            None => put_square::<T>(writer, &Square::Full(Matrix::zeros(0, 0))),
        };
        writer.put(&STAGE).put(&self.equations).put(&self.unknowns).put(&self.pivots.0).put(&self.effects);
        writer.put(&self.siblings.is_some());
        self.siblings.iter().for_each(|siblings| siblings.incoming.write(writer));
    }

    fn from_record(Record(kernel, rest): Record<T>, context: Context<T, Self>) -> Result<Self> {
        let Rest::Stage(stage, incoming) = rest else {
            return Err(error!(Format, "the file is damaged: a node of a pivoted factor has no stage"));
        };
        fits!(
            kernel.order() == context.shape.interface.as_ref().map_or(0, Interface::points),
            "a node's block"
        );
        // The halves of a box of the crown are in other files.
        let own = incoming.as_ref().map_or([0; 2], |incoming| incoming.each_ref().map(Matrix::nrows));
        let stage = Self { siblings: incoming.map(|incoming| Siblings { kernel, incoming }), ..*stage };
        let below = context.halves.map_or(own, |halves| halves.map(|half| half.unknowns.outputs()));
        fits!(stage_fits(&stage, context.shape, below), "a node's stage");
        Ok(stage)
    }
}

fn sizes<T: Scalar>(pair: &[Matrix<T>; 2]) -> [(usize, usize); 2] {
    pair.each_ref().map(|matrix| matrix.view().shape())
}

fn modes_fit<T: Scalar>(modes: &Modes<T>, interface: &Interface<T>) -> bool {
    let ([(k0, r0), (k1, r1)], [first, second]) = (sizes(&modes.bases), &interface.sides);
    let (p0, p1) = (first.outputs(), second.outputs());
    let coupling_fits = match &modes.coupling {
        Coupling::Dense(upper) => upper.0.iter().all(|upper| upper.view().shape() == (p0, p1)),
        Coupling::Compressed(g) => g.order() == p0 + p1,
    };
    coupling_fits
        && (k0, k1) == (first.inputs, second.inputs)
        && modes.fields.0.iter().all(|pair| sizes(pair) == [(p0, r1), (p1, r0)])
}

/// Whether a stage fits its box, whose halves leave `below` equations.
fn stage_fits<T: Scalar>(stage: &Stage<T>, shape: &Shape<T>, below: [usize; 2]) -> bool {
    let incoming = shape
        .interface
        .as_ref()
        .map(|interface| [0, 1].map(|half| (below[half], interface.sides[half].outputs())));
    let order = if incoming.is_some() { below[0] + below[1] } else { shape.interpolation.inputs };
    let (pivots, left, charges) =
        (stage.equations.outputs(), stage.unknowns.outputs(), shape.interpolation.outputs());
    [stage.equations.inputs, stage.unknowns.inputs, pivots + left] == [order; 3]
        && left <= charges
        && stage.pivots.0.view().shape() == (pivots, pivots)
        && sizes(&stage.effects) == [(left, pivots), (charges, pivots)]
        && stage.siblings.as_ref().map(|siblings| sizes(&siblings.incoming)) == incoming
}
