//! A medium of pixels, and the rectangles into which those and their surroundings divide a lattice.

use dense::{Complex, Matrix};
use runtime::error::{Result, ensure};

use super::{Material, Medium, Sampler};
use crate::lattice::{Point, Region};
use crate::surroundings::Location;

/// Borders that are closer than this many cells are one.
const COINCIDENT: f64 = 1e-9;

pub struct Image {
    pub size: [usize; 2],
    /// With x running fastest.
    pub pixels: Vec<Material>,
}

impl Image {
    /// From the values of `size[0]` by `size[1]` pixels. `None` stands for ones.
    pub fn new(size: [usize; 2], alpha: Option<&[Complex]>, beta: Option<&[Complex]>) -> Result<Self> {
        let [mx, my] = size;
        ensure!(mx > 0 && my > 0, Argument, "an image of {mx} by {my} pixels is empty");
        let at = |values: Option<&[Complex]>, i: usize| values.map_or(Complex::ONE, |values| values[i]);
        let pixels = dense::collect(
            (0..mx.saturating_mul(my)).map(|i| Material { alpha: at(alpha, i), beta: at(beta, i) }),
        );
        if let Some(i) = pixels.iter().position(|pixel| !pixel.is_served()) {
            pixels[i].check(&|| format!("in pixel ({}, {}) (counting from 0)", i % mx, i / mx))?;
        }
        Ok(Self { size, pixels })
    }

    /// That of the pixel at an offset in the box.
    #[inline]
    pub fn number(&self, region: &Region, offset: Point) -> usize {
        let sides = region.sides();
        let [i, j] = [0, 1].map(|axis| {
            let pixel = (offset[axis] / sides[axis] + 0.5) * self.size[axis] as f64;
            (pixel as usize).min(self.size[axis] - 1)
        });
        i + self.size[0] * j
    }
}

/// Rectangles of one material each, which cover the lattice of a sampler whose medium is no function.
pub struct Patchwork {
    /// The rising places of their borders along each axis.
    pub borders: [Vec<f64>; 2],
}

impl Patchwork {
    pub fn new(Sampler { world, lattice, .. }: &Sampler) -> Self {
        let borders = [0, 1].map(|axis| {
            let mut offsets = if axis == 1 { world.surroundings.heights.clone() } else { vec![] };
            if let Medium::Pixels(Image { size, .. }) = world.medium {
                let side = world.region.sides()[axis];
                offsets.extend((0..=size[axis]).map(|i| (i as f64 / size[axis] as f64 - 0.5) * side));
            }
            let images =
                offsets.into_iter().flat_map(|offset| world.surroundings.images(lattice, axis, offset));
            let places = images.map(|offset| (offset - lattice.first[axis]) / lattice.spacing);
            let mut places = dense::collect(places.chain([-2.0, lattice.size[axis] as f64 + 1.0]));
            places.sort_unstable_by(f64::total_cmp);
            places.dedup_by(|later, earlier| *later - *earlier < COINCIDENT);
            places
        });
        Self { borders }
    }

    pub fn size(&self) -> [usize; 2] {
        self.borders.each_ref().map(|borders| borders.len() - 1)
    }

    /// The places of the centres in one row.
    fn centres(&self, row: usize) -> impl Iterator<Item = Point> {
        let y = self.borders[1][row].midpoint(self.borders[1][row + 1]);
        self.borders[0].windows(2).map(move |pair| [pair[0].midpoint(pair[1]), y])
    }

    /// The sampler's channel in each rectangle, with x down the columns.
    pub fn values(&self, sampler: &Sampler) -> Result<Matrix<Complex>> {
        let [nx, ny] = self.size();
        sampler.job.budget.charge(nx * ny * size_of::<Complex>(), "a copy of the image")?;
        let mut values = Matrix::zeros(nx, ny);
        for (row, values) in dense::columns(values.view_mut()).enumerate() {
            values.copy_from_slice(&sampler.contrast(dense::collect(self.centres(row)))?);
        }
        Ok(values)
    }

    /// Turns derivatives in those values into derivatives in the pixels, and adds them to `gradient`.
    pub fn pull_back(&self, sampler: &Sampler, slopes: &Matrix<Complex>, gradient: &mut Matrix<Complex>) {
        for row in 0..slopes.ncols() {
            for (place, slope) in self.centres(row).zip(slopes.col(row)) {
                sampler.add_to_pixel(place, gradient, |pixel| {
                    sampler.channel.slopes(pixel).map(|factor| factor * slope)
                });
            }
        }
    }
}

impl Sampler<'_> {
    /// If a pixel gives a place its material, this adds the `slopes` in its `α` and `β` to its row of the `gradient`.
    pub fn add_to_pixel(
        &self,
        place: Point,
        gradient: &mut Matrix<Complex>,
        slopes: impl FnOnce(Material) -> [Complex; 2],
    ) {
        let location = self.world.surroundings.locate(self.lattice.offset(place));
        if let (Location::Inside(offset), Medium::Pixels(image)) = (location, self.world.medium) {
            let number = image.number(self.world.region, offset);
            for (column, slope) in slopes(image.pixels[number]).into_iter().enumerate() {
                gradient[(number, column)] += slope;
            }
        }
    }
}
