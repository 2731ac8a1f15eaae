//! Shapes and blocks as bytes. What goes into a file is checked as it is read, so that its products are defined.

use dense::{Matrix, Scalar};
use runtime::error::Result;
use stream::{Reader, Stored, Writer, fits, is_permutation, stored_fields};

use super::{Block, Charges, Form, Interface, Interpolation, Shape, Weights};

stored_fields!(Shape<T> { interpolation, interface });
stored_fields!(Charges<T> { 0 });
stored_fields!(Weights<T> { sketch, modes, few });
stored_fields!(Block<T> { form, kernel, probes, weights, gain });

impl Stored for Form {
    fn write(&self, writer: &mut Writer) {
        writer.put(&(*self as usize));
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        Ok([Self::Dense, Self::LowRank, Self::Compressed, Self::Top][reader.get::<usize>()?])
    }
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
