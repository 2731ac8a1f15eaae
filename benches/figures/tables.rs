//! The tables of direct solves.

use crate::plot;
use crate::run::{Figures, spawn};

/// A number to about three digits.
pub fn rounded(value: f64) -> String {
    let decimals = (2.0 - value.log10().floor()).clamp(0.0, 4.0) as usize;
    if value.is_nan() { "".into() } else { format!("{value:.decimals$}") }
}

pub fn header(columns: &str) {
    println!("\n| {columns} |\n{}|", "|---".repeat(columns.split('|').count()));
}

fn direct_header(label: &str) {
    header(&format!(
        "{label} | N | factor (s) | solve (ms) | batched (ms) | storage (MB) | peak (MB) | error"
    ));
}

fn row(label: &str, figures: Option<Figures>) -> Option<Figures> {
    let Figures { unknowns, factor, solve, batched, bytes, peak, error } = figures?;
    let cells = [factor, 1e3 * solve, 1e3 * batched, bytes / 1e6, peak / 1e6].map(rounded).join(" | ");
    println!("| {label} | {unknowns} | {cells} | {error:.0e} |");
    figures
}

/// The paper's grids, from 112² up.
fn sides(largest: usize) -> impl Iterator<Item = usize> {
    (0..).map(|doublings| 112 << doublings).take_while(move |&side| side <= largest)
}

fn laplace_series(method: &str, problem: &str, tolerance: f64, largest: usize) -> (String, Vec<Figures>) {
    let label = format!("{problem}, {tolerance:e}");
    let figures =
        sides(largest).map_while(|side| row(&label, spawn(problem, side, tolerance, method, 0))).collect();
    (label, figures)
}

pub fn laplace() {
    direct_header("coefficients, tolerance");
    let runs = [("variable", 1e-10), ("constant", 1e-10), ("variable", 1e-5), ("constant", 1e-5)];
    let series = runs.map(|(problem, tolerance)| laplace_series("compressed", problem, tolerance, 3584));
    for side in [448, 896, 1792] {
        row("rough, 1e-10", spawn("rough", side, 1e-10, "compressed", 0));
    }
    plot::growth(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/growth.svg"), &series).unwrap();
}

pub fn dense_blocks() {
    direct_header("coefficients, tolerance");
    for (problem, tolerance) in
        [("variable", 1e-10), ("constant", 1e-10), ("variable", 1e-5), ("constant", 1e-5)]
    {
        laplace_series("dense", problem, tolerance, 896);
    }
}

/// The paper's Helmholtz problem with constant coefficients.
pub fn helmholtz() {
    direct_header("wavelengths");
    for (wavelengths, side) in [(4, 448), (8, 224), (8, 448), (8, 896), (16, 448), (32, 448)] {
        row(&wavelengths.to_string(), spawn(&format!("helmholtz/{wavelengths}"), side, 1e-10, "auto", 0));
    }
}

pub fn general() {
    direct_header("problem, tolerance");
    let runs = [
        ("curve", 1e-10, [62_500, 250_000, 1_000_000]),
        ("polygon", 1e-10, [62_500, 250_000, 1_000_000]),
        ("kriging", 1e-10, [4_000, 16_000, 64_000]),
        ("cloud", 1e-10, [4_000, 16_000, 64_000]),
        ("covariance", 1e-10, [4_000, 16_000, 64_000]),
        ("sphere", 1e-6, [2_000, 8_000, 32_000]),
        ("inverse-distance", 1e-10, [112, 224, 448]),
    ];
    for (problem, tolerance, sizes) in runs {
        for size in sizes {
            row(&format!("{problem}, {tolerance:e}"), spawn(problem, size, tolerance, "auto", 0));
        }
    }
}

pub fn threads() {
    direct_header("problem, threads");
    for (problem, side) in [("variable", 896), ("scatterer", 448)] {
        for threads in [1, 2] {
            row(&format!("{problem}, {threads}"), spawn(problem, side, 1e-10, "auto", threads));
        }
    }
}
