//! Geometries and cuts as bytes.

use runtime::error::Result;
use stream::{Reader, Stored, Writer, damaged};

use crate::{Geometry, Grid, Period, Points, Split};

impl Stored for Geometry {
    fn write(&self, writer: &mut Writer) {
        match self {
            Self::Grid(grid) => {
                writer.put(&true).put(&grid.size).put(&grid.origin).put(&grid.spacing);
                writer.put(&grid.periods.map(|period| period.map(|period| period.phase)))
            }
            Self::Points(points) => writer.put(&false).put(&points.dim).array(&points.coords),
        }
        .put(&self.components());
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        let geometry = match reader.get()? {
            true => Self::Grid(get_grid(reader)?),
            false => Self::Points(Points::new(reader.get()?, &reader.array()?).map_err(damaged)?),
        };
        geometry.with_components(if reader.version >= 6 { reader.get()? } else { 1 }).map_err(damaged)
    }
}

fn get_grid(reader: &mut Reader) -> Result<Grid> {
    let size = [reader.size()?, reader.size()?];
    let grid = Grid::new(size, reader.get()?, reader.get()?).map_err(damaged)?;
    let phases: [Option<f64>; 2] = if reader.version >= 6 { reader.get()? } else { [None; 2] };
    let period =
        |axis: usize| phases[axis].map(|phase| Period::new(size[axis], phase).map_err(damaged)).transpose();
    Ok(Grid { periods: [period(0)?, period(1)?], ..grid })
}

impl Stored for Split {
    fn write(&self, writer: &mut Writer) {
        writer.put(&(self.axis == 1)).put(&self.at).put(&self.halves);
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        Ok(Self { axis: reader.get::<bool>()?.into(), at: reader.get()?, halves: reader.get()? })
    }
}
