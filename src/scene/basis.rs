//! The independent waves among many ports.
//!
//! Within a body of radius `R`, all waves that come from outside are combinations of about `2kR` of them. A wave is known
//! there once it is known along the body's outline, so an interpolative decomposition of its values on the outline picks
//! those ports, and the combinations that give the others.

use std::f64::consts::FRAC_PI_2;

use dense::{Complex, Interpolative, Matrix, parallel};
use medium::contrast::Subject;
use medium::lattice::{Lattice, Node, Point, around, cell_of};
use runtime::Job;
use runtime::error::Result;

use super::level::Level;
use super::ports::Wave;
use super::terminals::Terminal;
use super::vacuum::Vacuum;

/// Fewer ports are not worth comparing.
const FEWEST: usize = 12;
/// The most ports in one decomposition.
const GROUP: usize = 512;
/// The blocks of the outline are at most a quarter of a wavelength wide, and at least so many fit along the grid.
const FEWEST_BLOCKS: usize = 16;
/// The outline is this many blocks thick. A wave can vanish along a single line and not within.
const THICKNESS: isize = 2;
/// The outline resolves the wave of a point source that is this many blocks from the body.
const CLEARANCE: isize = 4;

pub struct Basis {
    /// The numbers of the ports that are solved for.
    pub chosen: Vec<usize>,
    /// Column `j` gives port `j` from those. `None` if all are chosen, in their order.
    pub mixing: Option<Matrix<Complex>>,
}

impl Basis {
    pub fn of_all(count: usize) -> Self {
        Self { chosen: dense::collect(0..count), mixing: None }
    }

    /// Each wave is reproduced within the medium to the relative `threshold`.
    pub fn new(
        job: &Job,
        subject: &Subject,
        level: &Level,
        terminals: &[Terminal],
        threshold: f64,
    ) -> Result<Self> {
        let (Some(vacuum), FEWEST..) = (&level.vacuum, terminals.len()) else {
            return Ok(Self::of_all(terminals.len()));
        };
        let waves = &dense::collect(terminals.iter().map(|terminal| terminal.wave))[..];
        let body = Body::beside(subject, level, waves);
        let (clear, near): (Vec<usize>, Vec<usize>) =
            (0..waves.len()).partition(|&j| body.is_clear_of(waves[j]));
        let outline = body.outline();
        if clear.len() < FEWEST || outline.is_empty() {
            return Ok(Self::of_all(waves.len()));
        }
        let comparison = Comparison { job, vacuum, outline, waves, threshold };
        let (mut chosen, mixing) = comparison.reduce(&clear)?;
        if chosen.len() == clear.len() {
            return Ok(Self::of_all(waves.len()));
        }
        let rank = chosen.len();
        job.budget.charge(
            (rank + near.len()) * waves.len() * size_of::<Complex>(),
            "the combinations of the waves",
        )?;
        let mut all = Matrix::zeros(rank + near.len(), waves.len());
        clear
            .iter()
            .enumerate()
            .for_each(|(column, &j)| all.col_mut(j)[..rank].copy_from_slice(mixing.col(column)));
        near.iter().enumerate().for_each(|(row, &j)| all[(rank + row, j)] = Complex::ONE);
        chosen.extend(near);
        Ok(Self { chosen, mixing: Some(all) })
    }

    /// The number of ports that it stands for.
    pub fn ports(&self) -> usize {
        self.mixing.as_ref().map_or(self.chosen.len(), Matrix::ncols)
    }

    pub fn select(&self, terminals: &[Terminal]) -> Vec<Terminal> {
        dense::collect(self.chosen.iter().map(|&j| terminals[j]))
    }

    /// The strengths of the chosen ports that stand for the `strengths` of all.
    pub fn gather(&self, strengths: Matrix<Complex>) -> Matrix<Complex> {
        self.mixing.as_ref().map(|mixing| dense::mul(mixing.view(), strengths.view())).unwrap_or(strengths)
    }
}

/// The blocks of a grid that hold some of the medium.
struct Body {
    /// Its cells are the blocks.
    blocks: Lattice,
    filled: Vec<bool>,
}

impl Body {
    /// With blocks that are small enough for nearly all of the `waves`.
    fn beside(subject: &Subject, level: &Level, waves: &[Wave]) -> Self {
        let [nx, ny] = level.contrast.lattice.size;
        let mut side = ((FRAC_PI_2 / level.contrast.kh) as usize).min(nx.max(ny) / FEWEST_BLOCKS).max(1);
        loop {
            let body = Self::new(subject, level, side);
            if side == 1 || waves.iter().filter(|&&wave| !body.is_clear_of(wave)).nth(FEWEST).is_none() {
                return body;
            }
            side /= 2;
        }
    }

    /// A block is `side` cells wide.
    fn new(subject: &Subject, level: &Level, side: usize) -> Self {
        let Lattice { first, spacing, size } = level.contrast.lattice;
        let blocks = Lattice {
            first: first.map(|x| x - spacing / 2.0),
            spacing: spacing * side as f64,
            size: size.map(|n| n.div_ceil(side)),
        };
        let mut filled: Vec<bool> = dense::zeros(blocks.nodes());
        for y in 0..size[1] {
            for (x, filled) in (0..size[0]).step_by(side).zip(&mut filled[y / side * blocks.size[0]..]) {
                *filled = *filled || (x..size[0].min(x + side)).any(|x| level.is_occupied(subject, [x, y]));
            }
        }
        Self { blocks, filled }
    }

    fn holds(&self, [x, y]: Node) -> bool {
        let [nx, ny] = self.blocks.size.map(|n| n as isize);
        (0..nx).contains(&x) && (0..ny).contains(&y) && self.filled[(x + nx * y) as usize]
    }

    fn is_clear_of(&self, wave: Wave) -> bool {
        wave.point().is_none_or(|offset| {
            let block = cell_of(self.blocks.place(offset).map(|x| x.clamp(-1e15, 1e15)));
            !around(block, -CLEARANCE, CLEARANCE).any(|block| self.holds(block))
        })
    }

    /// The centres of the blocks near the body's edge.
    fn outline(&self) -> Vec<Point> {
        let [nx, ny] = self.blocks.size.map(|n| n as isize);
        let blocks = (0..ny).flat_map(|y| (0..nx).map(move |x| [x, y]));
        let outer = blocks.filter(|&block| {
            self.holds(block) && !around(block, -THICKNESS, THICKNESS).all(|near| self.holds(near))
        });
        dense::collect(outer.map(|block| self.blocks.offset(block.map(|number| number as f64 + 0.5))))
    }
}

struct Comparison<'a> {
    job: &'a Job<'a>,
    vacuum: &'a Vacuum,
    outline: Vec<Point>,
    waves: &'a [Wave],
    threshold: f64,
}

impl Comparison<'_> {
    /// Some of the `ports`, and all of them as combinations of those. A long list is reduced by halves.
    fn reduce(&self, ports: &[usize]) -> Result<(Vec<usize>, Matrix<Complex>)> {
        if ports.len() <= GROUP {
            return self.decompose(ports);
        }
        let (first, second) = ports.split_at(ports.len() / 2);
        let (first, second) = dense::join(usize::MAX, || self.reduce(first), || self.reduce(second));
        let halves = [first?, second?];
        let (chosen, mixing) = self.decompose(&[&halves[0].0[..], &halves[1].0[..]].concat())?;
        self.job
            .budget
            .expect(3 * chosen.len() * ports.len() * size_of::<Complex>(), "the combinations of the waves")?;
        let (left, right) = mixing.view().split_at_col(halves[0].0.len());
        let parts = [dense::mul(left, halves[0].1.view()), dense::mul(right, halves[1].1.view())];
        Ok((chosen, Matrix::side_by_side(&[parts[0].view(), parts[1].view()])))
    }

    fn decompose(&self, ports: &[usize]) -> Result<(Vec<usize>, Matrix<Complex>)> {
        let bytes = 3 * parallel::threads() * self.outline.len() * ports.len() * size_of::<Complex>();
        self.job.budget.expect(bytes, "the waves along the medium's outline")?;
        let waves = dense::collect(ports.iter().map(|&port| self.waves[port]));
        let mut values = self.vacuum.waves_at(self.job, &waves, &self.outline)?;
        let lengths = values.normalize_cols();
        let Interpolative { pivots, rest, t } =
            Interpolative::new(values, &vec![self.threshold; ports.len()]);
        let mut mixing = Matrix::zeros(pivots.len(), ports.len());
        for (row, &pivot) in pivots.iter().enumerate() {
            mixing[(row, pivot)] = Complex::ONE;
            rest.iter()
                .enumerate()
                .for_each(|(i, &j)| mixing[(row, j)] = t[(row, i)] * (lengths[j] / lengths[pivot]));
        }
        Ok((pivots.iter().map(|&pivot| ports[pivot]).collect(), mixing))
    }
}
