//! The way between the two steps of an FFT. Each rank has a band of the rows and a share of the strips of columns, and
//! the values travel between the steps.

use std::ops::Range;

use dense::{Complex, Matrix};
use team::Team;

pub struct Transposition {
    team: Team,
    /// The rows of each rank, in ascending order.
    bands: Vec<Range<usize>>,
    /// The columns in a strip.
    strip: usize,
}

type Pieces<'a> = Vec<(usize, &'a mut [Complex])>;

impl Transposition {
    pub fn new(team: &Team, bands: Vec<Range<usize>>, strip: usize) -> Self {
        Self { team: team.clone(), bands, strip }
    }

    /// For this many rows in even bands.
    pub fn even(team: &Team, rows: usize, strip: usize) -> Self {
        Self::new(team, (0..team.size()).map(|rank| team.share(rows, rank)).collect(), strip)
    }

    /// The rows that are here.
    pub fn rows(&self) -> Range<usize> {
        self.bands[self.team.rank()].clone()
    }

    /// From all strips of the `rows` that are here, all rows of the strips that are here.
    pub fn to_strips(&self, mut rows: Matrix<Complex>) -> Matrix<Complex> {
        if self.team.size() == 1 {
            return rows;
        }
        let modes = rows.ncols();
        let mut strips = self.room(modes);
        let [from, to] = self.pieces(modes, rows.as_mut_slice(), strips.as_mut_slice());
        self.carry(from, to);
        strips
    }

    /// Lets `work` change those strips, and brings the values back to their `rows`.
    pub fn in_strips(&self, rows: &mut Matrix<Complex>, work: &dyn Fn(&mut [Complex])) {
        if self.team.size() == 1 {
            return work(rows.as_mut_slice());
        }
        let modes = rows.ncols();
        let mut strips = self.room(modes);
        let [from, to] = self.pieces(modes, rows.as_mut_slice(), strips.as_mut_slice());
        self.carry(from, to);
        work(strips.as_mut_slice());
        let [to, from] = self.pieces(modes, rows.as_mut_slice(), strips.as_mut_slice());
        self.carry(from, to);
    }

    /// For all rows of this rank's strips, out of that many `modes`.
    fn room(&self, modes: usize) -> Matrix<Complex> {
        let strips = self.team.share(modes.div_ceil(self.strip), self.team.rank());
        Matrix::zeros(
            self.all_rows(),
            modes.min(self.strip * strips.end) - modes.min(self.strip * strips.start),
        )
    }

    fn all_rows(&self) -> usize {
        self.bands[self.bands.len() - 1].end
    }

    /// Cuts the `rows` and the `strips` into the pieces that travel. Each comes with the rank at its other end.
    fn pieces<'a>(
        &self,
        modes: usize,
        rows: &'a mut [Complex],
        strips: &'a mut [Complex],
    ) -> [Pieces<'a>; 2] {
        let owner = |strip: usize| self.team.owner(modes.div_ceil(self.strip), strip);
        let rows = rows.chunks_mut(self.strip * self.rows().len().max(1)).enumerate();
        let strips = strips.chunks_mut(self.strip * self.all_rows()).flat_map(|mut strip| {
            let width = strip.len() / self.all_rows();
            let bands = self.bands.iter().enumerate().filter(|(_, band)| !band.is_empty());
            bands.filter_map(move |(rank, band)| Some((rank, strip.split_off_mut(..width * band.len())?)))
        });
        [rows.map(|(strip, piece)| (owner(strip), piece)).collect(), strips.collect()]
    }

    fn carry(&self, from: Pieces, to: Pieces) {
        self.team.exchange(from.into_iter().map(|(rank, piece)| (rank, &*piece)), to);
    }
}
