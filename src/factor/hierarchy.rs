//! The two tree-shaped operators: a factor's inverse, and the compressed form of the matrix itself.

use std::sync::Arc;

use dense::{LogDet, Scalar};

use super::modal::Modes;
use super::node::{Feedback, Node};
use crate::hss1d::Hss;
use crate::operator::Coefficients;
use crate::skeleton::Shape;
use crate::tree::Boxes;

/// What both operators stand on.
pub struct Frame<T: Scalar> {
    pub boxes: Boxes,
    /// The unknown at each place, unless the boxes lie over the user's own grid.
    pub order: Option<Vec<usize>>,
    /// One for each kind of box.
    pub shapes: Vec<Shape<T>>,
    /// By place.
    pub coefficients: Arc<Coefficients<T>>,
}

impl<T: Scalar> Frame<T> {
    /// Whether each block of a factor serves all boxes of its kind.
    pub fn is_shared(&self) -> bool {
        self.order.is_none() && self.coefficients.are_constant()
    }

    pub fn bytes(&self) -> usize {
        let shapes: usize = self.shapes.iter().map(Shape::bytes).sum();
        shapes
            + size_of_val(&self.boxes.kinds[..])
            + self.order.as_deref().map_or(0, size_of_val)
            + self.coefficients.bytes()
    }
}

/// Where a node stands in the tree.
#[derive(Clone, Copy)]
pub struct Link {
    pub kind: usize,
    /// The nodes of its halves, or zeros for a leaf.
    pub halves: [usize; 2],
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// The inverse in the scattering form.
    Inverse,
    /// The inverse in the [pivoted](super::pivoted) form.
    Pivoted,
    Product,
}

/// Boxes with the same blocks share a node. Each node comes after those of its halves.
pub struct Hierarchy<T: Scalar> {
    pub frame: Arc<Frame<T>>,
    pub role: Role,
    pub links: Vec<Link>,
    pub nodes: Vec<Node<T>>,
    /// By kind. It may end early.
    pub modes: Vec<Option<Modes<T>>>,
}

impl<T: Scalar> Hierarchy<T> {
    /// The compressed matrix, from the kernel's block for each kind of box.
    pub fn product(frame: Arc<Frame<T>>, blocks: impl Iterator<Item = Hss<T>>, symmetric: bool) -> Self {
        let link = |(kind, of): (usize, &crate::tree::BoxKind)| Link {
            kind,
            halves: of.split.as_ref().map_or([0; 2], |split| split.halves),
        };
        let node = |mut block: Hss<T>| {
            block.seal(symmetric && frame.order.is_some());
            Node { block, feedback: Feedback::None, det: LogDet::default() }
        };
        let (links, nodes) = (
            dense::collect(frame.boxes.kinds.iter().enumerate().map(link)),
            dense::collect(blocks.map(node)),
        );
        Self { frame, role: Role::Product, links, nodes, modes: vec![] }
    }

    /// All the memory that applying it needs.
    pub fn bytes(&self) -> usize {
        let blocks = self.nodes.iter().map(Node::bytes).chain(self.modes.iter().flatten().map(Modes::bytes));
        self.frame.bytes() + size_of_val(&self.links[..]) + blocks.sum::<usize>()
    }

    /// What the boxes of a kind share, if they are in the modal form.
    pub fn modes(&self, kind: usize) -> Option<&Modes<T>> {
        self.modes.get(kind)?.as_ref()
    }

    /// The determinant of the matrix that an inverse was made from.
    pub fn log_det(&self) -> LogDet {
        let mut dets: Vec<LogDet> = dense::room(self.nodes.len());
        for (link, node) in self.links.iter().zip(&self.nodes) {
            let halves = self.frame.boxes.kinds[link.kind].split.iter().flat_map(|_| link.halves);
            dets.push(halves.fold(node.det, |det, half| det + dets[half]));
        }
        dets[dets.len() - 1]
    }
}
