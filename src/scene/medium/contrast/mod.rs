//! From a medium to its coefficients on a grid.
//!
//! | medium | form | order |
//! |---|---|---|
//! | `α = 1` | A [filtered](filter) potential, with a layer at each interface | 5 |
//! | Any moderate `α` | The filtered potential and a [tensor] | 3 |
//! | `α = 1`, and conductors that the grid cannot carry | The filtered potential of the rest, and [walls] | 2 |
//! | Any other | A [mesh] whose nodes lie on the interfaces | 2 |

mod filter;
mod fine;
mod mesh;
mod potential;
mod smoothing;
mod stiffness;
mod subject;
mod tensor;
mod walls;

use dense::{Complex, Matrix};
use runtime::Job;
use runtime::error::{Result, ensure, error};

pub use mesh::{Cell, Mesh};
pub use potential::Potential;
pub use stiffness::Stiffness;
pub use subject::{Cover, Subject};

use super::lattice::{Lattice, Point};
use super::{Channel, Medium, Spread, World};
use crate::element::Term;
use filter::Filter;
use smoothing::Smoothing;
use walls::Walls;

/// A material in which the field falls by more e-folds in a cell is opaque.
pub const FASTEST_DECAY: f64 = 1.4;
/// The potential that a scatterer far smaller than a wavelength can use. More does not make it scatter more.
const SATURATION: f64 = 4.0;

pub enum Form {
    Scalar(Potential),
    Tensor(Potential, Box<Stiffness>),
    Walls(Potential, Walls),
    Fitted(Mesh),
}

pub struct Contrast {
    /// Beyond it, the medium is as on its edge.
    pub lattice: Lattice,
    pub form: Form,
    /// The vacuum's wavenumber, and the largest that a wave has. Both are phases for a cell.
    pub kh: f64,
    pub wavenumber: f64,
    /// The one that it was made for.
    pub accuracy: f64,
    /// The relative error of a scattered field that a comparison of grids may not show. It comes from opaque materials,
    /// from features that are narrower than the lattices, and from small ones that scatter strongly.
    pub doubt: f64,
    /// The offsets of points within the thin features that were met.
    pub clues: Vec<Point>,
}

impl Contrast {
    /// On the grid of that `spacing` which has a point at the offset `anchor`.
    pub fn new(job: &Job, subject: &Subject, anchor: Point, spacing: f64) -> Result<Self> {
        let held = job.budget.used();
        let surroundings = subject.world.surroundings;
        let radius = Filter::new(subject.accuracy).radius;
        let window = surroundings.window(anchor, spacing, radius + tensor::SPREAD);
        let sampled = if surroundings.is_vacuum() {
            surroundings.window(anchor, spacing, 1)
        } else {
            around(window, radius)
        };
        let mut parts = Smoothing::of_parts(job, subject, sampled, Channel::Whole)?;
        let beta = parts.remove(0);
        let this = match parts.try_into() {
            Ok(smoothings) => Self::with_alpha(job, subject, beta, smoothings, window)?,
            Err(_) => Self::without_alpha(job, subject, beta, window)?,
        };
        job.budget.rewind(held);
        job.budget.charge(this.bytes(), "the filtered medium")?;
        Ok(this)
    }

    fn without_alpha(job: &Job, subject: &Subject, beta: Smoothing, window: Lattice) -> Result<Self> {
        let (values, extremes) = beta.values(job, subject, true)?;
        let window = subject.trim(window, &beta.reach(), &[&values], 0);
        let mut clues = beta.fine.clues.clone();
        // A conductor that is thin enough has a mean over each cell that the grid can carry.
        if extremes.decay <= FASTEST_DECAY {
            let doubt = extremes.doubt(beta.fine.narrowest) / scattering(subject, &window, extremes.mass);
            let form = Form::Scalar(Potential::new(subject, beta, &values, window, true));
            return Ok(Self {
                wavenumber: extremes.wavenumber,
                doubt,
                clues,
                ..Self::of(subject, window, form)
            });
        }
        if !subject.is_for_rule && subject.pixel().is_some_and(|side| side >= window.spacing) {
            return Self::fitted(job, subject, window, &[], clues);
        }
        drop(values);
        let (potential, walls, extremes) = Self::walled(job, subject, beta.lattice, window)?;
        clues.extend(&walls.clues);
        let doubt = extremes.doubt(potential.smoothing.fine.narrowest)
            / scattering(subject, &window, f64::INFINITY)
            + walls.doubt;
        Ok(Self {
            wavenumber: extremes.wavenumber,
            doubt,
            clues,
            ..Self::of(subject, window, Form::Walls(potential, walls))
        })
    }

    fn walled(
        job: &Job,
        subject: &Subject,
        sampled: Lattice,
        window: Lattice,
    ) -> Result<(Potential, Walls, smoothing::Extremes)> {
        let extinction = FASTEST_DECAY / (subject.k * window.spacing);
        let rest = Smoothing::new(job, subject, sampled, Channel::Dielectrics(extinction))?;
        let (values, extremes) = rest.values(job, subject, true)?;
        let walls = Walls::new(job, subject, Channel::Conductors(extinction), window)?;
        Ok((Potential::new(subject, rest, &values, window, true), walls, extremes))
    }

    /// The other `smoothings` are those of `α` and `1/α`.
    fn with_alpha(
        job: &Job,
        subject: &Subject,
        beta: Smoothing,
        smoothings: [Smoothing; 2],
        window: Lattice,
    ) -> Result<Self> {
        let (mut filtered, _) = beta.values_with(job, subject, &smoothings, false)?;
        let [values, filtered @ ..] = [(); 3].map(|()| filtered.remove(0));
        let reach = beta.reach();
        let window = subject.trim(window, &reach, &[&values, &filtered[0], &filtered[1]], tensor::SPREAD);
        let clues = beta.fine.clues.clone();
        let exact =
            [(Channel::Beta, &values), (Channel::Alpha, &filtered[0]), (Channel::Inverse, &filtered[1])];
        let spread = subject.world.spread();
        let (stiffness, unseen) = Stiffness::new(job, smoothings, &filtered, window, spread)?;
        let potential = Potential::new(subject, beta, &values, window, false);
        let [wavenumber, decay, mass] = stiffness.extremes(&potential);
        if decay > FASTEST_DECAY || !stiffness.is_safe(spread) {
            drop((stiffness, potential));
            let exact = exact.map(|(channel, values)| (channel, reach.reframe(values, &window)));
            return Self::fitted(job, subject, window, &exact, clues);
        }
        let this = Self::of(subject, window, Form::Tensor(potential, Box::new(stiffness)));
        let doubt = this.kh * this.kh * unseen / scattering(subject, &window, mass);
        Ok(Self { wavenumber, doubt, clues, ..this })
    }

    /// A mesh misses what is thinner than a cell. That shows beside the `exact` filtered values of some channels.
    fn fitted(
        job: &Job,
        subject: &Subject,
        window: Lattice,
        exact: &[(Channel, Matrix<Complex>)],
        clues: Vec<Point>,
    ) -> Result<Self> {
        let mesh = Self::mesh(job, subject, window)?;
        let [wavenumber, opacity] = mesh.extremes();
        let missed = exact.iter().map(|(channel, values)| mesh.misfit(*channel, values)).fold(0.0, f64::max);
        Ok(Self {
            wavenumber,
            doubt: opacity + missed,
            clues,
            ..Self::of(subject, window, Form::Fitted(mesh))
        })
    }

    fn mesh(job: &Job, subject: &Subject, window: Lattice) -> Result<Mesh> {
        let sampler = subject.sampler(job, Channel::Label, window);
        Mesh::new(&sampler, subject.precision(Channel::Label), subject.k * window.spacing)
    }

    fn of(subject: &Subject, lattice: Lattice, form: Form) -> Self {
        let kh = subject.k * lattice.spacing;
        Self { lattice, form, kh, wavenumber: kh, accuracy: subject.accuracy, doubt: 0.0, clues: vec![] }
    }

    /// The bare layers in the same form, on three columns of the same rows.
    pub fn background(&self, job: &Job, subject: &Subject) -> Result<Self> {
        let world = World { medium: &Medium::Absent, ..subject.world };
        let subject = &Subject { world, clues: &[], accuracy: self.accuracy, ..*subject };
        let window = Lattice { size: [3, self.lattice.size[1]], ..self.lattice };
        let sampled = around(window, Filter::new(self.accuracy).radius);
        let potential = |has_layer: bool| -> Result<Potential> {
            let beta = Smoothing::new(job, subject, sampled, Channel::Beta)?;
            let (values, _) = beta.values(job, subject, has_layer)?;
            Ok(Potential::new(subject, beta, &values, window, has_layer))
        };
        let form = match &self.form {
            Form::Scalar(_) => Form::Scalar(potential(true)?),
            Form::Tensor(_, like) => {
                let (smoothings, filtered) = Stiffness::filter(job, subject, sampled)?;
                Form::Tensor(
                    potential(false)?,
                    Box::new(Stiffness::new(job, smoothings, &filtered, window, like.spread)?.0),
                )
            }
            Form::Walls(..) => Self::walled(job, subject, sampled, window)
                .map(|(rest, walls, _)| Form::Walls(rest, walls))?,
            Form::Fitted(_) => Form::Fitted(Self::mesh(job, subject, window)?),
        };
        Ok(Self::of(subject, window, form))
    }

    /// A stiffness of `α = 1` for the `potential` of a scalar form. The derivatives in `α` go through it.
    pub fn even_stiffness(&self, job: &Job, subject: &Subject, potential: &Potential) -> Result<Stiffness> {
        let subject = &Subject { accuracy: self.accuracy, ..*subject };
        let (smoothings, filtered) = Stiffness::filter(job, subject, potential.smoothing.lattice)?;
        Ok(Stiffness::new(job, smoothings, &filtered, self.lattice, Spread::of(Complex::ONE))?.0)
    }

    pub fn bytes(&self) -> usize {
        match &self.form {
            Form::Scalar(potential) => potential.bytes(),
            Form::Tensor(potential, stiffness) => potential.bytes() + stiffness.bytes(),
            Form::Walls(potential, walls) => potential.bytes() + walls.bytes(),
            Form::Fitted(mesh) => mesh.bytes(),
        }
    }

    pub fn is_fitted(&self) -> bool {
        matches!(self.form, Form::Fitted(_))
    }

    /// The coefficient of a term at one of its points. A mesh gives that of the cell there.
    #[inline]
    pub fn coefficient(&self, term: Term, [x, y]: [usize; 2]) -> Complex {
        let change = match (&self.form, term) {
            (Form::Fitted(mesh), Term::Mass) => {
                self.kh * self.kh * (mesh.cell([x, y]).materials[0].beta - 1.0)
            }
            (Form::Fitted(mesh), Term::X | Term::Y) => mesh.cell([x, y]).materials[0].alpha - 1.0,
            (
                Form::Scalar(potential) | Form::Tensor(potential, _) | Form::Walls(potential, _),
                Term::Mass,
            ) => potential.values[(x, y)],
            (Form::Tensor(_, stiffness), _) => stiffness.terms[term as usize - 1][(x, y)],
            _ => Complex::ZERO,
        };
        change + term.in_vacuum(self.kh)
    }

    /// `α` and `(kh)² β` about a node.
    pub fn local(&self, node: [usize; 2]) -> [Complex; 2] {
        [
            (self.coefficient(Term::X, node) + self.coefficient(Term::Y, node)) / 2.0,
            self.coefficient(Term::Mass, node),
        ]
    }

    /// The same in vacuum.
    pub fn in_vacuum(&self) -> [Complex; 2] {
        [Complex::ONE, (self.kh * self.kh).into()]
    }

    /// What each of the `offsets` must add to the grid's field there, as multiples of that field and of its derivatives
    /// along x and y. That is the part of the true field which is too fine for the grid, and lies near interfaces.
    pub fn corrections(&self, job: &Job, subject: &Subject, offsets: &[Point]) -> Result<Vec<[Complex; 3]>> {
        match &self.form {
            Form::Scalar(potential) => potential.corrections(job, subject, offsets),
            Form::Tensor(_, stiffness) => stiffness.corrections(job, subject, offsets),
            Form::Walls(..) | Form::Fitted(_) => Ok(dense::zeros(offsets.len())),
        }
    }

    /// `β − 1` for the user's own solver, on a lattice whose nodes are among ours. Also the order of the rule that it needs.
    pub fn for_rule(&self, lattice: &Lattice) -> Result<(Matrix<Complex>, i32)> {
        let [nx, ny] = self.lattice.size;
        let (mut values, order) = match &self.form {
            Form::Scalar(potential) => (potential.values.clone(), 10),
            Form::Walls(potential, walls) => {
                (Matrix::from_fn(nx, ny, |x, y| walls.for_rule((x, y), potential.values[(x, y)])), 4)
            }
            _ => return Err(error!(Unsupported, "a contrast alone describes a medium only if alpha is 1")),
        };
        values.scale(self.kh.powi(-2));
        let kept = self.lattice.reframe(&values, lattice);
        let largest =
            |values: &Matrix<Complex>| values.as_slice().iter().map(Complex::l1_norm).fold(0.0, f64::max);
        let size = largest(&values);
        values.add_scaled(-1.0, &lattice.reframe(&kept, &self.lattice));
        ensure!(
            largest(&values) <= self.accuracy * size / 10.0,
            Argument,
            "the grid cuts off {:.1e} of the filtered contrast: it must pass the medium by {} cells on each side",
            largest(&values) / size,
            Filter::new(self.accuracy).radius
        );
        Ok((kept, order))
    }
}

/// The lattice on which a medium must be known, for its coefficients on a `window`.
fn around(window: Lattice, radius: usize) -> Lattice {
    window.padded(radius + tensor::MARGIN)
}

/// How much a medium of that `mass` scatters. A weak one does in proportion to its mass, and a strong one to its width.
fn scattering(subject: &Subject, window: &Lattice, mass: f64) -> f64 {
    let across = window.spacing * window.size[0].max(window.size[1]) as f64;
    mass.clamp(f64::MIN_POSITIVE, SATURATION.max(2.0 * subject.k * across))
}
