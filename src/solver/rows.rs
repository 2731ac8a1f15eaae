//! Which unknowns each rank has. The user divides the rows of the grid as they like, and the library works on even
//! bands whatever that division is. A single process has all unknowns, and nothing moves.

use std::ops::Range;
use std::sync::Arc;

use dense::{MatMut, MatRef, Matrix, Reborrow, Scalar};

use crate::error::{Result, ensure};
use crate::operator::Coefficients;
use crate::runtime::Job;
use crate::team::Team;
use crate::tree::{Geometry, Grid, Window};

#[derive(Clone)]
pub struct Rows {
    pub team: Team,
    /// The user's division, by rank.
    pub given: Arc<[Window]>,
    even: Arc<[Window]>,
    /// The points of this rank's even band.
    pub band: Arc<Geometry>,
}

impl Rows {
    pub fn whole(geometry: Arc<Geometry>) -> Self {
        let all: Arc<[Window]> = Arc::new([Window::band(geometry.unknowns(), 0..1)]);
        Self { team: Team::default(), given: all.clone(), even: all, band: geometry }
    }

    /// This rank has `count` rows from `first` on. It fails unless each row of the grid has one owner.
    pub fn new(team: Team, grid: &Grid, first: usize, count: usize) -> Result<Self> {
        let [nx, ny] = grid.extent();
        ensure!(
            first <= ny && count <= ny - first,
            Argument,
            "first_row is {first} and rows is {count}, but the grid has {ny} rows"
        );
        let given: Vec<Range<usize>> =
            team.gather(&[[first, count]]).iter().map(|&[y, n]| y..y + n).collect();
        let mut owners: Vec<usize> = (0..team.size()).filter(|&rank| !given[rank].is_empty()).collect();
        owners.sort_by_key(|&rank| given[rank].start);
        let (mut next, mut last) = (0, 0);
        for rank in owners {
            let row = given[rank].start;
            ensure!(
                row >= next,
                Argument,
                "the ranks {last} and {rank} overlap: both own row {row} (counting from 0)"
            );
            if row > next {
                break;
            }
            (next, last) = (given[rank].end, rank);
        }
        ensure!(next == ny, Argument, "the ranks leave a gap: none owns row {next} (counting from 0)");
        let even = team.bands(grid.extent());
        let given =
            given.into_iter().zip(&even).map(|(rows, even)| match rows.is_empty() && even.area() == 0 {
                true => *even,
                false => Window::band(nx, rows),
            });
        let band = Arc::new(Geometry::Grid(grid.part(even[team.rank()])));
        Ok(Self { given: given.collect(), even: even.into(), band, team })
    }

    /// The same division of the same points, whose `geometry` has other components or periods.
    pub fn on(&self, geometry: &Arc<Geometry>) -> Self {
        let (Geometry::Grid(grid), true) = (&**geometry, self.team.is_linked()) else {
            return Self::whole(geometry.clone());
        };
        let [given, even] = [&self.given, &self.even].map(|windows| -> Arc<[Window]> {
            let rows = windows.iter().map(|window| window.corner[1]..window.corner[1] + window.size[1]);
            rows.map(|rows| Window::band(grid.extent()[0], rows)).collect()
        });
        let band = Arc::new(Geometry::Grid(grid.part(even[self.team.rank()])));
        Self { team: self.team.clone(), given, even, band }
    }

    /// The unknowns that the user's arrays hold on this rank.
    pub fn unknowns(&self) -> Range<usize> {
        let own = self.given[self.team.rank()];
        let first = own.corner[1] * own.size[0];
        first..first + own.area()
    }

    /// The user's coefficients on this rank's band.
    pub fn coefficients<T: Scalar>(&self, given: Coefficients<T>) -> Result<Coefficients<T>> {
        if self.team.size() == 1 {
            return Ok(given);
        }
        self.team.together(|| Ok(given.dealt(&self.team, &self.given, &self.even)))
    }

    /// Lets `work` read the user's columns on this rank's band.
    pub fn read<T: Scalar, R>(
        &self,
        job: &Job,
        x: MatRef<T>,
        work: impl FnOnce(MatRef<T>) -> Result<R>,
    ) -> Result<R> {
        work(self.moved(job, x)?.as_ref().map_or(x, Matrix::view))
    }

    /// Lets `work` change them.
    pub fn update<T: Scalar, R>(
        &self,
        job: &Job,
        x: MatMut<T>,
        work: impl FnOnce(MatMut<T>) -> Result<R>,
    ) -> Result<R> {
        let Some(mut moved) = self.moved(job, x.rb())? else { return work(x) };
        let result = work(moved.view_mut())?;
        self.team.deal(moved.view(), &self.even, &self.given, x);
        Ok(result)
    }

    /// `None` if the columns are where they belong.
    fn moved<T: Scalar>(&self, job: &Job, x: MatRef<T>) -> Result<Option<Matrix<T>>> {
        if self.given == self.even {
            return Ok(None);
        }
        let [band, given] = [self.band.unknowns(), x.nrows()].map(|rows| rows * x.ncols() * size_of::<T>());
        job.budget.expect(2 * band + given, "the columns on their way between the ranks")?;
        Ok(Some(self.team.dealt(x, &self.given, &self.even)))
    }
}
