//! The nodes of a factor or a compressed matrix. Each is checked against its box as it is read.

use std::sync::Arc;

use dense::{LogDet, Lu, Matrix, Scalar};

use super::stream::{Reader, Stored, Writer, fits};
use crate::error::Result;
use crate::factor::hierarchy::{Frame, Hierarchy, Link, Role};
use crate::factor::node::{BothWays, Feedback, Node};
use crate::factor::pivoted::Stage;
use crate::skeleton::Shape;

/// The form of a node that holds a stage.
const PIVOTED: usize = 3;

pub fn put_nodes<T: Scalar>(writer: &mut Writer, hierarchy: &Hierarchy<T>) {
    writer.put(&hierarchy.nodes.len());
    for (link, node) in hierarchy.links.iter().zip(&hierarchy.nodes) {
        writer.put(&link.kind).put(&link.halves).put(&[node.det.log_abs, node.det.phase]).put(&node.block);
        let (form, ways) = match &node.feedback {
            Feedback::None => (0, &[][..]),
            Feedback::Answers(ways) => (1, &ways.0[..]),
            Feedback::Echo(ways) => (2, &ways.0[..]),
            Feedback::Pivoted(stage) => {
                writer.put(&PIVOTED).put(&**stage);
                continue;
            }
        };
        writer.put(&[form, ways.len()]);
        ways.iter().for_each(|pair| pair.write(writer));
    }
}

pub fn get_nodes<T: Scalar>(reader: &mut Reader, frame: &Arc<Frame<T>>, role: Role) -> Result<Hierarchy<T>> {
    let count = reader.size()?;
    let (links, nodes): (Vec<_>, Vec<_>) =
        reader.list(count, |reader, earlier| get_node(reader, earlier, frame))?.into_iter().unzip();
    fits!(links.last().is_some_and(|root| root.kind + 1 == frame.shapes.len()), "the root's node");
    let stages = nodes.iter().filter_map(left_by).count();
    fits!(stages == 0 || (stages == count && role == Role::Inverse), "the form of the nodes");
    let role = if stages > 0 { Role::Pivoted } else { role };
    Ok(Hierarchy { frame: frame.clone(), role, links, nodes })
}

fn get_node<T: Scalar>(
    reader: &mut Reader,
    earlier: &[(Link, Node<T>)],
    frame: &Frame<T>,
) -> Result<(Link, Node<T>)> {
    let link = Link { kind: reader.get()?, halves: reader.get()? };
    fits!(link.kind < frame.shapes.len(), "a node's kind");
    let (kind, shape) = (&frame.boxes.kinds[link.kind], &frame.shapes[link.kind]);
    let kinds_below = link.halves.map(|half| earlier.get(half).map(|(link, _)| link.kind));
    fits!(kind.split.as_ref().is_none_or(|split| kinds_below == split.halves.map(Some)), "a node's half");
    let [log_abs, phase] = reader.get()?;
    let mut node = Node { block: reader.get()?, feedback: Feedback::None, det: LogDet { log_abs, phase } };
    let points = shape.interface.as_ref().map_or(kind.area(), |interface| interface.points());
    let form: usize = reader.get()?;
    let empty = form == PIVOTED && kind.split.is_none();
    fits!(node.block.order() == if empty { 0 } else { points }, "a node's block");
    if form == PIVOTED {
        let below =
            link.halves.map(|half| earlier.get(half).and_then(|(_, node)| left_by(node)).unwrap_or(0));
        let stage = reader.get()?;
        fits!(stage_fits(&stage, shape, below), "a node's stage");
        return Ok((link, Node { feedback: Feedback::Pivoted(Box::new(stage)), ..node }));
    }

    let count: usize = reader.get()?;
    fits!(count <= 2, "a node's feedback");
    let ways = BothWays(reader.list(count, |reader, _| reader.get::<[Matrix<T>; 2]>())?);
    let sized = |[first, second]: &[Matrix<T>; 2]| match (form, &shape.interface) {
        (1, Some(interface)) => {
            [first, second].map(|m| m.view().shape())
                == interface.sides.each_ref().map(|side| (side.inputs, side.outputs()))
        }
        (2, Some(_)) => {
            first.nrows() == points && second.view().shape() == (shape.interpolation.outputs(), first.ncols())
        }
        _ => false,
    };
    fits!((form == 0) == (count == 0) && ways.0.iter().all(sized), "a node's feedback");
    node.feedback = match form {
        0 => Feedback::None,
        1 => Feedback::Answers(ways),
        _ => Feedback::Echo(ways),
    };
    Ok((link, node))
}

impl<T: Scalar> Stored for Stage<T> {
    fn write(&self, writer: &mut Writer) {
        writer
            .put(&self.equations)
            .put(&self.unknowns)
            .put(&self.pivots.0)
            .put(&self.effects)
            .put(&self.listeners);
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        let [equations, unknowns] = reader.get()?;
        Ok(Self {
            equations,
            unknowns,
            pivots: Lu(reader.get()?),
            effects: reader.get()?,
            listeners: reader.get()?,
        })
    }
}

/// How many equations a node of a pivoted factor leaves.
fn left_by<T: Scalar>(node: &Node<T>) -> Option<usize> {
    if let Feedback::Pivoted(stage) = &node.feedback { Some(stage.unknowns.outputs()) } else { None }
}

/// Whether a stage fits its box, whose halves leave `below` equations.
fn stage_fits<T: Scalar>(stage: &Stage<T>, shape: &Shape<T>, below: [usize; 2]) -> bool {
    let sizes = |pair: &[Matrix<T>; 2]| pair.each_ref().map(|matrix| matrix.view().shape());
    let listeners = shape
        .interface
        .as_ref()
        .map(|interface| [0, 1].map(|half| (below[half], interface.sides[half].outputs())));
    let order = if listeners.is_some() { below[0] + below[1] } else { shape.interpolation.inputs };
    let (pivots, left, charges) =
        (stage.equations.outputs(), stage.unknowns.outputs(), shape.interpolation.outputs());
    [stage.equations.inputs, stage.unknowns.inputs, pivots + left] == [order; 3]
        && left <= charges
        && stage.pivots.0.view().shape() == (pivots, pivots)
        && sizes(&stage.effects) == [(left, pivots), (charges, pivots)]
        && stage.listeners.as_ref().map(sizes) == listeners
}
