//! The wave equation on a grid, and its solution. Lengths are in cells, so no units reach the linear algebra.
//!
//! | file | job |
//! |---|---|
//! | `nodes`, `absorber` | The nodes, and how a field goes on past them |
//! | `wide`, `patch` | Differences of order 12, for a filtered medium |
//! | `compact` | Nine-point schemes, which precondition those or stand alone |
//! | `dissection` | The factor of a nine-point scheme |
//! | `gmres`, `value` | Iteration on many right-hand sides |
//! | `system`, `solver` | The linear system of a medium, and its solution to a tolerance |
//! | `products` | Its derivatives in the coefficients |
//! | `column` | Waves among layers that vary as `exp(i kx x)` |

mod absorber;
pub mod column;
mod compact;
mod dissection;
mod gmres;
mod nodes;
mod patch;
pub mod products;
pub mod solver;
pub mod system;
mod value;
mod wide;

pub use nodes::{Axis, Grid, Needs, REFLECTION, Way, pairing};
pub use value::LANES;

use nodes::PAD;
