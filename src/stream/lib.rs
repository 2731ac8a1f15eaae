//! Values as bytes, in a file or in a message to another rank.
//!
//! Every later release must open the files that this one writes. So a change to what a [`Stored`] value writes
//! into a file needs a new format version, and the old `read` must stay for the old one.

mod matrices;

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Cursor, Read, Write};

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use crc32fast::Hasher;
use dense::Halt;
use runtime::error::{Error, Result, ensure, error};

const _: () = assert!(
    cfg!(all(target_endian = "little", target_pointer_width = "64")),
    "numbers are stored as they lie in memory"
);

/// No tree is deeper, and so no recursion over one.
pub const DEEPEST: usize = 128;

/// A file's progress is told at least once for this many bytes.
const STRIDE: usize = 1 << 20;

/// Is told the bytes that have been written or read so far. It may unwind, to cancel.
pub type Meter<'a> = Box<dyn Fn(usize) + Send + 'a>;

/// Returns a format error unless the condition holds. `what` names the part that does not fit.
#[macro_export]
macro_rules! fits {
    ($condition:expr, $what:expr) => {
        ::runtime::error::ensure!($condition, Format, "the file is damaged: {} does not fit", $what)
    };
}

/// Implements [`Stored`] for a struct, as its fields one after another.
#[macro_export]
macro_rules! stored_fields {
    ($name:ident $(<$scalar:ident>)? { $($field:tt),* }) => {
        impl$(<$scalar: ::dense::Scalar>)? $crate::Stored for $name$(<$scalar>)? {
            fn write(&self, writer: &mut $crate::Writer) {
                $(writer.put(&self.$field);)*
            }

            fn read(reader: &mut $crate::Reader) -> ::runtime::error::Result<Self> {
                Ok(Self { $($field: reader.get()?),* })
            }
        }
    };
}

pub trait Stored: Sized {
    fn write(&self, writer: &mut Writer);
    fn read(reader: &mut Reader) -> Result<Self>;
}

/// The message that holds `value`.
pub fn encode(value: &impl Stored) -> Vec<u8> {
    let mut writer = Writer { buffer: vec![], file: None };
    writer.put(value);
    writer.buffer
}

pub fn decode<S: Stored>(message: Vec<u8>) -> Result<S> {
    let remaining = message.len();
    let source = Box::new(Cursor::new(message));
    Reader { version: usize::MAX, source, length: usize::MAX, remaining, read: 0, meter: None }.get()
}

pub struct Writer<'a> {
    /// The message, unless there is a file.
    buffer: Vec<u8>,
    file: Option<FileWriter<'a>>,
}

/// It remembers its first failure, which [`Writer::finish`] returns.
struct FileWriter<'a> {
    file: BufWriter<File>,
    hasher: Hasher,
    /// The bytes that the file may take.
    room: usize,
    written: usize,
    meter: Meter<'a>,
    outcome: io::Result<()>,
}

impl FileWriter<'_> {
    fn write(&mut self, bytes: &[u8]) {
        for part in bytes.chunks(STRIDE) {
            if self.outcome.is_err() {
                return;
            }
            self.hasher.update(part);
            self.written += part.len();
            self.outcome = if self.written > self.room {
                Err(io::ErrorKind::FileTooLarge.into())
            } else {
                self.file.write_all(part)
            };
            (self.meter)(self.written);
        }
    }
}

impl<'a> Writer<'a> {
    pub fn new(file: File, room: usize, meter: Meter<'a>) -> Self {
        let file = BufWriter::with_capacity(1 << 20, file);
        let writer = FileWriter { file, hasher: Hasher::new(), room, written: 0, meter, outcome: Ok(()) };
        Self { buffer: vec![], file: Some(writer) }
    }

    pub fn is_message(&self) -> bool {
        self.file.is_none()
    }

    pub fn put(&mut self, value: &impl Stored) -> &mut Self {
        value.write(self);
        self
    }

    pub fn raw(&mut self, values: &[impl Pod]) -> &mut Self {
        let (bytes, buffer): (&[u8], _) = (cast_slice(values), &mut self.buffer);
        match &mut self.file {
            Some(file) => file.write(bytes),
            None if buffer.try_reserve(bytes.len()).is_ok() => buffer.extend_from_slice(bytes),
            None => std::panic::resume_unwind(Box::new(Halt::OutOfMemory(buffer.len() + bytes.len()))),
        }
        self
    }

    /// A count, and that many plain values.
    pub fn array(&mut self, values: &[impl Pod]) -> &mut Self {
        self.put(&values.len()).raw(values)
    }

    /// Appends the checksum to the file, waits until all is on the disk, and returns the checksum.
    pub fn finish(self) -> io::Result<u32> {
        let mut writer = self.file.ok_or(io::ErrorKind::Unsupported)?;
        let checksum = writer.hasher.clone().finalize();
        writer.write(&checksum.to_le_bytes());
        writer.outcome?;
        writer.file.into_inner()?.sync_all().map(|()| checksum)
    }
}

/// It knows how many bytes are left, and takes no memory beyond that.
pub struct Reader<'a> {
    /// Of the format. That of a message is above all others.
    pub version: usize,
    source: Box<dyn Read + Send>,
    /// The largest size that it believes.
    length: usize,
    remaining: usize,
    read: usize,
    meter: Option<Meter<'a>>,
}

impl<'a> Reader<'a> {
    /// Reads `length` bytes from where `file` stands.
    pub fn new(file: File, version: usize, length: usize, meter: Meter<'a>) -> Self {
        let source = Box::new(BufReader::with_capacity(1 << 20, file));
        Self { version, source, length, remaining: length, read: 0, meter: Some(meter) }
    }

    pub fn is_message(&self) -> bool {
        self.version == usize::MAX
    }

    /// Believes sizes up to `length` too. One rank's part of a factor speaks of the whole grid.
    pub fn allow_sizes(&mut self, length: usize) {
        self.length = self.length.max(length);
    }

    pub fn remaining(&self) -> usize {
        self.remaining
    }

    pub fn get<S: Stored>(&mut self) -> Result<S> {
        S::read(self)
    }

    /// The size of anything in the file. None is larger than the file itself.
    pub fn size(&mut self) -> Result<usize> {
        let size = self.get()?;
        fits!(size <= self.length, "a size");
        Ok(size)
    }

    pub fn raw<V: Pod>(&mut self, count: usize) -> Result<Vec<V>> {
        self.take(count.saturating_mul(size_of::<V>()))?;
        let mut values = dense::zeros(count);
        for part in cast_slice_mut::<V, u8>(&mut values).chunks_mut(STRIDE) {
            self.source.read_exact(part).map_err(unreadable)?;
            self.read += part.len();
            self.meter.iter().for_each(|meter| meter(self.read));
        }
        Ok(values)
    }

    pub fn array<V: Pod>(&mut self) -> Result<Vec<V>> {
        let count = self.get()?;
        self.raw(count)
    }

    fn word(&mut self) -> Result<[u8; 8]> {
        self.take(8)?;
        let mut word = [0; 8];
        self.source.read_exact(&mut word).map_err(unreadable)?;
        self.read += word.len();
        Ok(word)
    }

    fn take(&mut self, bytes: usize) -> Result<()> {
        ensure!(bytes <= self.remaining, Format, "the file is damaged: a part runs past its end");
        self.remaining -= bytes;
        Ok(())
    }

    /// `count` values from `read`. The list grows only as values arrive.
    pub fn list<V>(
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

/// What would be a bad argument in a call is a bad format in a file.
pub fn damaged(cause: Error) -> Error {
    error!(Format, "the file is damaged: {cause}")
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
        fits!(value.is_finite() || reader.is_message(), "a number");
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

impl<S: Stored> Stored for Vec<S> {
    fn write(&self, writer: &mut Writer) {
        self.iter().fold(writer.put(&self.len()), Writer::put);
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        let count = reader.get()?;
        reader.list(count, |reader, _| reader.get())
    }
}

impl<A: Stored, B: Stored> Stored for (A, B) {
    fn write(&self, writer: &mut Writer) {
        writer.put(&self.0).put(&self.1);
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        Ok((reader.get()?, reader.get()?))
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
pub fn is_permutation<'a>(count: usize, indices: impl IntoIterator<Item = &'a usize> + Clone) -> bool {
    indices.clone().into_iter().count() == count && {
        let mut seen = dense::zeros::<u8>(count);
        indices.into_iter().all(|&i| seen.get_mut(i).is_some_and(|seen| std::mem::replace(seen, 1) == 0))
    }
}
