//! What only the general path has: scales, what its check found, and dense LU of the whole matrix.

use dense::{LogDet, Lu, Scalar};
use factor::WholeLu;
use operator::Scales;
use runtime::error::Result;
use stream::{Reader, Writer, fits, is_permutation};

pub(super) fn get_scales(reader: &mut Reader, unknowns: usize) -> Result<Option<Scales>> {
    let scales: Option<Scales> = reader.get()?;
    let is_side = |side: &Vec<f64>| {
        side.len() == unknowns && side.iter().all(|&scale| scale.is_normal() && scale > 0.0)
    };
    fits!(scales.iter().flat_map(|scales| &scales.sides).all(is_side), "the scales");
    Ok(scales)
}

pub(super) fn put_whole<T: Scalar>(writer: &mut Writer, WholeLu { lu, source, det, .. }: &WholeLu<T>) {
    writer.put(source).put(&lu.0).put(&[det.log_abs, det.phase]);
}

pub(super) fn get_whole<T: Scalar>(
    reader: &mut Reader,
    unknowns: usize,
    scales: Option<Scales>,
) -> Result<WholeLu<T>> {
    let (source, lu) = (reader.get::<Vec<usize>>()?, Lu::<T>(reader.get()?));
    fits!(
        is_permutation(unknowns, &source) && lu.0.view().shape() == (unknowns, unknowns),
        "the dense factor"
    );
    let [log_abs, phase] = reader.get()?;
    Ok(WholeLu { lu, source, scales, det: LogDet { log_abs, phase } })
}
