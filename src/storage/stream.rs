//! Values as bytes. The reader knows how many bytes are left, and takes no memory beyond that.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use crc32fast::Hasher;

use crate::error::{Error, Result, ensure, error};

const _: () = assert!(
    cfg!(all(target_endian = "little", target_pointer_width = "64")),
    "numbers are stored as they lie in memory"
);

/// Returns a format error unless the condition holds. `what` names the part that does not fit.
macro_rules! fits {
    ($condition:expr, $what:expr) => {
        $crate::error::ensure!($condition, Format, "the file is damaged: {} does not fit", $what)
    };
}
pub(super) use fits;

pub trait Stored: Sized {
    fn write(&self, writer: &mut Writer);
    fn read(reader: &mut Reader) -> Result<Self>;
}

/// It remembers its first failure, which [`Self::finish`] returns.
pub struct Writer {
    file: BufWriter<File>,
    hasher: Hasher,
    /// The bytes that the file may still take.
    room: usize,
    outcome: io::Result<()>,
}

impl Writer {
    pub(super) fn new(file: File, room: usize) -> Self {
        Self { file: BufWriter::with_capacity(1 << 20, file), hasher: Hasher::new(), room, outcome: Ok(()) }
    }

    pub fn put(&mut self, value: &impl Stored) -> &mut Self {
        value.write(self);
        self
    }

    pub(super) fn raw(&mut self, values: &[impl Pod]) -> &mut Self {
        let bytes: &[u8] = cast_slice(values);
        if self.outcome.is_ok() {
            self.hasher.update(bytes);
            self.outcome = if bytes.len() > self.room {
                Err(io::ErrorKind::FileTooLarge.into())
            } else {
                self.file.write_all(bytes)
            };
            self.room = self.room.saturating_sub(bytes.len());
        }
        self
    }

    /// A count, and that many plain values.
    pub(super) fn array(&mut self, values: &[impl Pod]) -> &mut Self {
        self.put(&values.len()).raw(values)
    }

    /// Appends the checksum, and waits until all is on the disk.
    pub(super) fn finish(mut self) -> io::Result<()> {
        let checksum = self.hasher.clone().finalize();
        self.raw(&[checksum]);
        self.outcome?;
        self.file.into_inner()?.sync_all()
    }
}

pub struct Reader {
    /// Of the format.
    pub(super) version: usize,
    file: BufReader<File>,
    length: usize,
    remaining: usize,
}

impl Reader {
    /// Reads `length` bytes from where `file` stands.
    pub(super) fn new(file: File, version: usize, length: usize) -> Self {
        Self { version, file: BufReader::with_capacity(1 << 20, file), length, remaining: length }
    }

    pub fn remaining(&self) -> usize {
        self.remaining
    }

    pub fn get<S: Stored>(&mut self) -> Result<S> {
        S::read(self)
    }

    /// The size of anything in the file. None is larger than the file itself.
    pub(super) fn size(&mut self) -> Result<usize> {
        let size = self.get()?;
        fits!(size <= self.length, "a size");
        Ok(size)
    }

    pub(super) fn raw<V: Pod>(&mut self, count: usize) -> Result<Vec<V>> {
        self.take(count.saturating_mul(size_of::<V>()))?;
        let mut values = dense::zeros(count);
        self.file.read_exact(cast_slice_mut(&mut values)).map_err(unreadable)?;
        Ok(values)
    }

    pub(super) fn array<V: Pod>(&mut self) -> Result<Vec<V>> {
        let count = self.get()?;
        self.raw(count)
    }

    fn word(&mut self) -> Result<[u8; 8]> {
        self.take(8)?;
        let mut word = [0; 8];
        self.file.read_exact(&mut word).map_err(unreadable)?;
        Ok(word)
    }

    fn take(&mut self, bytes: usize) -> Result<()> {
        ensure!(bytes <= self.remaining, Format, "the file is damaged: a part runs past its end");
        self.remaining -= bytes;
        Ok(())
    }

    /// `count` values from `read`. The list grows only as values arrive.
    pub(super) fn list<V>(
        &mut self,
        count: usize,
        mut read: impl FnMut(&mut Self, &[V]) -> Result<V>,
    ) -> Result<Vec<V>> {
        let mut values = vec![];
        while values.len() < count {
            values.try_reserve(1).map_err(|_| error!(Memory, "there is no room for the saved factor"))?;
            values.push(read(self, &values)?);
        }
        values.shrink_to_fit();
        Ok(values)
    }
}

fn unreadable(cause: io::Error) -> Error {
    error!(Io, "reading the file failed: {cause}")
}

impl Stored for usize {
    fn write(&self, writer: &mut Writer) {
        writer.raw(&[*self]);
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        reader.word().map(Self::from_le_bytes)
    }
}

impl Stored for f64 {
    fn write(&self, writer: &mut Writer) {
        writer.raw(&[*self]);
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        let value = Self::from_le_bytes(reader.word()?);
        fits!(value.is_finite(), "a number");
        Ok(value)
    }
}

impl Stored for bool {
    fn write(&self, writer: &mut Writer) {
        writer.put(&usize::from(*self));
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        let value: usize = reader.get()?;
        fits!(value < 2, "a flag");
        Ok(value == 1)
    }
}

impl Stored for Vec<usize> {
    fn write(&self, writer: &mut Writer) {
        writer.array(self);
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        reader.array()
    }
}

impl<S: Stored> Stored for [S; 2] {
    fn write(&self, writer: &mut Writer) {
        writer.put(&self[0]).put(&self[1]);
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        Ok([reader.get()?, reader.get()?])
    }
}

impl<S: Stored> Stored for Option<S> {
    fn write(&self, writer: &mut Writer) {
        writer.put(&self.is_some());
        self.iter().for_each(|value| value.write(writer));
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        reader.get::<bool>()?.then(|| reader.get()).transpose()
    }
}

/// Whether `indices` holds each number below `count` once.
pub(super) fn is_permutation<'a>(count: usize, indices: impl IntoIterator<Item = &'a usize> + Clone) -> bool {
    indices.clone().into_iter().count() == count && {
        let mut seen = dense::zeros::<u8>(count);
        indices.into_iter().all(|&i| seen.get_mut(i).is_some_and(|seen| std::mem::replace(seen, 1) == 0))
    }
}
