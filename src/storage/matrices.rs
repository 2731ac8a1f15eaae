//! Dense, HSS and interpolation matrices. Each is checked as it is read, so that its products are defined.

use dense::{Matrix, Scalar, Square};

use super::stream::{Reader, Stored, Writer, fits, is_permutation};
use crate::error::Result;
use crate::hss1d::{Body, Branch, Hss};
use crate::skeleton::{Interface, Interpolation};

/// No tree is deeper, and so no recursion over one.
pub(super) const DEEPEST: usize = 128;

impl<T: Scalar> Stored for Matrix<T> {
    fn write(&self, writer: &mut Writer) {
        writer.put(&[self.nrows(), self.ncols()]).raw(self.as_slice());
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        let (nrows, ncols) = (reader.size()?, reader.size()?);
        Ok(Self::from_vec(nrows, ncols, reader.raw(nrows.saturating_mul(ncols))?))
    }
}

impl<T: Scalar> Stored for Square<T> {
    fn write(&self, writer: &mut Writer) {
        let (Self::Full(values) | Self::Packed(_, values)) = self;
        writer.put(&matches!(self, Self::Packed(..))).put(&self.order()).raw(values.as_slice());
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        let (packed, n) = (reader.get()?, reader.size()?);
        let count = if packed { n.saturating_mul(n + 1) / 2 } else { n.saturating_mul(n) };
        let values = reader.raw(count)?;
        Ok(if packed {
            Self::Packed(n, Matrix::from_vec(count, 1, values))
        } else {
            Self::Full(Matrix::from_vec(n, n, values))
        })
    }
}

impl<T: Scalar> Stored for Hss<T> {
    fn write(&self, writer: &mut Writer) {
        writer.put(&self.basis);
        match &self.body {
            Body::Leaf(block) => writer.put(&false).put(block),
            Body::Branch(branch) => {
                writer.put(&true).put(&branch.halves).put(&branch.upper).put(&branch.lower)
            }
        };
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        read_hss(reader, 0)
    }
}

fn read_hss<T: Scalar>(reader: &mut Reader, depth: usize) -> Result<Hss<T>> {
    fits!(depth < DEEPEST, "the depth of an HSS matrix");
    let basis: Matrix<T> = reader.get()?;
    let (rows, body) = if reader.get()? {
        let halves = [read_hss(reader, depth + 1)?, read_hss(reader, depth + 1)?];
        let [upper, lower]: [Matrix<T>; 2] = reader.get()?;
        let ranks = (halves[0].rank(), halves[1].rank());
        fits!(upper.view().shape() == ranks && lower.t().shape() == ranks, "a block of an HSS matrix");
        (ranks.0 + ranks.1, Body::Branch(Box::new(Branch { halves, upper, lower })))
    } else {
        let block: Square<T> = reader.get()?;
        (block.order(), Body::Leaf(block))
    };
    fits!(basis.nrows() == rows, "a basis of an HSS matrix");
    Ok(Hss { basis, strengths: vec![], body })
}

impl<T: Scalar> Stored for Interpolation<T> {
    fn write(&self, writer: &mut Writer) {
        writer.put(&self.kept).put(&self.dropped).raw(&self.scale).put(&self.shares).put(&self.moments);
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        let [kept, dropped]: [Vec<usize>; 2] = reader.get()?;
        let (inputs, scale) = (kept.len() + dropped.len(), reader.raw(kept.len())?);
        let (shares, moments): (Matrix<T>, Option<Matrix<T>>) = (reader.get()?, reader.get()?);
        let inner = moments.as_ref().map_or((dropped.len(), dropped.len()), |moments| moments.view().shape());
        fits!(is_permutation(inputs, kept.iter().chain(&dropped)), "a skeleton");
        fits!(shares.nrows() <= kept.len() && inner == (shares.ncols(), dropped.len()), "an interpolation");
        Ok(Self { inputs, kept, dropped, scale, shares, moments })
    }
}

impl<T: Scalar> Stored for Interface<T> {
    fn write(&self, writer: &mut Writer) {
        writer.put(&self.sides).put(&self.order);
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        let interface = Self { sides: reader.get()?, order: reader.get()? };
        fits!(
            interface.order.as_ref().is_none_or(|order| is_permutation(interface.points(), order)),
            "an interface"
        );
        Ok(interface)
    }
}
