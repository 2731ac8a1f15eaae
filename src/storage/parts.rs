//! A factor that ranks save together: a file for each rank's part, and an index of them.
//!
//! The parts of a new save lie beside those of the last until the index is replaced, so there is always a whole
//! factor. Only the first rank reads and writes the index.

use std::path::{Path, PathBuf};

use runtime::error::{Error, Result, ensure};
use stream::{Reader, Writer, fits, stored_fields};
use team::Team;

use super::file::{self, Header, Role};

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
        let (_, mut reader) = file::open(path, Role::Index)?;
        let index: Self = reader.get()?;
        fits!(reader.remaining() == 0, "the index's length");
        Ok(index)
    }

    /// The index that is at `path`, or else one of no parts.
    fn present(team: &Team, path: &Path) -> Self {
        team.broadcast((team.rank() == 0).then(|| Self::read(path).unwrap_or_default()))
    }
}

fn part_path(path: &Path, number: usize, rank: usize) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(format!(".{number}.{rank}"));
    name.into()
}

/// Saves this rank's part, which `body` writes, and then the index.
pub fn replace_parts(team: &Team, path: &Path, complex: bool, body: impl FnOnce(&mut Writer)) -> Result<()> {
    let old = Index::present(team, path);
    let number = old.number.wrapping_add(1);
    let saved = team.together(|| {
        let checksum =
            file::replace(&part_path(path, number, team.rank()), Header::new(complex, Role::Part), body)?;
        let index = Index { number, checksums: team.gather(&[checksum as usize]) };
        if team.rank() == 0 {
            file::replace(path, Header::new(complex, Role::Index), |writer| _ = writer.put(&index))?;
        }
        Ok(())
    });
    // A save can fail after its index is in place, so only the index can say which parts are spent.
    let is_new = Index::present(team, path).number == number;
    let (spent, count) = if is_new { (old.number, old.checksums.len()) } else { (number, team.size()) };
    for rank in (team.rank()..count).step_by(team.size()) {
        drop(std::fs::remove_file(part_path(path, spent, rank)));
    }
    saved
}

/// Opens this rank's part.
pub fn open_part(team: &Team, path: &Path) -> Result<(Header, Reader)> {
    let index = team.broadcast((team.rank() == 0).then(|| Index::read(path)).transpose()?);
    let (name, saved, size) = (path.display(), index.checksums.len(), team.size());
    ensure!(saved == size, Format, "{name} was saved by {saved} ranks, and cannot be loaded by {size}");
    let part = part_path(path, index.number, team.rank());
    let (header, reader) = file::open(&part, Role::Part).map_err(|error| Error {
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
