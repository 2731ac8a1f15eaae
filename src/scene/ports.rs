//! Sources and receivers. By reciprocity each is the transpose of the other, so both are *ports*: a port sends a wave
//! into the medium, and receives the integral of a density against that same wave.

use std::f64::consts::{FRAC_PI_4, PI, SQRT_2};
use std::ops::Range;

use dense::{Complex, Matrix};
use runtime::error::{Result, ensure, error};

use super::lattice::{Point, Region};

/// The wave that a port has in vacuum.
#[derive(Clone, Copy)]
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

/// What is sent into a medium. Each beam takes one solve.
#[derive(Clone, Copy)]
pub struct Beams<'a> {
    pub waves: &'a [Wave],
    /// Those of all waves in each beam, unless each wave is a beam by itself.
    pub strengths: Option<&'a Matrix<Complex>>,
}

impl<'a> Beams<'a> {
    pub fn count(&self) -> usize {
        self.strengths.map_or(self.waves.len(), Matrix::ncols)
    }

    /// The waves in the beams with those `numbers`, and their strengths in each.
    pub fn some(&self, numbers: Range<usize>) -> (&'a [Wave], Matrix<Complex>) {
        match self.strengths {
            Some(strengths) => (self.waves, Matrix::copy_of(strengths.cols(numbers))),
            None => (&self.waves[numbers.clone()], Matrix::identity(numbers.len())),
        }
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
    pub fn check(&self, name: &str) -> Result<()> {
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
#[derive(Clone)]
pub struct Ports {
    pub waves: Vec<Wave>,
    /// What multiplies each wave.
    pub amplitudes: Vec<Complex>,
}

impl Ports {
    pub fn sources(k: f64, region: &Region, places: Places) -> Self {
        let waves = match places {
            Places::Angles(angles) => dense::collect(angles.iter().map(|&angle| Wave::Plane(angle))),
            Places::Points(points) => {
                dense::collect(points.iter().map(|&point| Wave::Point(region.offset(point))))
            }
        };
        let amplitude =
            |wave: &Wave| if wave.angle().is_some() { wave.at(k, region.centre()) } else { Complex::ONE };
        Self { amplitudes: dense::collect(waves.iter().map(amplitude)), waves }
    }

    /// The far field at an angle is received by the plane wave that comes from there.
    pub fn receivers(k: f64, region: &Region, places: Places) -> Self {
        let Places::Angles(angles) = places else { return Self::sources(k, region, places) };
        let reversed = dense::collect(angles.iter().map(|angle| angle + PI));
        let mut this = Self::sources(k, region, Places::Angles(&reversed));
        this.amplitudes.iter_mut().for_each(|amplitude| *amplitude *= far_factor(k));
        this
    }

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

    /// Fails if one of these receivers lies on one of the `sources`.
    pub fn check_apart(&self, sources: &Self) -> Result<()> {
        // Adding zero removes the sign of a negative zero.
        let key = |wave: &Wave| wave.point().map(|point| point.map(|x| (x + 0.0).to_bits()));
        let mut sorted =
            dense::collect(sources.waves.iter().enumerate().filter_map(|(j, wave)| Some((key(wave)?, j))));
        sorted.sort_unstable();
        for (i, place) in self.waves.iter().enumerate().filter_map(|(i, wave)| Some((i, key(wave)?))) {
            let found = sorted.get(sorted.partition_point(|(source, _)| *source < place));
            let (source, j) = found.map_or((None, 0), |&(source, j)| (Some(source), j));
            ensure!(
                source != Some(place),
                Argument,
                "receiver {i} lies on source {j} (counting from 0), where the total field is infinite"
            );
        }
        Ok(())
    }
}

/// Far from a point source, its field tends to this times `exp(ikr) / √r`.
pub fn far_factor(k: f64) -> Complex {
    Complex::cis(FRAC_PI_4) / (8.0 * PI * k).sqrt()
}
