//! A tree of nodes: a factor's inverse, or the compressed form of the matrix itself.

use std::sync::Arc;

use dense::{LogDet, Scalar};
use hss1d::Hss;
use tree::BoxKind;

use super::{Frame, Merge};
use crate::forms::{Kept, KernelBlock};

/// Where a node stands in the tree.
#[derive(Clone, Copy)]
pub struct Link {
    pub kind: usize,
    /// The nodes of its halves, or zeros for a leaf.
    pub halves: [usize; 2],
}

/// Boxes with the same blocks share a node. Each node comes after those of its halves.
pub struct Hierarchy<T: Scalar, N> {
    pub frame: Arc<Frame<T>>,
    pub links: Vec<Link>,
    pub nodes: Vec<N>,
    /// Each node's factor of the determinant.
    pub dets: Vec<LogDet>,
    /// What the boxes of each height took to factor, if that is known.
    pub seconds: Vec<f64>,
    /// This rank's box of the frame's crown.
    pub merge: Option<Box<Merge<T, N>>>,
}

impl<T: Scalar> Hierarchy<T, KernelBlock<T>> {
    /// The compressed matrix, from the kernel's block for each kind of box.
    pub fn product(frame: Arc<Frame<T>>, blocks: impl Iterator<Item = Hss<T>>, symmetric: bool) -> Self {
        let link = |(kind, of): (usize, &BoxKind)| Link {
            kind,
            halves: of.split.as_ref().map_or([0; 2], |split| split.halves),
        };
        let links = dense::collect(frame.boxes.kinds.iter().enumerate().map(link));
        let nodes =
            dense::collect(blocks.map(|block| KernelBlock::new(block, symmetric && frame.order.is_some())));
        let dets = dense::collect(links.iter().map(|_| LogDet::default()));
        Self { frame, links, nodes, dets, seconds: vec![], merge: None }
    }
}

impl<T: Scalar, N> Hierarchy<T, N> {
    /// The last node, unless this rank has no subtree.
    pub(super) fn root(&self) -> Option<usize> {
        self.links.len().checked_sub(1)
    }
}

impl<T: Scalar, N: Kept> Hierarchy<T, N> {
    /// All the memory that applying it needs.
    pub fn bytes(&self) -> usize {
        self.frame.bytes()
            + self.bytes_by_kind().iter().sum::<usize>()
            + self.merge.as_deref().map_or(0, Merge::bytes)
    }

    /// What the nodes of each kind hold.
    pub(super) fn bytes_by_kind(&self) -> Vec<usize> {
        let mut totals: Vec<usize> = dense::zeros(self.frame.shapes.len());
        for (link, node) in self.links.iter().zip(&self.nodes) {
            let shared = if totals[link.kind] == 0 { node.shared_bytes() } else { 0 };
            totals[link.kind] += size_of::<(Link, N, LogDet)>() + node.bytes() + shared;
        }
        totals
    }

    /// The determinant of the matrix that an inverse was made from.
    pub fn log_det(&self) -> LogDet {
        let mut dets: Vec<LogDet> = dense::room(self.nodes.len());
        for (link, &own) in self.links.iter().zip(&self.dets) {
            let halves = self.frame.boxes.kinds[link.kind].split.iter().flat_map(|_| link.halves);
            dets.push(halves.fold(own, |det, half| det + dets[half]));
        }
        let own = dets.last().copied().unwrap_or_default()
            + self.merge.as_ref().map(|merge| merge.det).unwrap_or_default();
        self.frame.space().determinant(own)
    }
}
