//! What each grid gave in a call, and the table of that.

use std::f64::consts::TAU;
use std::fmt::Write;

use medium::contrast::Form;

use super::estimate::{Change, Orders};
use super::level::Level;

#[derive(Clone, Copy)]
pub struct Record {
    pub spacing: f64,
    pub size: [usize; 2],
    pub solves: usize,
    pub factor_bytes: usize,
    /// The spacing that was asked for. Short waves may have needed a finer one.
    pub(crate) aim: f64,
    pub(crate) change: Option<Change>,
    pub(crate) estimate: f64,
    /// The form of the medium, and how its error falls.
    pub(crate) form: &'static str,
    pub(crate) orders: Orders,
    points_per_wavelength: f64,
    steps: usize,
}

impl Record {
    pub(crate) fn of(level: &Level) -> Self {
        let (form, orders) = match level.contrast.form {
            Form::Scalar(_) => ("filter", Orders::FILTERED),
            Form::Tensor(..) => ("tensor", Orders::TENSOR),
            Form::Walls(..) => ("walls", Orders::NINE_POINT),
            Form::Fitted(_) => ("mesh", Orders::NINE_POINT),
        };
        Self {
            spacing: level.contrast.lattice.spacing,
            size: level.system.grid.size(),
            solves: level.solves,
            factor_bytes: level.system.factor_bytes(),
            aim: level.aim,
            change: None,
            estimate: f64::INFINITY,
            form,
            orders,
            points_per_wavelength: TAU / level.contrast.wavenumber,
            steps: level.steps,
        }
    }
}

pub fn table(records: &[Record]) -> String {
    let mut text = String::from(
        "  spacing  per wavelength           grid    form  solves  steps  factor (MB)   change   inside  estimate\n",
    );
    let number =
        |value: Option<f64>| value.filter(|x| x.is_finite()).map_or("-".into(), |x| format!("{x:.1e}"));
    for record in records {
        let _ = writeln!(
            text,
            "{:9.3e} {:15.1} {:>14} {:>7} {:7} {:6} {:12.1} {:>8} {:>8} {:>9}",
            record.spacing,
            record.points_per_wavelength,
            format!("{} x {}", record.size[0], record.size[1]),
            record.form,
            record.solves,
            record.steps,
            record.factor_bytes as f64 / 1e6,
            number(record.change.map(|change| change.result)),
            number(record.change.map(|change| change.interior)),
            number(Some(record.estimate)),
        );
    }
    text
}
