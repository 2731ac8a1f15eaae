//! Scatterers that are drawn from a seed, with the settings that users choose: the first things that people try.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use hsssolve::dense::{self, Complex, Random};
use rand::RngExt;

use super::media::{Medium, Rule};

pub struct Drawn {
    pub medium: Medium,
    pub rule: Rule,
    pub tolerance: f64,
    pub solves: usize,
    pub label: String,
}

/// The seeds that `HSS_TEST_SEEDS` names, or else the `usual` ones.
pub fn seeds(usual: Range<u64>) -> Range<u64> {
    let Ok(seeds) = std::env::var("HSS_TEST_SEEDS") else { return usual };
    let (first, end) = seeds.split_once("..").expect("HSS_TEST_SEEDS is a range, such as 0..100");
    first.parse().unwrap()..end.parse().unwrap()
}

pub fn pick<V: Copy>(random: &mut Random, choices: &[V]) -> V {
    choices[random.random_range(0..choices.len())]
}

/// A number whose logarithm is uniform.
fn between(random: &mut Random, low: f64, high: f64) -> f64 {
    low * (high / low).powf(random.random())
}

fn material(random: &mut Random) -> (&'static str, Complex) {
    let glass = between(random, 0.5, 11.0);
    match random.random_range(0..9) {
        0 | 1 => ("weak", between(random, 0.02, 0.8).into()),
        2..=4 => ("glass", glass.into()),
        5 => ("lossy", Complex::new(glass, between(random, 1e-3, 1.0))),
        6 => ("gain", Complex::new(glass, -between(random, 1e-4, 3e-2))),
        7 => ("metal", Complex::new(-1.0, 0.1) * between(random, 0.5, 100.0)),
        _ => ("conductor", Complex::new(-0.05, 1.0) * between(random, 1e2, 1e6)),
    }
}

/// The share of the material at each point of `[-1, 1]²`.
type Shape = Box<dyn Fn(f64, f64) -> f64>;

fn shape(random: &mut Random) -> (&'static str, Shape) {
    let size = between(random, 0.5, 0.97);
    let spots: Vec<[f64; 3]> = (0..12).map(|_| [0; 3].map(|_| random.random_range(-1.0..1.0))).collect();
    let inside = |holds: bool| f64::from(u8::from(holds));
    let edge = |t: f64| 0.5 + 0.5 * (9.0 - 10.0 * t.abs()).tanh();
    match random.random_range(0..8) {
        0 => ("bump", Box::new(move |x, y| (-6.0 * (x * x + y * y) / size).exp())),
        1 => (
            "tissue",
            Box::new(move |x, y| {
                let ripples = spots.iter().map(|[u, v, phase]| (12.0 * (u * x + v * y) + PI * phase).sin());
                edge(x) * edge(y) * (0.6 + ripples.sum::<f64>() / 20.0)
            }),
        ),
        2 => ("cavity", Box::new(move |x, y| (-((x.hypot(y) - 0.8 * size) / 0.07).powi(2)).exp())),
        3 => ("disk", Box::new(move |x, y| inside(x.hypot(y) < size))),
        4 => ("ring", Box::new(move |x, y| inside((0.7 * size..size).contains(&x.hypot(y))))),
        5 => ("slab", Box::new(move |x, y| inside(x.abs() < 0.97 && y.abs() < size * size))),
        6 => ("crystal", Box::new(move |x, y| inside((2.0 * TAU * x).cos() + (2.0 * TAU * y).cos() > size))),
        _ => (
            "rods",
            Box::new(move |x, y| {
                inside(spots.iter().any(|[u, v, r]| (x - 0.8 * u).hypot(y - 0.8 * v) < 0.12 + 0.06 * r))
            }),
        ),
    }
}

/// From 0.1 to 60 wavelengths, with 4 to 60 points for each in the densest material. Small bodies get more, so that
/// the grid has at least a tenth of the `longest` side.
pub fn draw(seed: u64, longest: usize) -> Drawn {
    let random = &mut dense::random(seed);
    let (substance, contrast) = material(random);
    let (name, share) = shape(random);
    let index = (1.0 + contrast.re).max(1.0).sqrt();
    let (wavelengths, side) = loop {
        // Large bodies are drawn more often, since most of them need too many points.
        let wavelengths = between(random, 0.1, 60.0).max(between(random, 0.1, 60.0));
        let fewest = between(random, 0.1, 0.5) * longest as f64;
        let side = (wavelengths * index * between(random, 4.0, 60.0)).max(fewest) as usize;
        if side <= longest {
            break (wavelengths, side);
        }
    };
    let rule = pick(random, &[Rule::BuiltIn, Rule::BuiltIn, Rule::OwnStencil, Rule::Punctured]);
    let tolerance = 0.1f64.powi(random.random_range(2..=12));
    let solves = between(random, 1.0, 1001.0) as usize;
    let label = format!(
        "{substance} {contrast:.1e} {name}, {side}², {wavelengths:.1} wavelengths, {rule:?}, {tolerance:.0e}, {solves} solves"
    );
    let medium = Medium::new(side, wavelengths, |x, y| contrast * share(x, y));
    Drawn { medium, rule, tolerance, solves, label }
}
