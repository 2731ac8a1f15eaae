//! Sources and receivers. By reciprocity each is the transpose of the other, so both are *ports*: a port sends a wave
//! into the medium, and receives the integral of a density against that same wave.

use std::f64::consts::{FRAC_PI_4, PI, SQRT_2};

use dense::Complex;
use medium::lattice::{Point, Region};
use medium::surroundings::Surroundings;
use runtime::error::{Result, ensure, error};

/// Points are told apart from each other's images to this share of a period. It is well above their rounding.
const PLACES_IN_PERIOD: f64 = (1u64 << 40) as f64;

/// The wave that a port has in vacuum.
#[derive(Clone, Copy, PartialEq)]
pub enum Wave {
    /// A plane wave that travels at this angle, and is one at the centre of the box.
    Plane(f64),
    /// The field of a point source at this offset.
    Point(Point),
}

impl Wave {
    pub fn at(self, k: f64, [x, y]: Point) -> Complex {
        match self {
            Self::Plane(angle) => Complex::cis(k * (x * angle.cos() + y * angle.sin())),
            Self::Point(source) => green(k * (x - source[0]).hypot(y - source[1])),
        }
    }

    pub fn point(&self) -> Option<Point> {
        if let Self::Point(offset) = *self { Some(offset) } else { None }
    }

    pub fn angle(&self) -> Option<f64> {
        if let Self::Plane(angle) = *self { Some(angle) } else { None }
    }
}

/// `(i/4) H₀(kr)`.
pub fn green(kr: f64) -> Complex {
    Complex::new(-libm::y0(kr), libm::j0(kr)) / 4.0
}

/// The user's sources or receivers.
#[derive(Clone, Copy)]
pub enum Places<'a> {
    Angles(&'a [f64]),
    Points(&'a [Point]),
}

impl Places<'_> {
    /// Fails unless all numbers are finite. `name` is that of one place.
    fn check(&self, name: &str) -> Result<()> {
        let found = match self {
            Self::Angles(angles) => {
                angles.iter().position(|x| !x.is_finite()).map(|i| (i, angles[i].to_string()))
            }
            Self::Points(points) => {
                let i = points.iter().position(|point| !point.iter().all(|x| x.is_finite()));
                i.map(|i| (i, format!("{:?}", points[i])))
            }
        };
        found
            .map_or(Ok(()), |(i, value)| Err(error!(NotFinite, "{name} {i} is at {value} (counting from 0)")))
    }
}

/// Ports of one kind.
#[derive(Clone, PartialEq)]
pub struct Ports {
    pub waves: Vec<Wave>,
    /// What multiplies each wave in the scene's surroundings, and what would in vacuum.
    pub amplitudes: Vec<[Complex; 2]>,
}

/// What the ports of a call lie in.
#[derive(Clone, Copy)]
pub struct Site<'a> {
    pub k: f64,
    pub region: &'a Region,
    pub surroundings: &'a Surroundings,
}

impl Site<'_> {
    pub fn sources(self, places: Places) -> Result<Ports> {
        self.ports("source", places)
    }

    /// The far field at an angle is received by the plane wave that comes from there.
    pub fn receivers(self, places: Places) -> Result<Ports> {
        let Places::Angles(angles) = places else { return self.ports("receiver", places) };
        ensure!(
            self.surroundings.phase.is_none(),
            Argument,
            "a periodic scene has no far field, but orders: call hss_scene_orders"
        );
        let reversed = dense::collect(angles.iter().map(|angle| angle + PI));
        let mut ports = self.ports("receiver", Places::Angles(&reversed))?;
        for (i, (amplitudes, &angle)) in ports.amplitudes.iter_mut().zip(&reversed).enumerate() {
            let layer = self.surroundings.outer(Surroundings::origin(angle));
            let index = layer.index();
            ensure!(
                index.im.abs() <= 4.0 * f64::EPSILON * index.re && index.re > 0.0,
                Argument,
                "receiver {i} (counting from 0) is a far field in a lossy layer, which no wave crosses: its index is {index}"
            );
            amplitudes[0] *= far_factor(self.k * index.re) / layer.alpha;
            // A wave of the vacuum has no part in a far field of another wavenumber.
            amplitudes[1] *= far_factor(self.k) * f64::from(index == Complex::ONE);
        }
        Ok(ports)
    }

    /// `name` is that of one of them.
    fn ports(self, name: &str, places: Places) -> Result<Ports> {
        places.check(name)?;
        let waves = match places {
            Places::Angles(angles) => dense::collect(angles.iter().map(|&angle| Wave::Plane(angle))),
            Places::Points(points) => {
                dense::collect(points.iter().map(|&point| Wave::Point(self.region.offset(point))))
            }
        };
        let [x, y] = self.region.centre();
        let mut amplitudes = dense::room(waves.len());
        for (i, &wave) in waves.iter().enumerate() {
            amplitudes.push(match wave {
                Wave::Plane(angle) => {
                    self.surroundings.check_plane_wave(
                        self.k,
                        angle,
                        &format!("{name} {i} (counting from 0)"),
                    )?;
                    let phase = Complex::I * self.k * (x * angle.cos() + y * angle.sin());
                    [(phase * self.surroundings.index(angle)).exp(), phase.exp()]
                }
                Wave::Point(offset) => {
                    let is_hidden = self.surroundings.is_behind_wall(offset);
                    ensure!(!is_hidden, Argument, "{name} {i} (counting from 0) lies behind a wall");
                    [Complex::ONE; 2]
                }
            });
        }
        Ok(Ports { waves, amplitudes })
    }
}

impl Ports {
    /// At most `count` of them, evenly spread but with no period.
    pub fn thinned(&self, count: usize) -> Self {
        let stride = (self.waves.len() as f64 / count as f64).max(1.0);
        let number = |i: usize| (i as f64 * stride + (i as f64 * SQRT_2).fract() * (stride - 1.0)) as usize;
        let numbers = || (0..count.min(self.waves.len())).map(number);
        Self {
            waves: dense::collect(numbers().map(|i| self.waves[i])),
            amplitudes: dense::collect(numbers().map(|i| self.amplitudes[i])),
        }
    }

    /// The numbers of each of these receivers that lies on one of the `sources`, or on its image in a period, and of that
    /// source.
    pub fn meetings(&self, sources: &Self, surroundings: &Surroundings) -> Vec<[usize; 2]> {
        let period = surroundings.period();
        let key = |wave: &Wave| {
            let [x, y] = wave.point()?;
            let in_period = (x / period * PLACES_IN_PERIOD).round().rem_euclid(PLACES_IN_PERIOD);
            // Adding zero removes the sign of a negative zero.
            Some([if surroundings.phase.is_some() { in_period } else { x }, y].map(|x| (x + 0.0).to_bits()))
        };
        let mut sorted =
            dense::collect(sources.waves.iter().enumerate().filter_map(|(j, wave)| Some((key(wave)?, j))));
        sorted.sort_unstable();
        let places = self.waves.iter().enumerate().filter_map(|(i, wave)| Some((i, key(wave)?)));
        dense::collect(places.flat_map(|(i, place)| {
            let later = sorted[sorted.partition_point(|(source, _)| *source < place)..].iter();
            later.take_while(move |(source, _)| *source == place).map(move |&(_, j)| [i, j])
        }))
    }
}

/// Far from a point source, its field tends to this times `exp(ikr) / √r`.
pub fn far_factor(k: f64) -> Complex {
    Complex::cis(FRAC_PI_4) / (8.0 * PI * k).sqrt()
}
