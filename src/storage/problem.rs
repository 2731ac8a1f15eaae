//! What a file keeps of the problem: the points, the settings, and the kernel's table.

use std::sync::Arc;

use dense::{Matrix, Scalar};
use operator::{Coefficient, Coefficients, Green, Places, Slab, Source, Table};
use runtime::error::Result;
use stream::{Reader, Stored, Writer, damaged, fits};
use team::Team;
use tree::Geometry;

/// For that many `unknowns`, with that many `components` at each point.
pub(super) fn check_coefficients<T: Scalar>(
    coefficients: &Coefficients<T>,
    unknowns: usize,
    components: usize,
) -> Result<()> {
    for Coefficient { values, order } in coefficients.all() {
        fits!([1, components].contains(order), "a coefficient's blocks");
        // A rank with no points keeps the values of one.
        let counts = [*order, unknowns.max(components)].map(|count| order * count);
        fits!(
            counts.contains(&values.len()) && values.iter().all(|value| value.is_finite()),
            "a coefficient"
        );
    }
    Ok(())
}

pub(super) fn put_table<T: Scalar>(writer: &mut Writer, table: &Table<T>) {
    writer.put(&table.grid.size).put(&table.symmetric).raw(table.values.as_slice()).put(&table.rough_radius);
    writer.put(&table.image.is_some());
    if let Some(image) = &table.image {
        writer.raw(image.values.as_slice());
    }
}

pub(super) fn get_table<T: Scalar>(
    reader: &mut Reader,
    geometry: &Geometry,
    green: Option<Green>,
    team: &Team,
) -> Result<Table<T>> {
    let (size, symmetric): ([usize; 2], _) = (reader.get()?, reader.get()?);
    fits!(matches!(geometry, Geometry::Grid(grid) if grid.size == size), "the kernel's table");
    let grid = geometry.grid("a table")?;
    let column = |reader: &mut Reader, count: usize| {
        reader.raw(count).map(|values| Matrix::from_vec(count, 1, values))
    };
    let slab = Slab::new(team, Places::new(grid, symmetric).count());
    let values = column(reader, slab.range().len())?;
    // Only the choice of skeletons needs the rough radius.
    let rough_radius = if reader.version >= 2 { reader.size()? } else { 0 };
    let mut table = Table { rough_radius, ..Table::of_values(grid, symmetric, slab, values) };
    if reader.version >= 6 && reader.get()? {
        fits!(team.size() == 1 && grid.periods[1].is_none(), "the image kernel");
        table = table.with_image_values(column(reader, Places::new(grid, false).count())?);
    }
    table.knowing(green)
}

pub struct Setting<T> {
    pub tolerance: f64,
    /// A built-in kernel comes back with its file. A callback cannot, nor can a kernel with one for its image.
    pub green: Option<Green>,
    pub coefficients: Arc<Coefficients<T>>,
}

impl<T: Scalar> Setting<T> {
    pub fn source(&self, geometry: &Geometry) -> Result<Option<Source<T>>> {
        let kernel = self.green.map(|green| green.kernel(geometry.grid("a built-in kernel")?));
        Ok(kernel.transpose().map_err(damaged)?.map(Source::from))
    }
}

impl<T: Scalar> Stored for Setting<T> {
    fn write(&self, writer: &mut Writer) {
        writer.put(&self.tolerance).put(&self.green).put(&*self.coefficients);
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        let tolerance = reader.get()?;
        fits!(factor::TOLERANCES.contains(&tolerance), "the tolerance");
        Ok(Self { tolerance, green: reader.get()?, coefficients: Arc::new(reader.get()?) })
    }
}
