//! Dense matrices as bytes.

use dense::{Entry, Matrix, Scalar, Square};
use runtime::error::Result;

use super::{Reader, Stored, Writer};

impl<T: Entry> Stored for Matrix<T> {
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
