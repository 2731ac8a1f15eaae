//! From a scene's medium to its coefficients on a grid.
//!
//! | step | where |
//! |---|---|
//! | The material at each point of the plane | `material`, `image`, `surroundings`, `world` |
//! | Its interfaces | `survey`, `interfaces` |
//! | The coefficients | `contrast`, `element` |
//! | What those are computed with | `lattice`, `taps`, `banded`, `vectorized` |

mod banded;
pub mod contrast;
pub mod element;
mod image;
mod interfaces;
pub mod lattice;
mod material;
pub mod surroundings;
mod survey;
pub mod taps;
mod vectorized;
mod world;

pub use image::Image;
pub use material::{Channel, Material, Spread, outgoing_root};
pub use survey::Survey;
pub use vectorized::Work;
pub use world::{MaterialFn, Medium, Sampler, World};

use image::Patchwork;
