//! What one rank's part of a factor has that a whole one has not: its place among the ranks.

use factor::recursion::Crown;
use runtime::error::Result;
use stream::{Reader, Writer, fits};
use team::Team;
use tree::{Geometry, Round, Window};

/// The unknowns whose coefficients this rank keeps.
pub(super) fn own_unknowns(geometry: &Geometry, team: &Team) -> usize {
    match geometry {
        Geometry::Grid(grid) => team.bands(grid.extent())[team.rank()].area(),
        Geometry::Points(_) => geometry.unknowns(),
    }
}

pub(super) fn put_crown(writer: &mut Writer, crown: Option<&Crown>) {
    if let Some(crown) = crown {
        writer.put(&crown.windows).put(&crown.rounds);
    }
}

/// The size of this rank's own box, and the tree above that. One process has the whole grid, and reads nothing.
pub(super) fn get_root(
    reader: &mut Reader,
    grid: [usize; 2],
    team: &Team,
) -> Result<([usize; 2], Option<Crown>)> {
    if team.size() == 1 {
        return Ok((grid, None));
    }
    let crown = get_crown(reader, grid, team)?;
    Ok((crown.windows[team.rank()].size, Some(crown)))
}

fn get_crown(reader: &mut Reader, grid: [usize; 2], team: &Team) -> Result<Crown> {
    let (windows, rounds): (Vec<Window>, Vec<Round>) = reader.get()?;
    let is_inside = |window: &Window| {
        (0..2).all(|axis| window.corner[axis].saturating_add(window.size[axis]) <= grid[axis])
    };
    let mut peers =
        rounds.iter().flat_map(|round| round.parent.into_iter().chain(round.halves.into_iter().flatten()));
    fits!(windows.len() == team.size() && windows.iter().all(is_inside), "a rank's box");
    fits!(peers.all(|rank| rank < team.size()), "a rank's place in the tree");
    Ok(Crown { team: team.clone(), grid, windows, rounds, merged: None })
}
