//! The user's medium, as a material at any point of the plane.

mod image;
mod material;
mod survey;

use std::sync::{Mutex, PoisonError};

use dense::{Complex, Matrix};
use operator::Callback;
use runtime::Job;
use runtime::error::{Result, ensure};

pub use image::{Image, Patchwork};
pub use material::{Channel, Material, Spread, outgoing_root};
pub use survey::Survey;

use super::lattice::{Lattice, Point, Region};
use super::surroundings::{Location, Surroundings};

/// Fills `α` and `β` at the points. Returns 0.
pub type MaterialFn = dyn Fn(&[Point], &mut [Complex], &mut [Complex]) -> i32 + Send + Sync;

/// Points in one call of the material: enough to hide the call, few enough to stay in the cache.
const BATCH: usize = 1 << 15;

/// What the box holds.
pub enum Medium {
    Function(Callback<MaterialFn>),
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

    /// What `take` makes of the material at each of the `offsets`.
    fn sample<T>(&self, job: &Job, offsets: &[Point], take: impl Fn(Material) -> T) -> Result<Vec<T>> {
        let mut values = dense::room(offsets.len());
        for offsets in offsets.chunks(BATCH) {
            let materials = self.materials(job, offsets)?;
            let runs = materials.chunk_by(|a, b| a.alpha == b.alpha);
            let spread = runs.fold(Spread::EMPTY, |spread, run| spread.join(Spread::of(run[0].alpha)));
            let mut seen = self.spread.lock().unwrap_or_else(PoisonError::into_inner);
            *seen = seen.join(spread);
            drop(seen);
            values.extend(materials.into_iter().map(&take));
        }
        Ok(values)
    }

    pub fn materials(&self, job: &Job, offsets: &[Point]) -> Result<Vec<Material>> {
        let mut materials = dense::room(offsets.len());
        let mut points = dense::room(offsets.len());
        let mut asked = dense::room(offsets.len());
        materials.extend(offsets.iter().enumerate().map(|(i, &offset)| {
            match (self.surroundings.locate(offset), self.medium) {
                (Location::Outside(layer), _) => layer,
                (Location::Inside(_), Medium::Absent) => self.surroundings.background(offset),
                (Location::Inside(offset), Medium::Pixels(image)) => {
                    image.pixels[image.number(self.region, offset)]
                }
                (Location::Inside(offset), Medium::Function(_)) => {
                    points.push(self.region.point(offset));
                    asked.push(i as u32);
                    Material::VACUUM
                }
            }
        }));
        let (Medium::Function(function), false) = (self.medium, points.is_empty()) else {
            return Ok(materials);
        };
        // A `β` that the callback forgets is then reported, and not taken for vacuum.
        let [mut alpha, mut beta] =
            [1.0, f64::NAN].map(|preset| Matrix::from_fn(points.len(), 1, |_, _| preset.into()));
        let status =
            function.session(job, || Ok(function.function()(&points, alpha.col_mut(0), beta.col_mut(0))))?;
        ensure!(status == 0, Callback, "the material callback returned {status} for {} points", points.len());
        for (((&i, point), &alpha), &beta) in asked.iter().zip(&points).zip(alpha.col(0)).zip(beta.col(0)) {
            let material = Material { alpha, beta };
            if !material.is_served() {
                material.check(&|| format!("from the material callback at {point:?}"))?;
            }
            materials[i as usize] = material;
        }
        Ok(materials)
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
        self.world.sample(self.job, &self.offsets(places), |material| self.channel.of(material))
    }

    pub fn materials(&self, places: Vec<Point>) -> Result<Vec<Material>> {
        self.world.sample(self.job, &self.offsets(places), |material| material)
    }

    fn offsets(&self, mut places: Vec<Point>) -> Vec<Point> {
        places.iter_mut().for_each(|place| *place = self.lattice.offset(*place));
        places
    }
}
