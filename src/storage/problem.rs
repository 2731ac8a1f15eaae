//! What a file keeps of the problem: the points, the settings, and the kernel's table.

use std::sync::Arc;

use dense::{Matrix, Scalar};
use operator::{Coefficient, Coefficients, Green, Slab, Source, Table};
use runtime::error::Result;
use stream::{Reader, Stored, Writer, damaged, fits};
use team::Team;
use tree::Geometry;

pub(super) fn check_coefficients<T: Scalar>(coefficients: &Coefficients<T>, unknowns: usize) -> Result<()> {
    for Coefficient(values) in coefficients.all() {
        fits!(
            [1, unknowns].contains(&values.len()) && values.iter().all(|value| value.is_finite()),
            "a coefficient"
        );
    }
    Ok(())
}

pub(super) fn put_table<T: Scalar>(writer: &mut Writer, table: &Table<T>) {
    writer.put(&table.size).put(&table.symmetric).raw(table.values.as_slice()).put(&table.rough_radius);
}

pub(super) fn get_table<T: Scalar>(
    reader: &mut Reader,
    geometry: &Geometry,
    green: Option<Green>,
    team: &Team,
) -> Result<Table<T>> {
    let (size, symmetric) = (reader.get()?, reader.get()?);
    fits!(matches!(geometry, Geometry::Grid(grid) if grid.size == size), "the kernel's table");
    let slab = Slab::new(team, Table::<T>::count(size, symmetric));
    let count = slab.range().len();
    let values = Arc::new(Matrix::from_vec(count, 1, reader.raw(count)?));
    // Only the choice of skeletons needs the rough radius.
    let rough_radius = if reader.version >= 2 { reader.size()? } else { 0 };
    let table = Table { size, symmetric, rough_radius, values, slab, is_confirmed: false, omitted: vec![] };
    table.knowing(green, geometry.grid("a table")?)
}

pub struct Setting<T> {
    pub tolerance: f64,
    /// A built-in kernel comes back with its file. A callback cannot.
    pub green: Option<Green>,
    pub coefficients: Arc<Coefficients<T>>,
}

impl<T: Scalar> Setting<T> {
    pub fn source(&self, geometry: &Geometry) -> Result<Option<Source<T>>> {
        self.green.map(|green| green.source(geometry.grid("a built-in kernel")?)).transpose().map_err(damaged)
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
