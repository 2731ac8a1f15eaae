//! The envelope: the header, the checksum, and replacing a file without ever leaving half of one.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::stream::{Reader, Writer};
use crate::error::{Result, ensure, error};
use crate::runtime::system;

const MAGIC: &[u8; 8] = b"hsssolve";
const VERSION: usize = 2;
/// The magic and the version, which no later format may move.
const PREAMBLE: usize = 16;
const CHECKSUM: usize = 4;

pub struct Header {
    pub complex: bool,
}

/// Writes a new file beside `path`, and renames it only once it is whole.
pub fn replace(path: &Path, header: Header, body: impl FnOnce(&mut Writer)) -> Result<()> {
    static SAVES: AtomicUsize = AtomicUsize::new(0);
    let failed = |cause: io::Error| error!(Io, "could not save to {}: {cause}", path.display());
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.into());
    let old = fs::metadata(&target).ok();
    ensure!(
        old.as_ref().is_none_or(fs::Metadata::is_file),
        Io,
        "could not save to {}: it is not a regular file",
        path.display()
    );
    let (scratch, file) = loop {
        let name = format!(".hsssolve-{}-{}.tmp", std::process::id(), SAVES.fetch_add(1, Ordering::Relaxed));
        let scratch = target.with_file_name(name);
        match File::create_new(&scratch) {
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {}
            created => break (scratch, created.map_err(failed)?),
        }
    };
    let write = || {
        old.map_or(Ok(()), |old| file.set_permissions(old.permissions()))?;
        let mut writer = Writer::new(file, system::largest_file());
        body(writer.raw(MAGIC).put(&VERSION).put(&header.complex));
        writer.finish()?;
        fs::rename(&scratch, &target)
    };
    write().inspect_err(|_| drop(fs::remove_file(&scratch))).map_err(failed)
}

/// Checks the version and the checksum, and returns a reader for what follows the header.
pub fn open(path: &Path) -> Result<(Header, Reader)> {
    let name = path.display();
    let failed = |cause: io::Error| error!(Io, "could not read {name}: {cause}");
    ensure!(
        fs::metadata(path).map_err(failed)?.is_file(),
        Io,
        "could not read {name}: it is not a regular file"
    );
    let mut file = File::open(path).map_err(failed)?;
    let length = file.metadata().map_err(failed)?.len() as usize;
    ensure!(length >= PREAMBLE + CHECKSUM, Format, "{name} has {length} bytes, too few for a saved factor");
    let mut preamble = [[0; 8]; 2];
    file.read_exact(preamble.as_flattened_mut()).map_err(failed)?;
    ensure!(preamble[0] == *MAGIC, Format, "{name} is not a saved factor");
    let version = usize::from_le_bytes(preamble[1]);
    ensure!(
        (1..=VERSION).contains(&version),
        Format,
        "{name} has format version {version}, but this release reads up to version {VERSION}"
    );
    ensure!(
        is_intact(&mut file, length).map_err(failed)?,
        Format,
        "{name} is truncated or damaged: its checksum is wrong"
    );
    file.seek(SeekFrom::Start(PREAMBLE as u64)).map_err(failed)?;
    let mut reader = Reader::new(file, version, length - PREAMBLE - CHECKSUM);
    Ok((Header { complex: reader.get()? }, reader))
}

fn is_intact(file: &mut File, length: usize) -> io::Result<bool> {
    file.rewind()?;
    let (mut hasher, mut buffer, mut left) =
        (crc32fast::Hasher::new(), dense::zeros::<u8>(1 << 20), length - CHECKSUM);
    while left > 0 {
        let part = &mut buffer[..left.min(1 << 20)];
        file.read_exact(part)?;
        hasher.update(part);
        left -= part.len();
    }
    let mut stored = [0; CHECKSUM];
    file.read_exact(&mut stored)?;
    Ok(hasher.finalize() == u32::from_le_bytes(stored))
}
