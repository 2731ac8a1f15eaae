//! The parts of a factor that are the same bytes wherever they stand.

use dense::Scalar;
use runtime::error::Result;
use stream::{Reader, Stored, Writer, fits};

use crate::Assurance;
use crate::forms::BothWays;
use crate::forms::modal::{Coupling, Modes};

impl Stored for Assurance {
    fn write(&self, writer: &mut Writer) {
        writer.put(&self.is_full).put(&self.gaps);
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        let assurance = Self { is_full: reader.get()?, gaps: reader.get()? };
        fits!(assurance.gaps.iter().all(|&gap| gap >= 0.0), "the result of the check");
        Ok(assurance)
    }
}

impl<S: Stored> Stored for BothWays<S> {
    fn write(&self, writer: &mut Writer) {
        writer.put(&self.0.len());
        self.0.iter().for_each(|way| way.write(writer));
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        let count = reader.get()?;
        fits!((1..=2).contains(&count), "the count of a node's ways");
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
