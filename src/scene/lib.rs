//! Scenes: from a medium to its field, with an estimate of the physical error. `docs/scene-method.md` describes the method.
//!
//! A scene is a layer above the solver's sums and kernels. Its steps are these, and each is a folder or a few files.
//!
//! | step | where |
//! |---|---|
//! | The coefficients on a grid | The crate `medium` |
//! | The linear system on that grid | The crate `grid`, and `level` |
//! | Sources and receivers | `ports`, `terminals`, `planes`, `vacuum`, `remote`, `near`, `basis`, `route` |
//! | What a call measures | `measurement`, `response`, `sections`, `orders`, `gradient` |
//! | The choice of grids, and the estimate | `spacing`, `ladder`, `estimate`, `witness`, `report` |

mod basis;
mod calls;
mod estimate;
mod gradient;
mod ladder;
mod level;
mod measurement;
mod near;
mod orders;
mod planes;
mod ports;
mod remote;
mod report;
mod response;
mod route;
mod sections;
mod spacing;
mod terminals;
mod vacuum;
mod witness;

use std::sync::Mutex;

use runtime::Pool;
use runtime::error::{Result, ensure, error};

pub use calls::Ends;
pub use medium::lattice::{Point, Region};
pub use medium::surroundings::Edge;
pub use medium::{Image, Material, Medium};
pub use ports::Places;
pub use report::Record;
pub use response::Field;

use ladder::Ladder;
use medium::surroundings::Surroundings;
use medium::{Spread, Survey};

/// Its settings are here, and what it computes is in [`calls`].
pub struct Scene {
    pub memory_limit: Option<usize>,
    pub progress: Option<Box<dyn Fn(f64) -> bool + Send + Sync>>,
    k: f64,
    region: Region,
    surroundings: Surroundings,
    medium: Option<Medium>,
    /// The width of the smallest feature that must be found, or zero.
    feature_size: f64,
    accuracy: f64,
    /// The user's, if the scene does not choose.
    spacing: Option<f64>,
    threads: usize,
    pool: Option<Pool>,
    /// The values of `α` that the medium has shown so far.
    spread: Mutex<Spread>,
    survey: Option<Survey>,
    ladder: Ladder,
}

impl Scene {
    pub fn new(k: f64, region: Region) -> Result<Self> {
        check_positive("k", k)?;
        Ok(Self {
            memory_limit: None,
            progress: None,
            k,
            region,
            surroundings: Surroundings::vacuum(&region),
            medium: None,
            feature_size: 0.0,
            accuracy: 1e-3,
            spacing: None,
            threads: 0,
            pool: None,
            spread: Mutex::new(Spread::EMPTY),
            survey: None,
            ladder: Ladder::default(),
        })
    }

    pub fn set_wavenumber(&mut self, k: f64) -> Result<()> {
        check_positive("k", k)?;
        self.k = k;
        self.ladder = Ladder::default();
        Ok(())
    }

    pub fn set_medium(&mut self, medium: Medium) {
        self.medium = Some(medium);
        self.forget_medium();
    }

    /// Zero stands for no particular size.
    pub fn set_feature_size(&mut self, size: f64) -> Result<()> {
        self.feature_size = optional("size", size)?.unwrap_or(0.0);
        self.forget_medium();
        Ok(())
    }

    /// The `layers` are one more than the `heights` of their interfaces.
    pub fn set_layers(&mut self, heights: &[f64], layers: &[Material]) -> Result<()> {
        self.surroundings.set_layers(&self.region, heights, layers).map(|()| self.forget_medium())
    }

    pub fn set_periodic(&mut self, kx: f64) -> Result<()> {
        self.surroundings.set_periodic(kx).map(|()| self.forget_medium())
    }

    /// The side is given by its axis, and by 0 for the low one or 1 for the high one.
    pub fn set_edge(&mut self, side: [usize; 2], edge: Edge) -> Result<()> {
        self.surroundings.set_edge(side, edge).map(|()| self.forget_medium())
    }

    pub fn set_accuracy(&mut self, accuracy: f64) -> Result<()> {
        ensure!(
            (0.999e-11..=0.1001).contains(&accuracy),
            Argument,
            "accuracy is {accuracy:e}, but must be from 1e-11 to 1e-1"
        );
        if std::mem::replace(&mut self.accuracy, accuracy) != accuracy {
            self.ladder = Ladder::default();
        }
        Ok(())
    }

    /// Zero lets the scene choose.
    pub fn set_spacing(&mut self, h: f64) -> Result<()> {
        let spacing = optional("h", h)?;
        if std::mem::replace(&mut self.spacing, spacing) != spacing {
            self.ladder = Ladder::default();
        }
        Ok(())
    }

    pub fn set_threads(&mut self, threads: usize) {
        self.threads = threads;
        self.pool = None;
    }

    /// The grids of the last call, from the coarsest to the one that gave the result.
    pub fn records(&self) -> Result<&[Record]> {
        ensure!(!self.ladder.records.is_empty(), State, "the scene has solved nothing since its last change");
        Ok(&self.ladder.records)
    }

    pub fn report(&self) -> Result<String> {
        self.records().map(report::table)
    }

    /// Those of the image along x and y.
    pub fn pixels(&self) -> Result<[usize; 2]> {
        let Some(Medium::Pixels(image)) = &self.medium else {
            return Err(error!(
                State,
                "a gradient is taken in the pixels, but there are none: call hss_scene_set_pixels first"
            ));
        };
        Ok(image.size)
    }

    fn forget_medium(&mut self) {
        self.spread = Mutex::new(Spread::EMPTY);
        self.survey = None;
        self.ladder = Ladder::default();
    }
}

fn check_positive(name: &str, value: f64) -> Result<()> {
    ensure!(value.is_finite(), NotFinite, "{name} is {value}, but must be finite");
    ensure!(value > 0.0, Argument, "{name} is {value}, but must be positive");
    Ok(())
}

/// A positive length, or none for zero.
fn optional(name: &str, length: f64) -> Result<Option<f64>> {
    if length == 0.0 { Ok(None) } else { check_positive(name, length).map(|()| Some(length)) }
}
