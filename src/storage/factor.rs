//! The factor: its frame, its nodes, and the matrix that it was checked against.

use std::sync::Arc;

use dense::Scalar;
use factor::recursion::{Frame, Hierarchy};
use factor::{Assurance, Factored, Inverse, MOST_PASSES, Product, Refinement, SlowModes};
use operator::{Coefficients, Convolution, GridMatrix, Table};
use runtime::error::Result;
use skeleton::Shape;
use stream::{DEEPEST, Reader, Writer, fits, is_permutation};
use team::Team;
use tree::{BoxKind, Boxes, Geometry};

use super::forms::StoredNode;
use super::nodes::{get_hierarchy, get_inverse, put_nodes};
use super::problem::{Setting, check_coefficients, get_table, put_table};
use super::ranks;
use super::whole::{get_scales, get_whole, put_whole};

/// The numbers of a factor's layouts. The last two have scales.
const PLAIN: usize = 0;
const SINGLE: usize = 1;
const GENERAL: usize = 2;
const WHOLE: usize = 3;

/// About what [`put_factor`] writes.
pub fn factor_bytes<T: Scalar>(factored: &Factored<T>) -> usize {
    let product = match &factored.matrix {
        Product::Fft(matrix) => matrix.convolution.table.bytes(),
        Product::Compressed(matrix) => matrix.bytes(),
        Product::Whole(_) => 0,
    };
    factored.inverse.bytes() + product
}

#[inline(never)]
pub fn put_factor<T: Scalar>(writer: &mut Writer, factored: &Factored<T>) {
    let Refinement { passes, coarse, narrow, columns } = factored.refinement;
    writer.put(&factored.norm).put(&factored.error_estimate).put(&passes);
    writer.put(&[coarse, narrow]).put(&[columns, factored.attempts]);
    let layout = match factored.inverse.undeflated() {
        Inverse::Single { .. } => SINGLE,
        Inverse::Whole(_) => WHOLE,
        inverse if inverse.is_on_grid() => PLAIN,
        _ => GENERAL,
    };
    writer.put(&layout).put(&factored.assurance);
    if layout >= GENERAL {
        writer.put(&factored.inverse.scales().cloned());
    }
    writer.put(&factored.inverse.slow_modes().is_some());
    let is_scalar =
        !matches!(&factored.matrix, Product::Fft(matrix) if matrix.convolution.table.grid.components > 1);
    put_inverse(writer, &factored.inverse, is_scalar);
    match &factored.matrix {
        Product::Fft(matrix) => put_table(writer, &matrix.convolution.table),
        Product::Compressed(matrix) => put_nodes(writer, matrix),
        Product::Whole(_) => {}
    }
}

fn put_inverse<T: Scalar>(writer: &mut Writer, inverse: &Inverse<T>, is_scalar: bool) {
    match inverse {
        Inverse::Single { hierarchy, unit } => put_hierarchy(writer.put(unit), hierarchy, is_scalar),
        Inverse::Scattering(hierarchy) => put_hierarchy(writer, hierarchy, is_scalar),
        Inverse::Pivoted(hierarchy) => put_hierarchy(writer, hierarchy, is_scalar),
        Inverse::Whole(whole) => put_whole(writer, whole),
        Inverse::Deflated(inverse, modes) => put_inverse(writer.put(modes), inverse, is_scalar),
    }
}

/// Reads the rest of the file.
#[inline(never)]
pub fn get_factor<T: Scalar>(
    mut reader: Reader,
    geometry: &Geometry,
    setting: &Setting<T>,
    team: &Team,
) -> Result<Factored<T>> {
    let (norm, error_estimate, passes) = (reader.get()?, reader.get()?, reader.get()?);
    let (mut refinement, mut attempts, mut layout) = (Refinement { passes, ..Refinement::DIRECT }, 1, PLAIN);
    if reader.version >= 2 {
        [refinement.coarse, refinement.narrow] = reader.get()?;
        [refinement.columns, attempts] = reader.get()?;
        layout = reader.get()?;
    }
    fits!(layout <= if reader.version >= 3 { WHOLE } else { SINGLE }, "the factor's layout");
    let assurance: Option<Assurance> =
        (reader.version >= 5 || layout >= GENERAL).then(|| reader.get()).transpose()?;
    let scales = if layout >= GENERAL { get_scales(&mut reader, geometry.unknowns())? } else { None };
    let slow_modes: Option<SlowModes<T>> = if reader.version >= 5 { reader.get()? } else { None };
    fits!(
        (1..=MOST_PASSES).contains(&passes) && refinement.columns > 0 && norm >= 0.0,
        "the factor's summary"
    );
    let own_unknowns = ranks::own_unknowns(geometry, team);
    check_coefficients(&setting.coefficients, own_unknowns, geometry.components())?;
    fits!(
        slow_modes.as_ref().is_none_or(|modes| modes.left.nrows() == own_unknowns && refinement.coarse),
        "the slow modes"
    );
    let (inverse, compressed) = if layout == WHOLE {
        let whole = Arc::new(get_whole(&mut reader, geometry.unknowns(), scales)?);
        (Inverse::Whole(whole.clone()), Some(Product::Whole(whole)))
    } else if layout == SINGLE {
        let unit = reader.get()?;
        let frame = Arc::new(get_frame(&mut reader, geometry, None, team)?);
        fits!(frame.order.is_none() && refinement.coarse, "a factor in single precision");
        (Inverse::Single { hierarchy: get_hierarchy(&mut reader, &frame)?, unit }, None)
    } else {
        let frame = Arc::new(Frame {
            scales,
            ..get_frame(&mut reader, geometry, Some(&setting.coefficients), team)?
        });
        fits!(layout == PLAIN || frame.order.is_some(), "the factor's layout");
        let inverse = get_inverse(&mut reader, &frame)?;
        let product = frame.order.is_some().then(|| get_hierarchy(&mut reader, &frame)).transpose()?;
        (inverse, product.map(|product| Product::Compressed(Arc::new(product))))
    };
    // Before the files told it, only a built-in kernel was known to match its table everywhere.
    let assurance = assurance.unwrap_or(match compressed {
        Some(_) => Assurance::within(error_estimate * norm),
        None => Assurance::exact(setting.green.is_some()),
    });
    let matrix = match compressed {
        Some(matrix) => matrix,
        None => {
            let table = get_table(&mut reader, geometry, setting.green, team)?;
            let convolution = Arc::new(Convolution::new(Table { is_confirmed: assurance.is_full, ..table }));
            Product::Fft(GridMatrix { convolution, coefficients: setting.coefficients.clone() })
        }
    };
    fits!(reader.remaining() == 0, "the file's length");
    let inverse = slow_modes.into_iter().fold(inverse, Inverse::deflated);
    Ok(Factored { inverse, matrix, norm, error_estimate, assurance, refinement, attempts })
}

fn put_hierarchy<T: Scalar, N: StoredNode<T>>(
    writer: &mut Writer,
    hierarchy: &Hierarchy<T, N>,
    is_scalar: bool,
) {
    put_frame(writer, &hierarchy.frame, is_scalar);
    put_nodes(writer, hierarchy);
}

fn put_frame<T: Scalar>(writer: &mut Writer, frame: &Frame<T>, is_scalar: bool) {
    writer.put(&frame.order);
    ranks::put_crown(writer, frame.crown.as_ref());
    if frame.order.is_some() || frame.crown.is_some() || T::IS_SINGLE || !is_scalar {
        writer.put(&*frame.coefficients);
    }
    writer.put(&frame.shapes.len());
    for (kind, shape) in frame.boxes.kinds.iter().zip(&frame.shapes) {
        writer.put(&kind.size).put(&kind.split).put(&shape.interpolation).put(&shape.interface);
    }
}

/// A frame on the whole grid of a scalar problem has the problem's own coefficients, if those are `given`.
fn get_frame<T: Scalar>(
    reader: &mut Reader,
    geometry: &Geometry,
    given: Option<&Arc<Coefficients<T>>>,
    team: &Team,
) -> Result<Frame<T>> {
    let (n, order) = (geometry.unknowns(), reader.get::<Option<Vec<usize>>>()?);
    let (size, crown) = match (&order, geometry) {
        (None, Geometry::Grid(grid)) => ranks::get_root(reader, grid.extent(), team)?,
        _ => {
            fits!(order.as_ref().is_some_and(|order| is_permutation(n, order)), "the order of the unknowns");
            ([n, 1], None)
        }
    };
    let coefficients = match given {
        Some(given) if order.is_none() && crown.is_none() && geometry.components() == 1 => given.clone(),
        _ => Arc::new(reader.get()?),
    };
    check_coefficients(&coefficients, size[0] * size[1], geometry.components())?;
    let count = reader.size()?;
    let (kinds, shapes): (Vec<_>, Vec<_>) =
        reader.list(count, |reader, earlier| get_kind(reader, earlier, size))?.into_iter().unzip();
    fits!(kinds.iter().all(|kind| kind.size[0].is_multiple_of(geometry.components())), "the points of a box");
    let root = kinds.last().zip(shapes.last());
    let is_root = |(kind, shape): (&BoxKind, &Shape<T>)| {
        kind.size == size && (crown.is_some() || shape.interpolation.outputs() == 0)
    };
    fits!(root.map_or(size == [0; 2], is_root), "the root");
    Ok(Frame { boxes: Boxes { size, kinds }, order, scales: None, shapes, coefficients, crown })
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
