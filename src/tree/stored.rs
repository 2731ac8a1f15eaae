//! Geometries and cuts as bytes.

use runtime::error::Result;
use stream::{Reader, Stored, Writer, damaged};

use crate::{Geometry, Grid, Points, Split};

impl Stored for Geometry {
    fn write(&self, writer: &mut Writer) {
        match self {
            Self::Grid(grid) => writer.put(&true).put(&grid.size).put(&grid.origin).put(&grid.spacing),
            Self::Points(points) => writer.put(&false).put(&points.dim).array(&points.coords),
        };
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        Ok(match reader.get()? {
            true => Self::Grid(
                Grid::new([reader.size()?, reader.size()?], reader.get()?, reader.get()?).map_err(damaged)?,
            ),
            false => Self::Points(Points::new(reader.get()?, &reader.array()?).map_err(damaged)?),
        })
    }
}

impl Stored for Split {
    fn write(&self, writer: &mut Writer) {
        writer.put(&(self.axis == 1)).put(&self.at).put(&self.halves);
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        Ok(Self { axis: reader.get::<bool>()?.into(), at: reader.get()?, halves: reader.get()? })
    }
}
