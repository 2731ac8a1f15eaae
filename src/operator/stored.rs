//! The parts of a matrix as bytes.

use dense::{Complex, Scalar};
use runtime::error::Result;
use stream::{Reader, Stored, Writer, fits, stored_fields};

use crate::{Coefficient, Coefficients, Family, Green, Scales};

impl Stored for Green {
    fn write(&self, writer: &mut Writer) {
        writer.put(&[self.family as usize, self.order as usize]).put(&[self.k.re, self.k.im]);
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        let ([family, order], [re, im]): ([usize; 2], _) = (reader.get()?, reader.get()?);
        fits!(family < Family::ALL.len() && order <= i32::MAX as usize, "the built-in kernel");
        Ok(Self { family: Family::ALL[family], k: Complex::new(re, im), order: order as i32 })
    }
}

impl<T: Scalar> Stored for Coefficient<T> {
    fn write(&self, writer: &mut Writer) {
        writer.array(&self.values).put(&self.order);
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        Ok(Self { values: reader.array()?, order: if reader.version >= 6 { reader.get()? } else { 1 } })
    }
}

stored_fields!(Coefficients<T> { a, b, c });

impl Stored for Scales {
    fn write(&self, writer: &mut Writer) {
        writer.array(&self.sides[0]).array(&self.sides[1]);
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        Ok(Self { sides: [reader.array()?, reader.array()?] })
    }
}
