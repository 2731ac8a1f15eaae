//! HSS and low-rank matrices as bytes. Each is checked as it is read, so that its products are defined.

use dense::{Matrix, Scalar, Square};
use runtime::error::Result;
use stream::{DEEPEST, Reader, Stored, Writer, fits, stored_fields};

use super::{Body, Branch, Hss, LowRank};

stored_fields!(LowRank<T> { basis, core });

impl<T: Scalar> Stored for Hss<T> {
    fn write(&self, writer: &mut Writer) {
        writer.put(&self.basis);
        if writer.is_message() {
            writer.array(&self.strengths);
        }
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
    // A file holds finished matrices, which are never recompressed.
    let strengths = if reader.is_message() { reader.array()? } else { vec![] };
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
    Ok(Hss { basis, strengths, body })
}
