//! A factor that ranks save together: a file for each rank's part, and an index of them.
//!
//! The parts of a new save lie beside those of the last until the index is replaced, so there is always a whole
//! factor. Only the first rank reads and writes the index.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use runtime::error::{Error, Kind, Result, ensure};
use stream::{Meter, Reader, Writer, fits, stored_fields};
use team::Team;

use super::file::{self, Draft, Header, Progress, Role};

#[derive(Default)]
struct Index {
    /// It counts the saves to one path.
    number: usize,
    /// Of each rank's part.
    checksums: Vec<usize>,
}

stored_fields!(Index { number, checksums });

impl Index {
    fn read(path: &Path) -> Result<Self> {
        let (_, mut reader) = file::open(path, Role::Index, &|_| ())?;
        let index: Self = reader.get()?;
        fits!(reader.remaining() == 0, "the index's length");
        Ok(index)
    }

    /// The index that a save to `path` replaces, which has no parts if another kind of file or none is there. One
    /// that cannot be read is a failure, because its parts could be overwritten.
    fn replaced(path: &Path) -> Result<Self> {
        if fs::metadata(path).is_err_and(|cause| cause.kind() == ErrorKind::NotFound) {
            return Ok(Self::default());
        }
        Self::read(path).or_else(|cause| match cause.kind {
            Kind::Format => Ok(Self::default()),
            _ => Err(file::unsaved(path, cause)),
        })
    }
}

/// Parts lie beside the index itself, and not beside a link to it.
fn part_path(path: &Path, number: usize, rank: usize) -> PathBuf {
    numbered(file::follow_links(path), number, rank)
}

/// Where a saved part is. Earlier releases put it beside the link that they were given.
fn saved_part_path(path: &Path, number: usize, rank: usize) -> PathBuf {
    let usual = part_path(path, number, rank);
    let beside_link = numbered(path.into(), number, rank);
    if !usual.exists() && beside_link.exists() { beside_link } else { usual }
}

fn numbered(path: PathBuf, number: usize, rank: usize) -> PathBuf {
    let mut name = path.into_os_string();
    name.push(format!(".{number}.{rank}"));
    name.into()
}

/// A save that all ranks make together: each drafts its part, and then all put those in place.
pub struct Parts<'a> {
    team: &'a Team,
    path: &'a Path,
    complex: bool,
    old: Index,
}

impl<'a> Parts<'a> {
    pub fn new(team: &'a Team, path: &'a Path, complex: bool) -> Result<Self> {
        let old = team.broadcast((team.rank() == 0).then(|| Index::replaced(path)).transpose()?);
        Ok(Self { team, path, complex, old })
    }

    fn number(&self) -> usize {
        self.old.number.wrapping_add(1)
    }

    fn new_path(&self) -> PathBuf {
        part_path(self.path, self.number(), self.team.rank())
    }

    /// This rank's part, which `body` writes. It gets the permissions of the rank's old part, or else of the index.
    pub fn draft(&self, meter: Meter, body: &dyn Fn(&mut Writer)) -> Result<Draft> {
        let old_part = saved_part_path(self.path, self.old.number, self.team.rank());
        let predecessor = fs::metadata(old_part).or_else(|_| fs::metadata(self.path)).ok();
        Draft::succeeding(predecessor, &self.new_path(), Header::new(self.complex, Role::Part), meter, body)
    }

    /// Puts the parts in place and then the index, and removes the parts that nothing lists any more.
    pub fn place(&self, mut part: Draft) -> Result<()> {
        let team = self.team;
        let mut index_draft = None;
        let placed = team.together(|| {
            part.place()?;
            let index = Index { number: self.number(), checksums: team.gather(&[part.checksum as usize]) };
            if team.rank() != 0 {
                return Ok(());
            }
            let header = Header::new(self.complex, Role::Index);
            let draft = Draft::new(self.path, header, Box::new(drop), &|writer| _ = writer.put(&index))?;
            index_draft.insert(draft).place()
        });
        // An index that is in place but was not synced keeps both sets of parts, as a crash could bring back the old.
        if placed.is_ok() {
            for rank in (team.rank()..self.old.checksums.len()).step_by(team.size()) {
                drop(fs::remove_file(saved_part_path(self.path, self.old.number, rank)));
            }
        } else if !team.space().any(index_draft.is_some_and(|draft| draft.is_placed())) && part.is_placed() {
            drop(fs::remove_file(self.new_path()));
        }
        placed
    }
}

/// Opens this rank's part.
pub fn open_part<'a>(team: &Team, path: &Path, progress: Progress<'a>) -> Result<(Header, Reader<'a>)> {
    let index = team.broadcast((team.rank() == 0).then(|| Index::read(path)).transpose()?);
    let (name, saved, size) = (path.display(), index.checksums.len(), team.size());
    ensure!(saved == size, Format, "{name} was saved by {saved} ranks, and cannot be loaded by {size}");
    let part = saved_part_path(path, index.number, team.rank());
    let (header, reader) = file::open(&part, Role::Part, progress).map_err(|error| Error {
        message: format!("a part of {name} is missing or unfit: {error}"),
        ..error
    })?;
    ensure!(
        header.checksum as usize == index.checksums[team.rank()],
        Format,
        "{} is not the part that was saved with {name}",
        part.display()
    );
    Ok((header, reader))
}
