//! The tree of nodes in a factor or a compressed matrix.

use std::sync::Arc;

use dense::{LogDet, Scalar};
use factor::Inverse;
use factor::recursion::{Frame, Hierarchy, Link, Merge};
use runtime::error::Result;
use skeleton::Shape;
use stream::{Reader, Writer, fits};

use super::forms::{Context, Record, StoredNode};

pub fn put_nodes<T: Scalar, N: StoredNode<T>>(writer: &mut Writer, hierarchy: &Hierarchy<T, N>) {
    writer.put(&hierarchy.nodes.len());
    let mut seen: Vec<bool> = dense::zeros(hierarchy.frame.shapes.len());
    for ((link, det), node) in hierarchy.links.iter().zip(&hierarchy.dets).zip(&hierarchy.nodes) {
        writer.put(&link.kind).put(&link.halves).put(&[det.log_abs, det.phase]);
        node.write(
            writer,
            &hierarchy.frame.shapes[link.kind],
            !std::mem::replace(&mut seen[link.kind], true),
        );
    }
    if let Some(Merge { area, shape, node, det }) = hierarchy.merge.as_deref() {
        node.write(writer.put(area).put(shape).put(&[det.log_abs, det.phase]), shape, true);
    }
}

pub fn get_inverse<T: Scalar>(reader: &mut Reader, frame: &Arc<Frame<T>>) -> Result<Inverse<T>> {
    let records = get_records(reader, frame)?;
    // A rank with no boxes has only the others to go by.
    if frame.space().any(records.0.first().is_some_and(|(.., record)| record.is_stage())) {
        assemble(records, frame).map(Inverse::Pivoted)
    } else {
        assemble(records, frame).map(Inverse::Scattering)
    }
}

pub fn get_hierarchy<T: Scalar, N: StoredNode<T>>(
    reader: &mut Reader,
    frame: &Arc<Frame<T>>,
) -> Result<Hierarchy<T, N>> {
    assemble(get_records(reader, frame)?, frame)
}

/// Those of the subtree, and that of the crown.
type Records<T> = (Vec<(Link, LogDet, Record<T>)>, Option<Merge<T, Record<T>>>);

/// Each node comes after those of its halves, and the root last.
fn get_records<T: Scalar>(reader: &mut Reader, frame: &Frame<T>) -> Result<Records<T>> {
    let count = reader.size()?;
    let records = reader.list(count, |reader, earlier: &[(Link, _, _)]| {
        let link = Link { kind: reader.get()?, halves: reader.get()? };
        fits!(link.kind < frame.shapes.len(), "a node's kind");
        let below = link.halves.map(|half| earlier.get(half).map(|(link, ..)| link.kind));
        let split = frame.boxes.kinds[link.kind].split.as_ref();
        fits!(split.is_none_or(|split| below == split.halves.map(Some)), "a node's half");
        let [log_abs, phase] = reader.get()?;
        Ok((link, LogDet { log_abs, phase }, Record::read(reader)?))
    })?;
    fits!(records.last().map_or(0, |(root, ..)| root.kind + 1) == frame.shapes.len(), "the root's node");
    let mut rounds = frame.crown.iter().flat_map(|crown| &crown.rounds);
    Ok((records, rounds.any(|round| round.halves.is_some()).then(|| get_merge(reader)).transpose()?))
}

fn get_merge<T: Scalar>(reader: &mut Reader) -> Result<Merge<T, Record<T>>> {
    let (area, shape, [log_abs, phase]): (_, Shape<T>, _) = (reader.get()?, reader.get()?, reader.get()?);
    let inputs =
        shape.interface.as_ref().map(|interface| interface.sides[0].inputs + interface.sides[1].inputs);
    fits!(inputs == Some(shape.interpolation.inputs), "a box's skeleton");
    Ok(Merge { area, shape, node: Record::read(reader)?, det: LogDet { log_abs, phase } })
}

fn assemble<T: Scalar, N: StoredNode<T>>(
    (records, merge): Records<T>,
    frame: &Arc<Frame<T>>,
) -> Result<Hierarchy<T, N>> {
    let (mut links, mut dets) = (dense::room(records.len()), dense::room(records.len()));
    let (mut nodes, mut firsts) =
        (dense::room(records.len()), dense::collect(frame.shapes.iter().map(|_| None)));
    for (link, det, record) in records {
        let (shape, first) = (&frame.shapes[link.kind], *firsts[link.kind].get_or_insert(nodes.len()));
        let halves = shape.interface.as_ref().map(|_| link.halves.map(|half| &nodes[half]));
        let node = N::from_record(record, Context { shape, halves, first: nodes.get(first) })?;
        nodes.push(node);
        links.push(link);
        dets.push(det);
    }
    let merge = merge.map(|Merge { area, shape, node, det }| {
        let node = N::from_record(node, Context { shape: &shape, halves: None, first: None });
        node.map(|node| Box::new(Merge { area, shape, node, det }))
    });
    Ok(Hierarchy { frame: frame.clone(), links, nodes, dets, seconds: vec![], merge: merge.transpose()? })
}
