//! The spacings that can carry a medium's waves, and that fit in memory.

use std::f64::consts::{FRAC_PI_2, TAU};

use medium::contrast::{Contrast, FASTEST_DECAY, Subject};
use medium::lattice::{Point, Region};
use runtime::Job;
use runtime::error::{Result, ensure};

/// The most phase that a wave may gain in a cell: about three points per wavelength.
const COARSEST: f64 = 2.0;
/// The same on the first grid that the scene chooses, which has four.
const FIRST: f64 = FRAC_PI_2;
/// A grid that misses that by less is kept, since the next would hardly differ.
const SLACK: f64 = 1.1;
/// The first grid also has this many cells along the box.
const FEWEST_CELLS: f64 = 8.0;
/// The least memory for each point of a grid.
const LEAST_BYTES: f64 = 200.0;

/// That of the first grid, unless the medium has shorter waves than the vacuum.
pub fn first(k: f64, region: &Region) -> f64 {
    (FIRST / k).min(region.longer_side() / FEWEST_CELLS)
}

/// The same for the materials that fill whole cells of that grid. A contrast on it would show that too, but at more cost.
pub fn first_in_medium(job: &Job, subject: &Subject) -> Result<f64> {
    let aim = first(subject.k, subject.world.region);
    let (anchor, spacing) = subject.world.surroundings.fit(aim);
    let lattice = subject.world.surroundings.window(anchor, spacing, 0);
    let nx = lattice.size[0];
    job.budget.expect(lattice.nodes() * LEAST_BYTES as usize, "the first grid")?;
    let offsets =
        dense::collect((0..lattice.nodes()).map(|i| lattice.offset([(i % nx) as f64, (i / nx) as f64])));
    let phases = dense::collect(subject.world.materials(job, &offsets)?.into_iter().map(|material| {
        let phase = material.index() * subject.k * spacing;
        if phase.im.abs() <= FASTEST_DECAY { phase.re } else { 0.0 }
    }));
    let cells = (0..phases.len() - nx).filter(|i| i % nx + 1 < nx);
    let in_cell = |i: usize| phases[i].min(phases[i + 1]).min(phases[i + nx]).min(phases[i + nx + 1]);
    let phase = cells.map(in_cell).fold(0.0, f64::max);
    Ok(if phase > SLACK * FIRST { spacing * FIRST / phase } else { aim })
}

/// Fails if a grid of that `spacing` over a rectangle with these `sides` cannot fit, before any time is spent on it.
pub fn check_size(job: &Job, k: f64, sides: [f64; 2], spacing: f64) -> Result<()> {
    let [nx, ny] = sides.map(|side| (side / spacing).ceil() + FEWEST_CELLS);
    let [width, height] = sides.map(|side| side * k / TAU);
    let what = format!("a grid of {nx:.3e} by {ny:.3e} points over {width:.3e} by {height:.3e} wavelengths");
    job.budget.expect((nx * ny * LEAST_BYTES) as usize, &what)
}

/// The contrast on a grid of the user's `spacing`, with a point at `anchor`. Fails if that cannot carry the waves.
pub fn exactly(job: &Job, subject: &Subject, anchor: Point, spacing: f64) -> Result<Contrast> {
    let check = |phase: f64| {
        ensure!(
            phase <= COARSEST,
            Argument,
            "the spacing {spacing:e} is too coarse for the waves: it gives {:.2} points per wavelength, and must be at most {:.3e}",
            TAU / phase,
            spacing * COARSEST / phase
        );
        Ok(())
    };
    check(subject.k * spacing)?;
    check_size(job, subject.k, subject.sides(), spacing)?;
    let contrast = Contrast::new(job, subject, anchor, spacing)?;
    check(contrast.wavenumber).map(|()| contrast)
}

/// The contrast on a grid of that `spacing`, or on a finer one if the medium's waves are too short for it.
pub fn at_most(job: &Job, subject: &Subject, mut spacing: f64) -> Result<Contrast> {
    let held = job.budget.used();
    loop {
        job.budget.rewind(held);
        let anchor;
        (anchor, spacing) = subject.world.surroundings.fit(spacing);
        check_size(job, subject.k, subject.sides(), spacing)?;
        let contrast = Contrast::new(job, &subject.for_spacing(spacing), anchor, spacing)?;
        if contrast.wavenumber <= SLACK * FIRST {
            return Ok(contrast);
        }
        spacing *= FIRST / contrast.wavenumber;
    }
}
