//! Plane waves on strong scatterers, at 1e-10. Each run has a process of its own, for its peak memory.

use hsssolve::dense::{Complex, Matrix};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::{hss_set_expected_solves, hss_set_memory_limit, hss_set_method};

use crate::run::{method_named, numbers_from, peak_bytes, timed};
use crate::support::cases::scatterer;
use crate::support::handle::{Handle, outcome};
use crate::support::media::{Medium, cavity, crystal, metal, tissue};
use crate::support::truth::{gaps, worst};
use crate::tables::{header, rounded};

pub const TOLERANCE: f64 = 1e-10;
const BATCH: usize = 64;
/// Beyond this side a batch takes gigabytes, and longer than all the rest of the run.
const LARGEST_BATCHED: usize = 512;

#[derive(Clone, Copy)]
pub struct Run<'a> {
    pub medium: &'a str,
    pub side: usize,
    pub wavelengths: f64,
    /// The expected solves. 0 is the library's default, as it is for the limit.
    pub solves: i64,
    /// The limit on the memory of `hss_factor`.
    pub gigabytes: f64,
    pub method: &'a str,
}

/// Times are seconds. Solves are by `hss_solve`.
pub struct Figures {
    pub factor: f64,
    pub solve: f64,
    /// For each wave of a batch. It is not measured where one solve is expected.
    pub batched: f64,
    pub passes: f64,
    pub attempts: f64,
    pub bytes_per_unknown: f64,
    /// The bytes of the whole process, up to the end of the single solve.
    pub peak: f64,
    /// The largest `‖f − Ax‖ / ‖f‖` of all the waves.
    pub residual: f64,
}

impl<'a> Run<'a> {
    pub fn new(medium: &'a str, side: usize, wavelengths: f64) -> Self {
        Self { medium, side, wavelengths, solves: 0, gigabytes: 0.0, method: "auto" }
    }

    pub fn medium(&self) -> Medium {
        let contrast = match self.medium {
            "tissue" => tissue,
            "cavity" => cavity,
            "crystal" => crystal,
            "metal" => metal,
            "paper" | "paper-punctured" => paper,
            _ => panic!("the medium is tissue, cavity, crystal, metal, paper or paper-punctured"),
        };
        Medium::new(self.side, self.wavelengths, contrast)
    }

    /// `None` if the run failed, as it does when it cannot fit.
    pub fn spawn(&self) -> Option<Figures> {
        let [side, wavelengths, solves, gigabytes] =
            [self.side as f64, self.wavelengths, self.solves as f64, self.gigabytes].map(|x| x.to_string());
        let [factor, solve, batched, passes, attempts, bytes_per_unknown, peak, residual] =
            numbers_from(&["wave", self.medium, &side, &wavelengths, &solves, &gigabytes, self.method])?;
        Some(Figures { factor, solve, batched, passes, attempts, bytes_per_unknown, peak, residual })
    }

    fn measure(&self) {
        let medium = self.medium();
        let mut handle = match self.medium {
            "paper-punctured" => Handle::new(&scatterer(self.side, self.wavelengths), TOLERANCE),
            _ => medium.solver(TOLERANCE),
        };
        outcome(hss_set_expected_solves(handle.edit(), self.solves)).unwrap();
        outcome(hss_set_memory_limit(handle.edit(), (1e9 * self.gigabytes) as i64)).unwrap();
        outcome(hss_set_method(handle.edit(), method_named(self.method))).unwrap();
        let (factored, factor) = timed(|| handle.factor());
        if let Err((_, message)) = factored {
            return eprintln!("{message}");
        }
        let solve_for = |count: usize| {
            let f = medium.waves(count);
            let (x, seconds) = timed(|| handle.solve(HSS_NO_TRANS, f).unwrap());
            (seconds / count as f64, peak_bytes(), residual(&handle, x, &medium.waves(count)))
        };
        let (solve, peak, single) = solve_for(1);
        let with_batch = self.solves != 1 && self.side <= LARGEST_BATCHED;
        let (batched, _, batch) = if with_batch { solve_for(BATCH) } else { (f64::NAN, f64::NAN, 0.0) };
        let [passes, attempts, bytes] =
            [HSS_STAT_PASSES, HSS_STAT_ATTEMPTS, HSS_STAT_FACTOR_BYTES].map(|stat| handle.stat(stat));
        println!(
            "{}factor {factor:.4} solve {solve:.5} batched {batched:.5} passes {passes} attempts {attempts} \
             bytes/unknown {:.0} peak {peak} residual {:.1e}",
            handle.report(),
            bytes / medium.size(),
            single.max(batch)
        );
    }
}

/// The contrast of the paper's scatterer: a square with soft edges, in which waves die away.
fn paper(x: f64, y: f64) -> Complex {
    let edge = |t: f64| 0.5 + 0.5 * (9.0 - 10.0 * t.abs()).tanh();
    (-edge(x) * edge(y)).into()
}

/// The largest `‖f − Ax‖ / ‖f‖`, by the FFT product.
pub fn residual(handle: &Handle<Complex>, x: Matrix<Complex>, f: &Matrix<Complex>) -> f64 {
    worst(&gaps(handle.apply(HSS_NO_TRANS, x).unwrap(), f), &f.col_norms())
}

pub fn main(arguments: &[String]) {
    let [medium, side, wavelengths, settings @ ..] = arguments else {
        panic!("wave needs a medium, a side and a number of wavelengths")
    };
    let setting = |i: usize, default: &'static str| settings.get(i).map_or(default, String::as_str);
    let run = Run {
        medium,
        side: side.parse().expect("the side is a whole number"),
        wavelengths: wavelengths.parse().expect("the wavelengths are a number"),
        solves: setting(0, "0").parse().expect("the expected solves are a whole number"),
        gigabytes: setting(1, "0").parse().expect("the memory limit is a number of gigabytes"),
        method: setting(2, "auto"),
    };
    run.measure();
}

fn table<'a>(runs: impl IntoIterator<Item = Run<'a>>) {
    header(&format!(
        "medium | grid | wavelengths | expected solves | factor (s) | one wave (s) | each of {BATCH} (s) | passes \
         | attempts | bytes per unknown | peak (MB) | residual"
    ));
    for run @ Run { medium, side, wavelengths, solves, .. } in runs {
        let Some(Figures { factor, solve, batched, passes, attempts, bytes_per_unknown, peak, residual }) =
            run.spawn()
        else {
            eprintln!("The run of {medium} on {side}² points failed.");
            continue;
        };
        let solves = if solves == 0 { "default".into() } else { solves.to_string() };
        let (times, peak) = ([factor, solve, batched].map(rounded).join(" | "), rounded(peak / 1e6));
        println!(
            "| {medium} | {side}² | {wavelengths} | {solves} | {times} | {passes} | {attempts} \
             | {bytes_per_unknown} | {peak} | {residual:.0e} |"
        );
    }
}

pub fn scatterers() {
    table([
        Run::new("tissue", 384, 32.0),
        Run::new("cavity", 512, 32.0),
        Run::new("crystal", 512, 32.0),
        Run::new("metal", 512, 32.0),
        Run::new("paper", 448, 8.0),
        Run::new("paper-punctured", 448, 8.0),
        Run { solves: 1, ..Run::new("tissue", 1024, 100.0) },
    ]);
}

/// The tissue at a fixed number of wavelengths, and then at ten points per wavelength.
pub fn growth() {
    let sides = [128, 256, 512, 1024];
    table(sides.map(|side| Run::new("tissue", side, 12.8)));
    table(sides.map(|side| Run::new("tissue", side, side as f64 / 10.0)));
}

/// The limit leaves 4 GB of 20 to the vectors of the solve, which take 0.15 GB each.
pub fn record() {
    table([Run { solves: 1, gigabytes: 16.0, ..Run::new("tissue", 3072, 300.0) }]);
}
