//! The exact fields of bare layers and walls that vary as `exp(i kx x)`, from the layers' reflection coefficients.

use dense::Complex;
use medium::lattice::Point;
use medium::outgoing_root;
use medium::surroundings::{End, Surroundings};

use crate::planes::FLATTEST;

/// A wavenumber across a layer is at least this share of the layer's own, for the formulas divide by it.
const LEAST_ACROSS: f64 = 1e-7;
/// No guided wave has over this multiple of the largest wavenumber in the layers, unless a thin film binds it.
const GUIDED: f64 = 1.5;
/// A film beside a metal binds none with over this wavenumber times its thickness.
const BOUND: f64 = 2.0;

struct Layer {
    alpha: Complex,
    /// That of its wavenumber.
    square: Complex,
    /// Its lower and its upper height. They are infinite at an open side.
    borders: [f64; 2],
}

pub struct Stack {
    /// From the bottom up.
    layers: Vec<Layer>,
    /// The reflection at the bottom and at the top: that of a wall, or zero.
    walls: [f64; 2],
    /// The vacuum's wavenumber.
    k: f64,
}

/// A stack at one `kx`.
pub struct Slice<'a> {
    stack: &'a Stack,
    waves: Vec<Waves>,
}

/// Those in one layer.
struct Waves {
    ky: Complex,
    /// The reflection at its lower and at its upper border, with all that lies beyond.
    reflections: [Complex; 2],
    /// The gain on the way across it and back.
    round_trip: Complex,
}

impl Stack {
    /// Its lengths are in that `unit`.
    pub fn new(k: f64, surroundings: &Surroundings, unit: f64) -> Self {
        let walls = surroundings.ends(1).map(|end| if let End::Mirror(sign) = end { sign } else { 0.0 });
        let [bottom, top] = [0, 1].map(|side| match walls[side] {
            0.0 => [f64::NEG_INFINITY, f64::INFINITY][side],
            _ => surroundings.extent(1)[side],
        });
        let height = |i: usize| surroundings.heights.get(i).map_or(top, |height| height.clamp(bottom, top));
        let layers = surroundings.layers.iter().enumerate().map(|(i, layer)| Layer {
            alpha: layer.alpha,
            square: (k * unit).powi(2) * layer.beta / layer.alpha,
            borders: [if i == 0 { bottom } else { height(i - 1) }, height(i)].map(|y| y / unit),
        });
        let layers = dense::collect(layers.filter(|layer| layer.borders[0] < layer.borders[1]));
        Self { layers, walls, k: k * unit }
    }

    /// Whether all its guided waves travel the way of their phase, and none grows. Only then do their poles lie on the
    /// known side of the real axis. Gain, a negative index, or a metal near its plasmon resonance would upset that.
    pub fn is_ordinary(&self) -> bool {
        let dielectrics = self.layers.iter().filter(|layer| layer.alpha.re > 0.0);
        let least = dielectrics.map(|layer| layer.alpha.norm()).fold(f64::INFINITY, f64::min);
        self.layers.iter().all(|&Layer { alpha, square, .. }| {
            let is_passive = alpha.im <= 0.0 && (alpha * square).im >= -1e-14 * (alpha * square).norm();
            is_passive && (alpha.re > 0.0 || (square.re <= 0.0 && alpha.norm() <= least / 2.0))
        })
    }

    /// All its poles and branch cuts lie to the left of the two diagonal rays that leave the real axis here.
    pub fn beyond_waves(&self) -> f64 {
        let largest = self.layers.iter().map(|layer| layer.square.re).fold(self.k * self.k / 4.0, f64::max);
        let thinnest =
            self.layers.iter().map(|layer| layer.borders[1] - layer.borders[0]).fold(f64::INFINITY, f64::min);
        let has_metal = self.layers.iter().any(|layer| layer.alpha.re <= 0.0);
        GUIDED * largest.sqrt() + if has_metal { BOUND / thinnest } else { 0.0 }
    }

    /// The least rate at which waves die away in its layers.
    pub fn least_loss(&self) -> f64 {
        self.layers.iter().map(|layer| outgoing_root(layer.square).im).fold(f64::INFINITY, f64::min)
    }

    /// The heights of its interfaces.
    pub fn heights(&self) -> impl Iterator<Item = f64> {
        self.layers[1..].iter().map(|layer| layer.borders[0])
    }

    fn outer(&self, side: usize) -> usize {
        side * (self.layers.len() - 1)
    }

    /// The wavenumber along y in the lowest layer, for side 0, or in the highest.
    pub fn across(&self, side: usize, kx: Complex) -> Complex {
        outgoing_root(self.layers[self.outer(side)].square - kx * kx)
    }

    pub fn slice(&self, kx: Complex) -> Slice<'_> {
        let mut waves =
            dense::collect(self.layers.iter().map(|&Layer { square, borders: [low, high], .. }| {
                let least = LEAST_ACROSS * square.l1_norm().sqrt().max(LEAST_ACROSS * self.k);
                let ky = outgoing_root(square - kx * kx);
                let ky = if ky.l1_norm() < least { least.into() } else { ky };
                Waves {
                    ky,
                    reflections: self.walls.map(Complex::from),
                    round_trip: gain(ky, 2.0 * (high - low)),
                }
            }));
        let last = waves.len() - 1;
        for step in 0..last {
            for (side, [beyond, own]) in
                [[step, step + 1], [last - step, last - step - 1]].into_iter().enumerate()
            {
                let [far, near] = [beyond, own].map(|layer| self.layers[layer].alpha * waves[layer].ky);
                let (fresnel, echo) = (
                    (near - far).fdiv(near + far),
                    waves[beyond].reflections[side] * waves[beyond].round_trip,
                );
                waves[own].reflections[side] = (fresnel + echo) / (1.0 + fresnel * echo);
            }
        }
        Slice { stack: self, waves }
    }

    /// The field at a point of the plane wave that travels at an `angle`, and whose incident part is one at the origin.
    pub fn plane_wave(&self, angle: f64, [x, y]: Point) -> Complex {
        let origin = Surroundings::origin(angle);
        let Layer { square, borders, .. } = self.layers[self.outer(origin)];
        let k = outgoing_root(square);
        if self.layers.len() == 1 && self.walls == [0.0; 2] {
            return gain(k, x * angle.cos() + y * angle.sin());
        }
        let kx = k * (1.0 - angle.sin().abs().max(FLATTEST).powi(2)).sqrt().copysign(angle.cos());
        // A sheet of sources sends the same wave, if it lies in the outer layer and not behind the point.
        let (slice, sheet) = (self.slice(kx), y.clamp(borders[0], borders[1]));
        let incident = gain(slice.waves[self.outer(origin)].ky, [sheet, -sheet][origin]);
        gain(kx, x) * incident * slice.green_from(self.outer(origin), [sheet, y])
    }
}

impl Slice<'_> {
    /// The field at one of two `heights` that a sheet of sources raises at the other.
    pub fn green(&self, heights: [f64; 2]) -> Complex {
        let layers = &self.stack.layers;
        let layer = layers.partition_point(|layer| layer.borders[1] < heights[0]).min(layers.len() - 1);
        self.at_sheet(layer) * self.green_from(layer, heights)
    }

    /// The same on the sheet itself, if the outer layer of that `side` filled the plane.
    pub fn unbounded(&self, side: usize) -> Complex {
        self.at_sheet(self.stack.outer(side))
    }

    fn at_sheet(&self, layer: usize) -> Complex {
        Complex::I.fdiv(2.0 * self.stack.layers[layer].alpha * self.waves[layer].ky)
    }

    /// The field at `end` of a sheet at `start` in that `layer`, whose own waves are one.
    fn green_from(&self, mut layer: usize, [mut start, end]: [f64; 2]) -> Complex {
        let ahead = usize::from(end > start);
        let standing = |layer: usize, side: usize, y: f64| {
            let Waves { ky, reflections, .. } = self.waves[layer];
            1.0 + reflections[side] * gain(ky, 2.0 * (self.stack.layers[layer].borders[side] - y).abs())
        };
        let Waves { reflections: [down, up], round_trip, .. } = self.waves[layer];
        let mut field = standing(layer, 1 - ahead, start) / (1.0 - down * up * round_trip);
        loop {
            let [low, high] = self.stack.layers[layer].borders;
            let stop = end.clamp(low, high);
            field *= gain(self.waves[layer].ky, (stop - start).abs()) * standing(layer, ahead, stop);
            if stop == end || layer == self.stack.outer(ahead) {
                return field;
            }
            (layer, start) = (layer + 2 * ahead - 1, stop);
            field /= 1.0 + self.waves[layer].reflections[ahead] * self.waves[layer].round_trip;
        }
    }
}

/// That of a wave over a `distance`. Nothing comes back from an infinite one.
pub fn gain(wavenumber: Complex, distance: f64) -> Complex {
    if distance.is_finite() { (Complex::I * wavenumber * distance).exp() } else { Complex::ZERO }
}
