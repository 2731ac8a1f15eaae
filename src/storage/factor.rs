//! The factor: its frame, its nodes, and the matrix that it was checked against.

use std::sync::Arc;

use dense::Scalar;

use super::matrices::DEEPEST;
use super::nodes::{get_inverse, get_product, put_inverse, put_nodes};
use super::problem::{Setting, check_coefficients};
use super::stream::{Reader, Stored, Writer, fits, is_permutation};
use crate::error::Result;
use crate::factor::recursion::Frame;
use crate::factor::{Factored, PASSES, Product};
use crate::operator::{Convolution, GridMatrix, Table};
use crate::skeleton::Shape;
use crate::tree::{BoxKind, Boxes, Geometry, Split};

pub fn put_factor<T: Scalar>(writer: &mut Writer, factored: &Factored<T>) {
    writer.put(&factored.norm).put(&factored.error_estimate).put(&factored.passes);
    put_frame(writer, factored.inverse.frame());
    put_inverse(writer, &factored.inverse);
    match &factored.matrix {
        Product::Fft(matrix) => matrix.convolution.table.write(writer),
        Product::Compressed(matrix) => put_nodes(writer, matrix),
    }
}

/// Reads the rest of the file.
pub fn get_factor<T: Scalar>(
    mut reader: Reader,
    geometry: &Geometry,
    setting: &Setting<T>,
) -> Result<Factored<T>> {
    let (norm, error_estimate, passes) = (reader.get()?, reader.get()?, reader.get()?);
    fits!((1..=PASSES).contains(&passes) && norm >= 0.0, "the factor's summary");
    check_coefficients(&setting.coefficients, geometry.unknowns())?;
    let frame = Arc::new(get_frame(&mut reader, geometry, setting)?);
    let inverse = get_inverse(&mut reader, &frame)?;
    let matrix = if frame.order.is_some() {
        Product::Compressed(Arc::new(get_product(&mut reader, &frame)?))
    } else {
        let table: Table<T> = reader.get()?;
        fits!(table.size == frame.boxes.size, "the kernel's table");
        Product::Fft(GridMatrix {
            convolution: Arc::new(Convolution::new(table)),
            coefficients: frame.coefficients.clone(),
        })
    };
    fits!(reader.remaining() == 0, "the file's length");
    Ok(Factored { inverse, matrix, norm, error_estimate, passes })
}

fn put_frame<T: Scalar>(writer: &mut Writer, frame: &Frame<T>) {
    writer.put(&frame.order);
    if frame.order.is_some() {
        writer.put(&*frame.coefficients);
    }
    writer.put(&frame.shapes.len());
    for (kind, shape) in frame.boxes.kinds.iter().zip(&frame.shapes) {
        writer.put(&kind.size).put(&kind.split).put(&shape.interpolation).put(&shape.interface);
    }
}

fn get_frame<T: Scalar>(reader: &mut Reader, geometry: &Geometry, setting: &Setting<T>) -> Result<Frame<T>> {
    let (n, order) = (geometry.unknowns(), reader.get::<Option<Vec<usize>>>()?);
    let (size, coefficients) = match (&order, geometry) {
        (None, Geometry::Grid(grid)) => (grid.size, setting.coefficients.clone()),
        _ => {
            fits!(order.as_ref().is_some_and(|order| is_permutation(n, order)), "the order of the unknowns");
            ([n, 1], Arc::new(reader.get()?))
        }
    };
    check_coefficients(&coefficients, n)?;
    let count = reader.size()?;
    let (kinds, shapes): (Vec<_>, Vec<_>) =
        reader.list(count, |reader, earlier| get_kind(reader, earlier, size))?.into_iter().unzip();
    let root = kinds.last().zip(shapes.last());
    fits!(
        root.is_some_and(|(kind, shape)| kind.size == size && shape.interpolation.outputs() == 0),
        "the root"
    );
    Ok(Frame { boxes: Boxes { size, kinds }, order, shapes, coefficients })
}

impl Stored for Split {
    fn write(&self, writer: &mut Writer) {
        writer.put(&(self.axis == 1)).put(&self.at).put(&self.halves);
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        Ok(Self { axis: reader.get::<bool>()?.into(), at: reader.get()?, halves: reader.get()? })
    }
}

fn get_kind<T: Scalar>(
    reader: &mut Reader,
    earlier: &[(BoxKind, Shape<T>)],
    grid: [usize; 2],
) -> Result<(BoxKind, Shape<T>)> {
    let mut kind = BoxKind { size: reader.get()?, open: [[true; 2]; 2], height: 0, split: reader.get()? };
    let shape = Shape { interpolation: reader.get()?, interface: reader.get()? };
    fits!((0..2).all(|axis| (1..=grid[axis]).contains(&kind.size[axis])), "a box");
    fits!(kind.split.is_some() == shape.interface.is_some(), "a box's interface");
    let mut inputs = kind.area();
    if let (Some(split), Some(interface)) = (&kind.split, &shape.interface) {
        fits!(
            split.at < kind.size[split.axis] && split.halves.iter().all(|&half| half < earlier.len()),
            "a cut"
        );
        for (side, (half, below)) in split.halves.map(|half| &earlier[half]).into_iter().enumerate() {
            let mut size = kind.size;
            size[split.axis] = [split.at, size[split.axis] - split.at][side];
            fits!(
                half.size == size && below.interpolation.outputs() == interface.sides[side].inputs,
                "a half of a box"
            );
            kind.height = kind.height.max(half.height + 1);
        }
        inputs = interface.sides[0].inputs + interface.sides[1].inputs;
    }
    fits!(shape.interpolation.inputs == inputs, "a box's skeleton");
    fits!((earlier.last().map_or(0, |last| last.0.height)..DEEPEST).contains(&kind.height), "a box's height");
    Ok((kind, shape))
}
