//! The user's medium, as its contrast `q = β − 1` at any point.

mod survey;

use dense::{Complex, MatRef, Matrix};
use operator::Callback;
use runtime::Job;
use runtime::error::{Result, ensure, error};

pub use survey::Survey;

use super::lattice::{Lattice, Point, Region};

/// Fills `α` and `β` at the points. Returns 0.
pub type MaterialFn = dyn Fn(&[Point], &mut [Complex], &mut [Complex]) -> i32 + Send + Sync;

/// Points in one call of the material: enough to hide the call, few enough to stay in the cache.
const BATCH: usize = 1 << 15;
/// The largest `|β|`. Its powers do not overflow, and far less makes a perfect conductor.
const LARGEST: f64 = 1e50;

pub enum Medium {
    Function(Callback<MaterialFn>),
    /// The contrast of each pixel, with x down the columns.
    Pixels(Matrix<Complex>),
}

impl Medium {
    /// From the values of `size[0]` by `size[1]` pixels. `None` stands for ones.
    pub fn from_pixels(
        size: [usize; 2],
        alpha: Option<&[Complex]>,
        beta: Option<&[Complex]>,
    ) -> Result<Self> {
        ensure!(
            size[0] > 0 && size[1] > 0,
            Argument,
            "an image of {} by {} pixels is empty",
            size[0],
            size[1]
        );
        let place = |i: usize| format!("in pixel ({}, {}) (counting from 0)", i % size[0], i / size[0]);
        check_values(alpha.unwrap_or(&[]), beta.unwrap_or(&[]), &place)?;
        let contrast = |i: usize, j: usize| beta.map_or(Complex::ZERO, |beta| beta[i + size[0] * j] - 1.0);
        Ok(Self::Pixels(Matrix::from_fn(size[0], size[1], contrast)))
    }

    /// The contrast at offsets from the centre of the box. It is zero outside.
    fn contrast(&self, job: &Job, region: &Region, offsets: &[Point]) -> Result<Vec<Complex>> {
        let mut values = dense::zeros(offsets.len());
        for (values, offsets) in values.chunks_mut(BATCH).zip(offsets.chunks(BATCH)) {
            match self {
                Self::Function(material) => call(material, job, region, offsets, values)?,
                Self::Pixels(image) => look_up(image.view(), region, offsets, values),
            }
        }
        Ok(values)
    }
}

fn call(
    material: &Callback<MaterialFn>,
    job: &Job,
    region: &Region,
    offsets: &[Point],
    values: &mut [Complex],
) -> Result<()> {
    let mut points = dense::room(offsets.len());
    points.extend(offsets.iter().filter_map(|&offset| region.point(offset)));
    if points.is_empty() {
        return Ok(());
    }
    // A `β` that the callback forgets is then reported, and not taken for vacuum.
    let [mut alpha, mut beta] =
        [1.0, f64::NAN].map(|preset| Matrix::from_fn(points.len(), 1, |_, _| preset.into()));
    let status =
        material.session(job, || Ok(material.function()(&points, alpha.col_mut(0), beta.col_mut(0))))?;
    ensure!(status == 0, Callback, "the material callback returned {status} for {} points", points.len());
    check_values(alpha.col(0), beta.col(0), &|i| format!("from the material callback at {:?}", points[i]))?;
    let all_inside = points.len() == offsets.len();
    let inside =
        values.iter_mut().zip(offsets).filter(|(_, offset)| all_inside || region.point(**offset).is_some());
    inside.zip(beta.col(0)).for_each(|((value, _), beta)| *value = beta - 1.0);
    Ok(())
}

fn look_up(image: MatRef<Complex>, region: &Region, offsets: &[Point], values: &mut [Complex]) {
    let sides = region.sides();
    let size = [image.nrows(), image.ncols()];
    for (value, &offset) in
        values.iter_mut().zip(offsets).filter(|(_, offset)| region.point(**offset).is_some())
    {
        let [i, j] = [0, 1].map(|axis| {
            let pixel = (offset[axis] / sides[axis] + 0.5) * size[axis] as f64;
            (pixel as usize).min(size[axis] - 1)
        });
        *value = image[(i, j)];
    }
}

/// Fails unless the values are finite and are served. `place` says where one of them came from.
fn check_values(alpha: &[Complex], beta: &[Complex], place: &dyn Fn(usize) -> String) -> Result<()> {
    if let Some(i) = alpha.iter().position(|&alpha| alpha != Complex::ONE) {
        ensure!(alpha[i].is_finite(), NotFinite, "alpha is {} {}", alpha[i], place(i));
        return Err(error!(
            Unsupported,
            "alpha is {} {}, but scenes serve only alpha = 1",
            alpha[i],
            place(i)
        ));
    }
    // A moderate norm clears all values several times faster than a search does.
    let suspects = if dense::norm(beta) <= LARGEST { &[] } else { beta };
    for (i, beta) in suspects.iter().enumerate() {
        ensure!(beta.is_finite(), NotFinite, "beta is {beta} {}", place(i));
        ensure!(
            beta.l1_norm() <= LARGEST,
            Argument,
            "beta is {beta:e} {}, but may be at most {LARGEST:e}",
            place(i)
        );
    }
    Ok(())
}

/// The materials that a step sees. It takes the others for vacuum. A material is a conductor if the imaginary part of
/// its refractive index is above the given one.
#[derive(Clone, Copy)]
pub enum Materials {
    All,
    Conductors(f64),
    Dielectrics(f64),
}

impl Materials {
    #[inline]
    pub fn select(self, contrast: Complex) -> Complex {
        let conducts = |extinction: f64| {
            let beta = contrast + 1.0;
            beta.norm_sqr().sqrt() - beta.re > 2.0 * extinction * extinction
        };
        match self {
            Self::Conductors(extinction) if !conducts(extinction) => Complex::ZERO,
            Self::Dielectrics(extinction) if conducts(extinction) => Complex::ZERO,
            _ => contrast,
        }
    }
}

/// Some materials of a medium, at the places of a lattice.
#[derive(Clone, Copy)]
pub struct Sampler<'a> {
    pub job: &'a Job<'a>,
    pub region: &'a Region,
    pub medium: &'a Medium,
    pub materials: Materials,
    pub lattice: Lattice,
}

impl Sampler<'_> {
    pub fn contrast(&self, mut places: Vec<Point>) -> Result<Vec<Complex>> {
        places.iter_mut().for_each(|place| *place = self.lattice.offset(*place));
        let mut values = self.medium.contrast(self.job, self.region, &places)?;
        if !matches!(self.materials, Materials::All) {
            values.iter_mut().for_each(|value| *value = self.materials.select(*value));
        }
        Ok(values)
    }
}
