//! The user's medium, as a material at any point of the plane.

use std::sync::{Mutex, PoisonError};

use dense::Complex;
use runtime::Job;
use runtime::error::{Result, ensure};

use super::lattice::{Lattice, Point, Region};
use super::surroundings::{Location, Surroundings};
use super::{Channel, Image, Material, Spread};

/// Fills `α` and `β` at the points. Returns the callback's status, which should be 0.
pub type MaterialFn = dyn Fn(&Job, &[Point], &mut [Complex], &mut [Complex]) -> Result<i32> + Send + Sync;

/// Points in one call of the material: enough to hide the call, few enough to stay in the cache.
pub const BATCH: usize = 1 << 15;

/// What the box holds.
pub enum Medium {
    Function(Box<MaterialFn>),
    Pixels(Image),
    /// The layers go on through it.
    Absent,
}

/// A medium in its box and its surroundings.
#[derive(Clone, Copy)]
pub struct World<'a> {
    pub region: &'a Region,
    pub surroundings: &'a Surroundings,
    pub medium: &'a Medium,
    /// That of all samples so far.
    pub spread: &'a Mutex<Spread>,
}

impl World<'_> {
    pub fn spread(&self) -> Spread {
        *self.spread.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What `take` makes of the material at each of the `offsets`. It is asked once for each run of one material.
    fn sample<T: Copy>(&self, job: &Job, offsets: &[Point], take: &dyn Fn(Material) -> T) -> Result<Vec<T>> {
        let mut values = dense::room(offsets.len());
        let mut spread = Spread::EMPTY;
        for offsets in offsets.chunks(BATCH) {
            let (points, [alpha, beta]) = self.ask(job, offsets)?;
            let mut asked = 0;
            let mut last = None;
            for &offset in offsets {
                let material = match (self.surroundings.locate(offset), self.medium) {
                    (Location::Outside(layer), _) => layer,
                    (Location::Inside(_), Medium::Absent) => self.surroundings.background(offset),
                    (Location::Inside(offset), Medium::Pixels(image)) => {
                        image.pixels[image.number(self.region, offset)]
                    }
                    (Location::Inside(_), Medium::Function(_)) => {
                        asked += 1;
                        Material { alpha: alpha[asked - 1], beta: beta[asked - 1] }
                    }
                };
                let value = match last {
                    Some((before, value)) if before == material => value,
                    _ => {
                        // Layers and pixels were checked when they were set.
                        if !material.is_served() {
                            material.check(&|| {
                                format!("from the material callback at {:?}", points[asked - 1])
                            })?;
                        }
                        spread = spread.join(Spread::of(material.alpha));
                        last.insert((material, take(material))).1
                    }
                };
                values.push(value);
            }
        }
        let mut seen = self.spread.lock().unwrap_or_else(PoisonError::into_inner);
        *seen = seen.join(spread);
        Ok(values)
    }

    pub fn materials(&self, job: &Job, offsets: &[Point]) -> Result<Vec<Material>> {
        self.sample(job, offsets, &|material| material)
    }

    /// The points of the box that the `offsets` take their materials from, with `α` and `β` there, if it has a function.
    fn ask(&self, job: &Job, offsets: &[Point]) -> Result<(Vec<Point>, [Vec<Complex>; 2])> {
        let Medium::Function(function) = self.medium else { return Ok(Default::default()) };
        let mut points = dense::room(offsets.len());
        for &offset in offsets {
            if let Location::Inside(offset) = self.surroundings.locate(offset) {
                points.push(self.region.point(offset));
            }
        }
        // A `β` that the callback forgets is then reported, and not taken for vacuum.
        let [mut alpha, mut beta] = [1.0, f64::NAN].map(|preset| {
            let mut values = dense::room(points.len());
            values.resize(points.len(), Complex::from(preset));
            values
        });
        if !points.is_empty() {
            let status = function(job, &points, &mut alpha, &mut beta)?;
            ensure!(
                status == 0,
                Callback,
                "the material callback returned {status} for {} points",
                points.len()
            );
        }
        Ok((points, [alpha, beta]))
    }
}

/// One channel of a world, at the places of a lattice.
#[derive(Clone, Copy)]
pub struct Sampler<'a> {
    pub job: &'a Job<'a>,
    pub world: World<'a>,
    pub channel: Channel,
    pub lattice: Lattice,
}

impl Sampler<'_> {
    /// The channel's values.
    pub fn contrast(&self, places: Vec<Point>) -> Result<Vec<Complex>> {
        self.world.sample(self.job, &self.offsets(places), &|material| self.channel.of(material))
    }

    pub fn materials(&self, places: Vec<Point>) -> Result<Vec<Material>> {
        self.world.materials(self.job, &self.offsets(places))
    }

    fn offsets(&self, mut places: Vec<Point>) -> Vec<Point> {
        places.iter_mut().for_each(|place| *place = self.lattice.offset(*place));
        places
    }
}
