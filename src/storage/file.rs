//! The envelope: the header, the checksum, and replacing a file without ever leaving half of one.

use std::ffi::CString;
use std::fmt::Display;
use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

use runtime::error::{Error, Result, ensure, error};
use runtime::system;
use stream::{Meter, Reader, Writer};

const MAGIC: &[u8; 8] = b"hsssolve";
const VERSION: usize = 6;
/// The first version whose header tells its role. Earlier files are whole.
const FIRST_WITH_ROLE: usize = 4;
/// The magic and the version, which no later format may move.
const PREAMBLE: usize = 16;
const CHECKSUM: usize = 4;
/// Linux follows no more symbolic links than this in one path.
const MOST_LINKS: usize = 40;
/// The share of a file's progress that its checksum takes, before it is read.
const CHECKED: f64 = 0.3;

/// Is told how much of a file has been read, from 0 to 1. It may unwind, to cancel.
pub type Progress<'a> = &'a (dyn Fn(f64) + Sync);

/// What a file holds.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Whole,
    /// The list of the parts of a factor that ranks have saved.
    Index,
    Part,
}

pub struct Header {
    pub complex: bool,
    role: Role,
    /// That of a file that is read.
    pub checksum: u32,
}

impl Header {
    pub fn new(complex: bool, role: Role) -> Self {
        Self { complex, role, checksum: 0 }
    }
}

/// A whole new file beside its path, where the old one still is. It is removed unless it is put in place.
pub struct Draft {
    /// As the user gave it, for messages.
    path: PathBuf,
    target: PathBuf,
    scratch: Scratch,
    pub(super) checksum: u32,
}

impl Draft {
    /// It gets the permissions of the file at `path`.
    pub fn new(path: &Path, header: Header, meter: Meter, body: &dyn Fn(&mut Writer)) -> Result<Self> {
        Self::succeeding(None, path, header, meter, body)
    }

    /// The same with the permissions of a `predecessor` that has another name, if there is one.
    pub(super) fn succeeding(
        predecessor: Option<Metadata>,
        path: &Path,
        header: Header,
        meter: Meter,
        body: &dyn Fn(&mut Writer),
    ) -> Result<Self> {
        let numbered = |cause: io::Error| match cause.kind() {
            ErrorKind::FileTooLarge => refusal("file too large", libc::EFBIG),
            _ => cause,
        };
        let write = || -> io::Result<Self> {
            let (target, old) = destination(path)?;
            let (scratch, file) = Scratch::create(folder_of(&target), predecessor.or(old).as_ref())?;
            let mut writer = Writer::new(file, system::largest_file(), meter);
            body(writer.raw(MAGIC).put(&VERSION).put(&header.complex).put(&(header.role as usize)));
            Ok(Self { path: path.into(), target, scratch, checksum: writer.finish().map_err(numbered)? })
        };
        write().map_err(|cause| unsaved(path, cause))
    }

    /// Replaces the old file, and waits until that is on the disk.
    pub fn place(&mut self) -> Result<()> {
        let placed = self.scratch.rename(&self.target).and_then(|()| sync_folder(folder_of(&self.target)));
        placed.map_err(|cause| unsaved(&self.path, cause))
    }

    /// Whether it has replaced the old file. It may have, though [`Self::place`] failed.
    pub(super) fn is_placed(&self) -> bool {
        self.scratch.0.is_none()
    }
}

pub(super) fn unsaved(path: &Path, cause: impl Display) -> Error {
    error!(Io, "could not save to {}: {cause}", path.display())
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."))
}

/// Where `path` leads through symbolic links, whether a file is there or not.
pub(super) fn follow_links(path: &Path) -> PathBuf {
    let follow = |link: &PathBuf| Some(link.parent()?.join(fs::read_link(link).ok()?));
    std::iter::successors(Some(path.into()), follow).take(1 + MOST_LINKS).last().unwrap_or_default()
}

/// Where writing to `path` would lead, and the file that is there. A rename asks only the folder's leave, so
/// this refuses what writing to the file itself would.
fn destination(path: &Path) -> io::Result<(PathBuf, Option<Metadata>)> {
    match fs::metadata(path) {
        Ok(old) if !old.is_file() => Err(irregular(&old)),
        Ok(old) if old.permissions().readonly() => Err(refusal("it is read-only", libc::EACCES)),
        Ok(old) => {
            let name = CString::new(path.as_os_str().as_bytes())?;
            // SAFETY: the name is a C string.
            match unsafe { libc::faccessat(libc::AT_FDCWD, name.as_ptr(), libc::W_OK, libc::AT_EACCESS) } {
                0 => Ok((fs::canonicalize(path)?, Some(old))),
                _ => Err(io::Error::last_os_error()),
            }
        }
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok((follow_links(path), None)),
        Err(cause) => Err(cause),
    }
}

/// It ends in the system's number for the cause, as the system's own failures do. Python's `errno` is read from there.
fn refusal(cause: &str, number: i32) -> io::Error {
    io::Error::other(format!("{cause} (os error {number})"))
}

fn irregular(found: &Metadata) -> io::Error {
    refusal("it is not a regular file", if found.is_dir() { libc::EISDIR } else { libc::EINVAL })
}

/// A file that is removed unless it is renamed, also when the save unwinds.
struct Scratch(Option<PathBuf>);

impl Scratch {
    /// It takes the permissions of the old file, and its group and owner as far as the system allows.
    fn create(folder: &Path, old: Option<&Metadata>) -> io::Result<(Self, File)> {
        static SAVES: AtomicUsize = AtomicUsize::new(0);
        let mode = if old.is_some() { 0o600 } else { 0o666 };
        let (scratch, file) = loop {
            let number = SAVES.fetch_add(1, Ordering::Relaxed);
            let path = folder.join(format!(".hsssolve-{}-{number}.tmp", std::process::id()));
            match File::options().write(true).create_new(true).mode(mode).open(&path) {
                Ok(file) => break (Self(Some(path)), file),
                Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {}
                Err(cause) => return Err(cause),
            }
        };
        if let Some(old) = old {
            drop(fchown(&file, None, Some(old.gid())));
            file.set_permissions(old.permissions())?;
            drop(fchown(&file, Some(old.uid()), None));
        }
        Ok((scratch, file))
    }

    fn rename(&mut self, target: &Path) -> io::Result<()> {
        self.0.iter().try_for_each(|path| fs::rename(path, target))?;
        self.0 = None;
        Ok(())
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        self.0.iter().for_each(|path| drop(fs::remove_file(path)));
    }
}

/// A rename is on the disk only once its folder is. That cannot be asked for if the folder may not be read,
/// or on some file systems.
fn sync_folder(folder: &Path) -> io::Result<()> {
    File::open(folder).and_then(|folder| folder.sync_all()).or_else(|cause| match cause.kind() {
        ErrorKind::PermissionDenied | ErrorKind::InvalidInput | ErrorKind::Unsupported => Ok(()),
        _ => {
            Err(io::Error::other(format!("the file is written, but its folder could not be synced: {cause}")))
        }
    })
}

/// Checks the version, the checksum and the role, and returns a reader for what follows the header.
pub fn open<'a>(path: &Path, role: Role, progress: Progress<'a>) -> Result<(Header, Reader<'a>)> {
    let name = path.display();
    let failed = |cause: io::Error| error!(Io, "could not read {name}: {cause}");
    let found = fs::metadata(path).map_err(failed)?;
    if !found.is_file() {
        return Err(failed(irregular(&found)));
    }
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
    let damaged = || error!(Format, "{name} is truncated or damaged: its checksum is wrong");
    let checksum = checksum(&mut file, length, progress).map_err(failed)?.ok_or_else(damaged)?;
    file.seek(SeekFrom::Start(PREAMBLE as u64)).map_err(failed)?;
    let meter = move |bytes: usize| progress(CHECKED + (1.0 - CHECKED) * bytes as f64 / length as f64);
    let mut reader = Reader::new(file, version, length - PREAMBLE - CHECKSUM, Box::new(meter));
    let (complex, found) =
        (reader.get()?, if version >= FIRST_WITH_ROLE { reader.get()? } else { Role::Whole as usize });
    let advice = [
        "is a whole factor: open it with hss_load",
        "was saved over MPI: open it with hss_load_mpi",
        "is one rank's part of a factor: give hss_load_mpi the path that hss_save was given",
    ];
    let advice = advice.get(found).unwrap_or(&"is damaged");
    ensure!(found == role as usize, Format, "{name}, of format version {version}, {advice}");
    Ok((Header { complex, role, checksum }, reader))
}

/// `None` if the file does not end in its checksum.
fn checksum(file: &mut File, length: usize, progress: Progress) -> io::Result<Option<u32>> {
    file.rewind()?;
    let (mut hasher, mut buffer, mut left) =
        (crc32fast::Hasher::new(), dense::zeros::<u8>(1 << 20), length - CHECKSUM);
    while left > 0 {
        let part = &mut buffer[..left.min(1 << 20)];
        file.read_exact(part)?;
        hasher.update(part);
        left -= part.len();
        progress(CHECKED * (length - left) as f64 / length as f64);
    }
    let mut stored = [0; CHECKSUM];
    file.read_exact(&mut stored)?;
    Ok(Some(hasher.finalize()).filter(|&found| found == u32::from_le_bytes(stored)))
}
