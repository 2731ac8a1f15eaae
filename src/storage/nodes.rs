//! The nodes of a factor or a compressed matrix. Each is checked against its box as it is read.

use std::sync::Arc;

use dense::{LogDet, Lu, Matrix, Scalar};

use super::stream::{Reader, Stored, Writer, fits};
use crate::error::{Result, error};
use crate::factor::hierarchy::{Frame, Hierarchy, Link, Role};
use crate::factor::modal::{Coupling, Modes};
use crate::factor::node::{BothWays, Feedback, Node};
use crate::factor::pivoted::Stage;
use crate::skeleton::{Interface, Shape};

/// The form of a node that holds a stage.
const PIVOTED: usize = 3;
/// The form of a node that holds the modes of its kind. It is the first of that kind.
const MODAL: usize = 4;

pub fn put_nodes<T: Scalar>(writer: &mut Writer, hierarchy: &Hierarchy<T>) {
    writer.put(&hierarchy.nodes.len());
    let mut unwritten: Vec<_> = hierarchy.modes.iter().map(Option::as_ref).collect();
    for (link, node) in hierarchy.links.iter().zip(&hierarchy.nodes) {
        writer.put(&link.kind).put(&link.halves).put(&[node.det.log_abs, node.det.phase]).put(&node.block);
        match (&node.feedback, unwritten.get_mut(link.kind).and_then(Option::take)) {
            (_, Some(modes)) => writer.put(&MODAL).put(modes),
            (Feedback::None, _) => writer.put(&[0, 0]),
            (Feedback::Answers(ways), _) => writer.put(&1).put(ways),
            (Feedback::Echo(ways), _) => writer.put(&2).put(ways),
            (Feedback::Pivoted(stage), _) => writer.put(&PIVOTED).put(&**stage),
        };
    }
}

pub fn get_nodes<T: Scalar>(reader: &mut Reader, frame: &Arc<Frame<T>>, role: Role) -> Result<Hierarchy<T>> {
    let (count, mut modes) = (reader.size()?, vec![]);
    let (links, nodes): (Vec<_>, Vec<_>) = reader
        .list(count, |reader, earlier| get_node(reader, earlier, frame, &mut modes))?
        .into_iter()
        .unzip();
    fits!(links.last().is_some_and(|root| root.kind + 1 == frame.shapes.len()), "the root's node");
    let stages = nodes.iter().filter_map(left_by).count();
    fits!(stages == 0 || (stages == count && role == Role::Inverse), "the form of the nodes");
    let role = if stages > 0 { Role::Pivoted } else { role };
    let hierarchy = Hierarchy { frame: frame.clone(), role, links, nodes, modes };
    for (link, node) in hierarchy.links.iter().zip(&hierarchy.nodes) {
        let order = match (hierarchy.modes(link.kind), &frame.shapes[link.kind].interface) {
            (Some(modes), _) => matches!(node.feedback, Feedback::None).then_some(modes.count()),
            (None, Some(interface)) => Some(interface.points()),
            (None, None) => Some(if role == Role::Pivoted { 0 } else { frame.boxes.kinds[link.kind].area() }),
        };
        fits!(Some(node.block.order()) == order, "a node's block");
    }
    Ok(hierarchy)
}

fn get_node<T: Scalar>(
    reader: &mut Reader,
    earlier: &[(Link, Node<T>)],
    frame: &Frame<T>,
    modes: &mut Vec<Option<Modes<T>>>,
) -> Result<(Link, Node<T>)> {
    let link = Link { kind: reader.get()?, halves: reader.get()? };
    fits!(link.kind < frame.shapes.len(), "a node's kind");
    let (kind, shape) = (&frame.boxes.kinds[link.kind], &frame.shapes[link.kind]);
    let kinds_below = link.halves.map(|half| earlier.get(half).map(|(link, _)| link.kind));
    fits!(kind.split.as_ref().is_none_or(|split| kinds_below == split.halves.map(Some)), "a node's half");
    let ([log_abs, phase], block) = (reader.get()?, reader.get()?);
    let feedback = match (reader.get()?, &shape.interface) {
        (0, _) if reader.get::<usize>()? == 0 => Feedback::None,
        (1, Some(interface)) => {
            let answers: BothWays<_> = reader.get()?;
            let sides = interface.sides.each_ref().map(|side| (side.inputs, side.outputs()));
            fits!(answers.0.iter().all(|pair| sizes(pair) == sides), "a node's answers");
            Feedback::Answers(answers)
        }
        (2, Some(interface)) => {
            let (echo, rows): (BothWays<_>, _) =
                (reader.get()?, [interface.points(), shape.interpolation.outputs()]);
            fits!(
                echo.0.iter().all(|pair| sizes(pair) == rows.map(|rows| (rows, pair[0].ncols()))),
                "a node's echo"
            );
            Feedback::Echo(echo)
        }
        (PIVOTED, _) => {
            let below =
                link.halves.map(|half| earlier.get(half).and_then(|(_, node)| left_by(node)).unwrap_or(0));
            let stage = reader.get()?;
            fits!(stage_fits(&stage, shape, below), "a node's stage");
            Feedback::Pivoted(Box::new(stage))
        }
        (MODAL, Some(interface)) => {
            modes.resize_with(modes.len().max(link.kind + 1), || None);
            fits!(modes_fit(modes[link.kind].insert(reader.get()?), interface), "a kind's modes");
            Feedback::None
        }
        _ => return Err(error!(Format, "the file is damaged: a node has an unknown form")),
    };
    Ok((link, Node { block, feedback, det: LogDet { log_abs, phase } }))
}

fn sizes<T: Scalar>(pair: &[Matrix<T>; 2]) -> [(usize, usize); 2] {
    pair.each_ref().map(|matrix| matrix.view().shape())
}

impl<S: Stored> Stored for BothWays<S> {
    fn write(&self, writer: &mut Writer) {
        writer.put(&self.0.len());
        self.0.iter().for_each(|way| way.write(writer));
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        let count = reader.get()?;
        fits!((1..=2).contains(&count), "a node's feedback");
        reader.list(count, |reader, _| reader.get()).map(Self)
    }
}

impl<T: Scalar> Stored for Modes<T> {
    fn write(&self, writer: &mut Writer) {
        match &self.coupling {
            Coupling::Dense(upper) => writer.put(&false).put(upper),
            Coupling::Compressed(g) => writer.put(&true).put(g),
        };
        writer.put(&self.bases).put(&self.fields);
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        let coupling =
            if reader.get()? { Coupling::Compressed(reader.get()?) } else { Coupling::Dense(reader.get()?) };
        Ok(Self { coupling, bases: reader.get()?, fields: reader.get()? })
    }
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
