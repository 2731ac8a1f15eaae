//! What lies outside the box: vacuum or layers, a period, walls, or the medium itself without end.
//!
//! All of them are ways to give a material to every point of the plane. So the steps that follow see one medium.

use std::f64::consts::TAU;

use dense::Complex;
use runtime::error::{Result, ensure};

use super::Material;
use super::lattice::{Lattice, Point, Region};

/// The cells by which a grid is off the centre of the box. Its lines then do not graze the edges of a medium that is drawn
/// with round numbers, where the search for interfaces would see slivers.
const SHIFT: Point = [0.154_508_497, 0.103_553_391];
/// The fewest cells in a period, and between two walls.
const FEWEST_CELLS: f64 = 4.0;
/// The error in the phase over a period that a plane wave may have.
const PHASE_ROUNDING: f64 = 1e-6;
/// A point lies on a wall if it is within this share of the box's height.
const WALL_ROUNDING: f64 = 1e-9;

#[derive(Clone, Copy, PartialEq)]
pub enum Edge {
    Open,
    Continued,
    Soft,
    Hard,
}

/// How a field goes on past one side of the box.
#[derive(Clone, Copy, PartialEq)]
pub enum End {
    /// It travels away.
    Absorbing,
    /// As its mirror image, times this sign.
    Mirror(f64),
    /// As on the other side, with this phase for each period.
    Periodic(f64),
}

pub enum Location {
    /// The material is that of the box at this offset.
    Inside(Point),
    Outside(Material),
}

#[derive(Clone, PartialEq)]
pub struct Surroundings {
    /// Half the sides of the box.
    half: Point,
    /// Those of the interfaces, as rising offsets.
    pub heights: Vec<f64>,
    /// From the bottom up.
    pub layers: Vec<Material>,
    /// The phase that the field gains in a period.
    pub phase: Option<f64>,
    /// For each axis, the low side and the high one.
    edges: [[Edge; 2]; 2],
}

impl Surroundings {
    pub fn vacuum(region: &Region) -> Self {
        Self {
            half: region.sides().map(|side| side / 2.0),
            heights: vec![],
            layers: vec![Material::VACUUM],
            phase: None,
            edges: [[Edge::Open; 2]; 2],
        }
    }

    pub fn set_layers(&mut self, region: &Region, heights: &[f64], layers: &[Material]) -> Result<()> {
        for (i, height) in heights.iter().enumerate() {
            ensure!(height.is_finite(), NotFinite, "height {i} is {height} (counting from 0)");
            let below = if i > 0 { heights[i - 1] } else { f64::NEG_INFINITY };
            ensure!(below < *height, Argument, "the heights must rise, but {height} follows {below}");
        }
        for (i, layer) in layers.iter().enumerate() {
            layer.check(&|| format!("in layer {i} (counting from 0)"))?;
        }
        for outer in [layers[0], layers[layers.len() - 1]] {
            let square = outer.beta / outer.alpha;
            ensure!(
                square.im >= -1e-14 * square.norm(),
                Argument,
                "an outer layer has beta / alpha = {square}, which is gain without end: loss is a positive imaginary part"
            );
        }
        // An interface between equal layers is none.
        let real = || (0..heights.len()).filter(|&i| layers[i] != layers[i + 1]);
        self.heights = dense::collect(real().map(|i| region.offset([0.0, heights[i]])[1]));
        self.layers = dense::collect([layers[0]].into_iter().chain(real().map(|i| layers[i + 1])));
        Ok(())
    }

    pub fn set_periodic(&mut self, kx: f64) -> Result<()> {
        ensure!((kx * self.period()).is_finite(), NotFinite, "kx is {kx}, but must be finite");
        self.phase = Some(kx * self.period());
        Ok(())
    }

    pub fn set_edge(&mut self, [axis, side]: [usize; 2], edge: Edge) -> Result<()> {
        ensure!(
            axis == 1 || matches!(edge, Edge::Open | Edge::Continued),
            Argument,
            "a wall runs along the bottom or the top, and not along the left or the right"
        );
        self.edges[axis][side] = edge;
        Ok(())
    }

    /// Fails if the settings, which may come in any order, do not go together.
    pub fn check(&self) -> Result<()> {
        ensure!(
            self.phase.is_none() || self.edges[0] == [Edge::Open; 2],
            Argument,
            "a periodic box has no left or right edge that could be continued"
        );
        ensure!(
            self.phase.is_none() || self.ends(1).contains(&End::Absorbing),
            Unsupported,
            "a periodic box between two walls is a closed cavity, which scenes do not serve"
        );
        Ok(())
    }

    pub fn is_vacuum(&self) -> bool {
        self.layers == [Material::VACUUM] && self.phase.is_none() && self.edges == [[Edge::Open; 2]; 2]
    }

    pub fn is_continued(&self) -> bool {
        self.edges.as_flattened().contains(&Edge::Continued)
    }

    pub fn period(&self) -> f64 {
        2.0 * self.half[0]
    }

    pub fn ends(&self, axis: usize) -> [End; 2] {
        self.edges[axis].map(|edge| match (edge, self.phase) {
            (_, Some(phase)) if axis == 0 => End::Periodic(phase),
            (Edge::Soft, _) => End::Mirror(-1.0),
            (Edge::Hard, _) => End::Mirror(1.0),
            (Edge::Open | Edge::Continued, _) => End::Absorbing,
        })
    }

    /// The layer at the bottom, for side 0, or at the top.
    pub fn outer(&self, side: usize) -> Material {
        self.layers[side * self.heights.len()]
    }

    /// The side from which a plane wave comes that travels at this `angle`.
    pub fn origin(angle: f64) -> usize {
        usize::from(angle.sin() <= 0.0)
    }

    /// The wavenumber of that wave, over the vacuum's.
    pub fn index(&self, angle: f64) -> Complex {
        self.outer(Self::origin(angle)).index()
    }

    /// Fails unless a plane wave can travel at this `angle`. `name` says which one it is.
    pub fn check_plane_wave(&self, k: f64, angle: f64, name: &str) -> Result<()> {
        ensure!(
            !self.is_continued(),
            Argument,
            "{name} is a direction, but a medium with a continued edge has only points as sources and receivers"
        );
        let is_open = self.ends(1)[Self::origin(angle)] == End::Absorbing;
        ensure!(is_open, Argument, "{name} is a direction that leads behind a wall");
        let Some(phase) = self.phase else { return Ok(()) };
        let kx = k * self.index(angle) * angle.cos();
        let excess = kx * self.period() - phase;
        ensure!(
            (excess - TAU * (excess.re / TAU).round()).norm() <= PHASE_ROUNDING,
            Argument,
            "{name} has kx = {kx}, which disagrees with the phase of the periodic box, whose kx is {}",
            phase / self.period()
        );
        Ok(())
    }

    pub fn is_behind_wall(&self, offset: Point) -> bool {
        self.beyond_walls(offset) > WALL_ROUNDING
    }

    pub fn is_on_wall(&self, offset: Point) -> bool {
        self.beyond_walls(offset).abs() <= WALL_ROUNDING
    }

    /// How far an offset has passed the nearer wall, over the box's height. It is negative before the walls.
    fn beyond_walls(&self, [_, y]: Point) -> f64 {
        let walls = [-y, y].into_iter().zip(self.ends(1)).filter(|&(_, end)| end != End::Absorbing);
        walls.map(|(y, _)| (y - self.half[1]) / (2.0 * self.half[1])).fold(f64::NEG_INFINITY, f64::max)
    }

    /// The corners of the rectangle that a grid must hold for some `points`. In vacuum they need none.
    pub fn cover(&self, points: &mut dyn Iterator<Item = Point>) -> Option<[Point; 2]> {
        let [[left, right], [bottom, top]] = [0, 1].map(|axis| self.extent(axis));
        (!self.is_vacuum()).then(|| {
            points
                .map(|point| self.fold(point))
                .fold([[left, bottom], [right, top]], |[low, high], [x, y]| {
                    [[low[0].min(x), low[1].min(y)], [high[0].max(x), high[1].max(y)]]
                })
        })
    }

    /// Those of the rectangle that a grid must hold, with that `cover`.
    pub fn sides(&self, cover: Option<[Point; 2]>) -> [f64; 2] {
        [0, 1].map(|axis| cover.map_or(2.0 * self.half[axis], |[low, high]| high[axis] - low[axis]))
    }

    /// The offset that has the same material and lies in the first period, and before the walls.
    #[inline]
    pub fn fold(&self, [mut x, mut y]: Point) -> Point {
        let [width, height] = self.half;
        if self.phase.is_some() {
            x -= 2.0 * width * (x / (2.0 * width)).round();
        }
        let [below, above] = self.edges[1].map(|edge| matches!(edge, Edge::Soft | Edge::Hard));
        while (below && y < -height) || (above && y > height) {
            y = (2.0 * height).copysign(y) - y;
        }
        [x, y]
    }

    #[inline]
    pub fn locate(&self, offset: Point) -> Location {
        if self.holds(offset) {
            return Location::Inside(offset);
        }
        let nearest = self.nearest(offset);
        if self.holds(nearest) {
            Location::Inside(nearest)
        } else {
            Location::Outside(self.layer_at(nearest))
        }
    }

    /// The material that an offset would have if the box held only the layers.
    pub fn background(&self, offset: Point) -> Material {
        self.layer_at(self.nearest(offset))
    }

    #[inline]
    fn holds(&self, [x, y]: Point) -> bool {
        x.abs() <= self.half[0] && y.abs() <= self.half[1]
    }

    fn nearest(&self, offset: Point) -> Point {
        let folded = self.fold(offset);
        [0, 1].map(|axis| {
            let edge = self.edges[axis][usize::from(folded[axis] > 0.0)];
            let is_held = edge == Edge::Continued || (axis == 0 && self.phase.is_some());
            if is_held { folded[axis].clamp(-self.half[axis], self.half[axis]) } else { folded[axis] }
        })
    }

    fn layer_at(&self, [_, y]: Point) -> Material {
        self.layers[self.heights.partition_point(|&height| height <= y)]
    }

    /// A coordinate along an axis and its images in periods and walls, as far as they lie on a `lattice`.
    pub fn images(&self, lattice: &Lattice, axis: usize, coordinate: f64) -> impl Iterator<Item = f64> {
        let half = self.half[axis];
        let (mirrored, period) = match self.ends(axis) {
            [End::Periodic(_), _] => (None, 2.0 * half),
            [End::Mirror(_), End::Mirror(_)] => (Some(2.0 * half - coordinate), 4.0 * half),
            [End::Mirror(_), _] => (Some(-2.0 * half - coordinate), 0.0),
            [_, End::Mirror(_)] => (Some(2.0 * half - coordinate), 0.0),
            _ => (None, 0.0),
        };
        let low = lattice.first[axis];
        let high = low + lattice.spacing * (lattice.size[axis] - 1) as f64;
        let most = if period > 0.0 { (high.max(-low) / period) as i64 + 2 } else { 0 };
        let copies = move |x: f64| (-most..=most).map(move |count| x + count as f64 * period);
        [coordinate].into_iter().chain(mirrored).flat_map(copies).filter(move |x| (low..=high).contains(x))
    }

    /// Points within each film, on both sides of the box. A film may be too thin for any sample to meet it.
    pub fn clues(&self, spacing: f64) -> impl Iterator<Item = Point> {
        let beside = self.half[0] + spacing;
        let middles = self.heights.windows(2).map(|pair| pair[0].midpoint(pair[1]));
        middles.flat_map(move |y| [[-beside, y], [beside, y]])
    }

    /// The offset of a node, and the largest spacing up to `aim` that suits the period and the walls. A wall lies
    /// midway between two rows.
    pub fn fit(&self, aim: f64) -> (Point, f64) {
        let is_closed = |axis: usize| !self.ends(axis).contains(&End::Absorbing);
        let spacing = (0..2).find(|&axis| is_closed(axis)).map_or(aim, |axis| {
            let length = 2.0 * self.half[axis];
            length / (length / aim * (1.0 - 1e-12)).ceil().max(FEWEST_CELLS)
        });
        let anchor = [0, 1].map(|axis| match self.ends(axis) {
            [End::Periodic(_), _] => SHIFT[axis] * spacing - self.half[axis],
            [End::Mirror(_), _] => spacing / 2.0 - self.half[axis],
            [_, End::Mirror(_)] => self.half[axis] - spacing / 2.0,
            _ => SHIFT[axis] * spacing,
        });
        (anchor, spacing)
    }

    /// The least and the largest offset along an axis between which the material changes.
    pub fn extent(&self, axis: usize) -> [f64; 2] {
        let mut extent = [-self.half[axis], self.half[axis]];
        if let (1, Some(lowest), Some(highest)) = (axis, self.heights.first(), self.heights.last()) {
            let wider = [extent[0].min(*lowest), extent[1].max(*highest)];
            (0..2)
                .filter(|&side| self.edges[1][side] == Edge::Open)
                .for_each(|side| extent[side] = wider[side]);
        }
        extent
    }

    /// The lattice beyond which nothing new happens. It passes the extent by `margin` cells, but has only one node past a
    /// wall or the end of a period.
    pub fn window(&self, anchor: Point, spacing: f64, margin: usize) -> Lattice {
        let ranges = [0, 1].map(|axis| {
            let [low, high] = self.extent(axis).map(|offset| (offset - anchor[axis]) / spacing);
            let [before, after] =
                self.ends(axis).map(|end| if end == End::Absorbing { margin as isize } else { 0 });
            low.floor() as isize - before..high.ceil() as isize + after + 1
        });
        Lattice { first: anchor, spacing, size: [0; 2] }.window(ranges)
    }
}
