//! The nodes of a grid, and how a field goes on past them.

use std::f64::consts::PI;
use std::ops::Range;

use dense::{Complex, Matrix};
use medium::element::Stretch;
use medium::lattice::{Lattice, Node, Point};
use medium::surroundings::{End, Surroundings};
use medium::taps::{REACH, Taps};

use crate::absorber::{Absorber, Demand};

/// The nodes around a padded field.
pub const PAD: usize = REACH + 1;
/// The differences are made for waves up to this many times shorter than the vacuum's, and for this phase at most.
const DENSEST: f64 = 4.0;
const LARGEST_PHASE: f64 = 1.6;
/// The share of the accuracy by which they may miss the phase across a grid. It is judged by so many waves, and their band
/// shrinks by this factor until it holds.
const DISPERSION: f64 = 0.2;
const RIPPLE_SAMPLES: usize = 16;
const NARROWING: f64 = 0.95;
/// The absorbers reflect this share of the accuracy.
pub const REFLECTION: f64 = 0.1;
/// A duct's modes are taken to be this near their cutoff. Their places are known only if the duct is uniform.
const DUCT_CUTOFF: f64 = 0.1;
/// An order that is this near its cutoff is lost in single precision.
const NEAR_CUTOFF: f64 = 0.01;

/// The transposed equation is the same one, but for the sign of the phase over a period.
#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    Forward,
    Reversed,
}

impl Way {
    pub fn opposite(self) -> Self {
        if self == Self::Forward { Self::Reversed } else { Self::Forward }
    }

    pub fn sign(self) -> f64 {
        if self == Self::Forward { 1.0 } else { -1.0 }
    }
}

/// The sum of the products of two lists, of which neither is conjugated.
#[inline]
pub fn pairing(first: &[Complex], second: &[Complex]) -> Complex {
    first.iter().zip(second).map(|(a, b)| a * b).sum()
}

/// The nodes of a grid along one axis. Cell `c` lies between the nodes `c` and `c + 1`, so the cells start at −1.
#[derive(Clone)]
pub struct Axis {
    pub count: usize,
    pub ends: [End; 2],
    absorbers: [Absorber; 2],
    /// The numbers that the nodes of the medium's window have here.
    pub window: Range<isize>,
    /// At every node and the middle of every cell, from node −1 on.
    stretches: Vec<Complex>,
}

impl Axis {
    fn new(count: usize, ends: [End; 2], absorbers: [Absorber; 2], window: Range<isize>) -> Self {
        let [first, last] = [absorbers[0].cells, count - 1 - absorbers[1].cells].map(|node| node as f64);
        let stretch = |place: f64| absorbers[0].stretch(first - place) * absorbers[1].stretch(place - last);
        let stretches = dense::collect((0..2 * count + 3).map(|half| stretch(half as f64 / 2.0 - 1.0)));
        Self { count, ends, absorbers, window, stretches }
    }

    /// The node whose value any other takes, and the factor on it. `None` if the value is zero.
    pub fn fold(&self, mut node: isize, way: Way) -> Option<(usize, Complex)> {
        let count = self.count as isize;
        let mut factor = Complex::ONE;
        while !(0..count).contains(&node) {
            match self.ends[usize::from(node >= 0)] {
                End::Absorbing => return None,
                End::Mirror(sign) => {
                    factor *= sign;
                    node = if node < 0 { -1 - node } else { 2 * count - 1 - node };
                }
                End::Periodic(phase) => {
                    factor = Complex::cis(way.sign() * phase * node.div_euclid(count) as f64);
                    node = node.rem_euclid(count);
                }
            }
        }
        Some((node as usize, factor))
    }

    /// The cell whose coefficients any other has, and the sign that a slope has there. `None` past an absorber.
    pub fn fold_cell(&self, mut cell: isize) -> Option<(isize, f64)> {
        let last = self.count as isize - 1;
        let mut sign = 1.0;
        while !(-1..=last).contains(&cell) {
            match self.ends[usize::from(cell >= 0)] {
                End::Absorbing => return None,
                End::Mirror(_) => (cell, sign) = (if cell < 0 { -2 - cell } else { 2 * last - cell }, -sign),
                End::Periodic(_) => cell = cell.rem_euclid(last + 1),
            }
        }
        Some(match self.share(cell) {
            0.0 => (last, sign),
            0.5 => (cell, 0.0),
            _ => (cell, sign),
        })
    }

    /// The images of a place that lie within `reach` of another, each with the factor that a source has there.
    pub fn images(&self, place: f64, centre: f64, reach: f64) -> impl Iterator<Item = (f64, Complex)> {
        let count = self.count as f64;
        let (mirrored, period, gain) = match self.ends {
            [End::Periodic(phase), _] => (None, count, Complex::cis(phase)),
            [End::Mirror(low), End::Mirror(high)] => {
                (Some((-1.0 - place, low)), 2.0 * count, (low * high).into())
            }
            [End::Mirror(sign), _] => (Some((-1.0 - place, sign)), 0.0, Complex::ONE),
            [_, End::Mirror(sign)] => (Some((2.0 * count - 1.0 - place, sign)), 0.0, Complex::ONE),
            _ => (None, 0.0, Complex::ONE),
        };
        let copies = move |(place, sign): (f64, f64)| {
            let [first, last] = [-reach, reach]
                .map(|end| if period > 0.0 { ((centre + end - place) / period) as i32 } else { 0 });
            (first..=last).map(move |count| (place + f64::from(count) * period, gain.powi(count) * sign))
        };
        [(place, 1.0)]
            .into_iter()
            .chain(mirrored)
            .flat_map(copies)
            .filter(move |(place, _)| (place - centre).abs() <= reach)
    }

    #[inline]
    pub fn at_node(&self, node: isize) -> Complex {
        self.stretches[(2 * node + 2) as usize]
    }

    #[inline]
    pub fn in_cell(&self, cell: isize) -> Complex {
        self.stretches[(2 * cell + 3) as usize]
    }

    /// The part of a cell that belongs to the grid. A wall halves its cell, and a period has only one of its end cells.
    #[inline]
    pub fn share(&self, cell: isize) -> f64 {
        match self.ends {
            [End::Periodic(_), _] if cell == -1 => 0.0,
            [End::Mirror(_), _] if cell == -1 => 0.5,
            [_, End::Mirror(_)] if cell == self.count as isize - 1 => 0.5,
            _ => 1.0,
        }
    }

    /// One with the same ends and so many nodes, but with no absorbers.
    pub fn bare(&self, count: usize) -> Self {
        Self::new(count, self.ends, [Absorber::NONE; 2], self.window.clone())
    }

    /// The nodes that are stretched by nothing.
    pub fn clear(&self) -> Range<usize> {
        self.absorbers[0].cells..self.count - self.absorbers[1].cells
    }
}

/// What a grid is made for.
pub struct Needs<'a> {
    pub surroundings: &'a Surroundings,
    /// The lattice that holds the medium.
    pub window: Lattice,
    /// The vacuum's wavenumber.
    pub kh: f64,
    /// That of the shortest wave anywhere.
    pub shortest: f64,
    /// The wavenumber at a node of the window.
    pub wavenumber: &'a dyn Fn(Node) -> Complex,
    /// The corners of a rectangle of offsets that must be clear of the absorbers too.
    pub cover: Option<[Point; 2]>,
    pub accuracy: f64,
}

impl Needs<'_> {
    /// The numbers in the window of the nodes between the absorbers.
    pub fn clear(&self, axis: usize) -> Range<isize> {
        let last = self.window.size[axis] as f64 - 1.0;
        let [low, high] =
            self.cover.map_or([0.0, last], |corners| corners.map(|corner| self.window.place(corner)[axis]));
        let [below, above] = self.surroundings.ends(axis).map(|end| end == End::Absorbing);
        let start = if below { low.floor().clamp(-1e15, 0.0) } else { 1.0 };
        let end = if above { high.ceil().clamp(last, 1e15) + 1.0 } else { last };
        start as isize..end as isize
    }

    /// One for a wide band of waves serves interfaces best. But the phase that it misses adds up over the `cells` of a
    /// grid, so a large one gets a narrower band. That goes in steps, so a small change of the medium leaves it as it is.
    fn difference(&self, cells: usize) -> Taps {
        let mut band = LARGEST_PHASE.min(DENSEST * self.kh);
        loop {
            let taps = Taps::difference(band);
            let phases = (1..=RIPPLE_SAMPLES).map(|i| self.shortest * i as f64 / RIPPLE_SAMPLES as f64);
            let missed = phases.map(|phase| (taps.power(phase).sqrt() - phase).abs()).fold(0.0, f64::max);
            band *= NARROWING;
            if missed * cells as f64 <= DISPERSION * self.accuracy || band < NARROWING * self.shortest {
                return taps;
            }
        }
    }

    fn demand(&self, axis: usize, side: usize) -> Demand {
        let along = 1 - axis;
        let wavenumbers = (0..self.window.size[along]).map(|step| {
            let mut node = [step as isize; 2];
            node[axis] = (side * (self.window.size[axis] - 1)) as isize;
            (self.wavenumber)(node)
        });
        let wavenumbers = dense::collect(wavenumbers);
        let least = wavenumbers
            .iter()
            .map(|k| k.norm())
            .fold(f64::INFINITY, f64::min)
            .clamp(self.kh / 100.0, LARGEST_PHASE);
        let largest = wavenumbers.iter().filter(|k| k.re > k.im).map(|k| k.re).fold(least, f64::max);
        // The bounds are rounded, so that a small change of the medium leaves the absorber as it is.
        let rounded = |k: f64| self.kh * ((4.0 * (k / self.kh).log2()).round() / 4.0).exp2();
        let length = self.clear(along).len() as f64;
        let demand =
            Demand::open(-(REFLECTION * self.accuracy).log10(), [least, largest].map(rounded), length);
        let demand = match self.surroundings.ends(along) {
            [End::Periodic(phase), _] => demand.with_orders(least, phase, length),
            [End::Mirror(low), End::Mirror(high)] => {
                let demand = Demand { slowest: DUCT_CUTOFF * least, ..demand };
                demand.with_orders(least, if low == high { 0.0 } else { PI }, 2.0 * length)
            }
            _ => demand,
        };
        Demand { slowest: rounded(demand.slowest), ..demand }
    }
}

/// A field on it has x running fastest.
#[derive(Clone)]
pub struct Grid {
    pub lattice: Lattice,
    pub axes: [Axis; 2],
    pub kh: f64,
    pub difference: Taps,
    pub midpoint: Taps,
    /// Whether some wave hardly moves towards an absorber, as at a Wood anomaly.
    pub is_near_cutoff: bool,
}

impl Grid {
    pub fn new(needs: &Needs) -> Self {
        let mut is_near_cutoff = false;
        let axes = [0, 1].map(|axis| {
            let ends = needs.surroundings.ends(axis);
            let absorbers = [0, 1].map(|side| {
                let demand = (ends[side] == End::Absorbing).then(|| needs.demand(axis, side));
                is_near_cutoff |= demand.is_some_and(|demand| demand.slowest < NEAR_CUTOFF * demand.fastest);
                demand.map_or(Absorber::NONE, Absorber::new)
            });
            let clear = needs.clear(axis);
            let start = absorbers[0].cells as isize - clear.start;
            let count = absorbers[0].cells + clear.len() + absorbers[1].cells;
            Axis::new(count, ends, absorbers, start..start + needs.window.size[axis] as isize)
        });
        let ranges = axes.each_ref().map(|axis| -axis.window.start..axis.count as isize - axis.window.start);
        let difference = needs.difference(axes[0].count.max(axes[1].count));
        Self {
            lattice: needs.window.window(ranges),
            axes,
            kh: needs.kh,
            difference,
            midpoint: Taps::midpoint(),
            is_near_cutoff,
        }
    }

    /// Three columns of it, with no absorbers, for a medium that depends on the height alone.
    pub fn strip(&self) -> Self {
        let count = self.axes[1].count;
        let axes = [Axis::new(3, [End::Absorbing; 2], [Absorber::NONE; 2], 0..3), self.axes[1].bare(count)];
        Self { lattice: Lattice { size: [3, count], ..self.lattice }, axes, ..self.clone() }
    }

    pub fn size(&self) -> [usize; 2] {
        self.lattice.size
    }

    /// That over a period, if it has one.
    pub fn phase(&self) -> Option<f64> {
        if let End::Periodic(phase) = self.axes[0].ends[0] { Some(phase) } else { None }
    }

    pub fn nodes(&self) -> usize {
        self.lattice.nodes()
    }

    pub fn stretches(&self, cell: Node) -> [Stretch; 2] {
        [0, 1].map(|axis| {
            let (line, cell) = (&self.axes[axis], cell[axis]);
            Stretch { middle: line.in_cell(cell), ends: [line.at_node(cell), line.at_node(cell + 1)] }
        })
    }

    /// The nearest node of the window, in the window's numbers.
    #[inline]
    pub fn nearest(&self, node: Node) -> [usize; 2] {
        let along = |axis: usize| {
            let window = &self.axes[axis].window;
            (node[axis].min(window.end - 1) - window.start).max(0) as usize
        };
        [along(0), along(1)]
    }

    #[inline]
    pub fn is_in_window(&self, [x, y]: Node) -> bool {
        self.axes[0].window.contains(&x) && self.axes[1].window.contains(&y)
    }

    /// A `field` with [`PAD`] nodes more on each side.
    pub fn pad(&self, field: &[Complex], way: Way) -> Matrix<Complex> {
        let [nx, ny] = self.size();
        let mut padded = Matrix::zeros(nx + 2 * PAD, ny + 2 * PAD);
        let ghosts = self.ghosts(way);
        for (y, row) in dense::columns(padded.view_mut()).enumerate() {
            let Some((source, factor)) = self.axes[1].fold(y as isize - PAD as isize, way) else { continue };
            row[PAD..PAD + nx].copy_from_slice(&field[source * nx..][..nx]);
            ghosts.iter().for_each(|&(ghost, node, factor)| row[ghost] = factor * row[PAD + node]);
            if factor != Complex::ONE {
                row.iter_mut().for_each(|value| *value *= factor);
            }
        }
        padded
    }

    /// For each place in a padded row that takes the value of a node: that place, the node, and the factor.
    fn ghosts(&self, way: Way) -> Vec<(usize, usize, Complex)> {
        let nx = self.size()[0];
        let places = (0..PAD).chain(PAD + nx..nx + 2 * PAD);
        let folded = |place: usize| self.axes[0].fold(place as isize - PAD as isize, way);
        places.filter_map(|place| folded(place).map(|(node, factor)| (place, node, factor))).collect()
    }
}
