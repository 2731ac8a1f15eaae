//! A medium whose `α` jumps too far for a filter, as at a metal or at air in water. Lengths are in cells.
//!
//! The nodes beside an interface move onto it. A cell that is no longer a rectangle becomes two triangles, each of one
//! material and with a linear field. That has second order at any contrast, and is still a nine-point scheme.

use dense::{Complex, Matrix, parallel};
use runtime::error::Result;

use super::FASTEST_DECAY;
use crate::element::{CORNERS, Element, Rectangle, Stretch};
use crate::interfaces::{Line, Precision, scan};
use crate::lattice::{Lattice, Node, Point, around, cell_of, place_of};
use crate::surroundings::{End, Location};
use crate::{Channel, Material, Medium, Patchwork, Sampler, World};

/// The corners of the two triangles, counterclockwise, for each diagonal.
const TRIANGLES: [[[usize; 3]; 2]; 2] = [[[0, 1, 3], [0, 3, 2]], [[0, 1, 2], [1, 3, 2]]];
/// A triangle is taken to have at least this area.
const LEAST_AREA: f64 = 1e-3;
/// A node moves to the nearest of the jumps that have at least this share of the largest beside it.
const LEADING: f64 = 0.5;
/// The share of its impedance that holds the nodes within an opaque material at zero.
const TETHER: f64 = 1e-6;
/// The memory for each node.
pub const BYTES_PER_NODE: usize = size_of::<Cell>() + size_of::<Option<Point>>();

#[derive(Clone, Copy)]
pub struct Cell {
    /// That of [`TRIANGLES`], or `None` for a rectangle.
    pub diagonal: Option<u8>,
    /// A rectangle has the first.
    pub materials: [Material; 2],
}

pub struct Mesh {
    lattice: Lattice,
    kh: f64,
    /// How far each node has moved, if it lies on an interface. They reach one node past the lattice each way.
    shifts: Vec<Option<Point>>,
    /// By their lower left nodes.
    cells: Vec<Cell>,
}

impl Mesh {
    pub fn new(sampler: &Sampler, precision: Precision, kh: f64) -> Result<Self> {
        let lattice = sampler.lattice;
        let [nx, ny] = lattice.size;
        sampler.job.budget.charge(lattice.nodes() * BYTES_PER_NODE, "the mesh")?;
        let sampler = Sampler { channel: Channel::Label, ..*sampler };
        let mut shifts = match sampler.world.medium {
            Medium::Function(_) => {
                let rows = parallel::try_map(0..=ny, |y| onto_jumps(&sampler, precision, y as isize))?;
                dense::collect(rows.into_iter().flatten())
            }
            _ => onto_borders(&sampler),
        };
        // The row past a wall is the image of the one before it.
        for (end, [ghost, row]) in
            sampler.world.surroundings.ends(1).into_iter().zip([[0, 1], [ny - 1, ny - 2]])
        {
            for x in (0..=nx).filter(|_| matches!(end, End::Mirror(_))) {
                shifts[x + (nx + 1) * ghost] = shifts[x + (nx + 1) * row].map(|[x, y]| [x, -y]);
            }
        }
        let mut mesh = Self { lattice, kh, shifts, cells: vec![] };
        let rows = parallel::try_map(0..ny, |y| -> Result<Vec<Cell>> {
            let diagonals = dense::collect((0..nx).map(|x| mesh.diagonal([x, y])));
            let places = (0..nx).flat_map(|x| mesh.centres([x, y], diagonals[x]));
            let materials = sampler.materials(dense::collect(places))?;
            let cells = diagonals.into_iter().zip(materials.as_chunks().0);
            Ok(dense::collect(cells.map(|(diagonal, &materials)| Cell { diagonal, materials })))
        })?;
        mesh.cells = dense::collect(rows.into_iter().flatten());
        Ok(mesh)
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.shifts[..]) + size_of_val(&self.cells[..])
    }

    pub fn cell(&self, [x, y]: [usize; 2]) -> Cell {
        self.cells[x + self.lattice.size[0] * y]
    }

    /// The places at which a cell's materials were taken.
    pub fn places(&self, cell: [usize; 2]) -> [Point; 2] {
        self.centres(cell, self.cell(cell).diagonal)
    }

    /// The largest phase that a wave gains in a cell, and the relative error of taking materials for opaque.
    pub fn extremes(&self) -> [f64; 2] {
        let materials = dense::collect(self.cells.iter().flat_map(|cell| cell.materials));
        materials.chunk_by(|a, b| a == b).fold([self.kh, 0.0], |[wavenumber, doubt], run| {
            let k = self.kh * run[0].index();
            if k.im <= FASTEST_DECAY {
                return [wavenumber.max(k.re), doubt];
            }
            // The impedance depends a little on the angle, and a film of one cell lets a little through.
            let phase = self.kh / k.norm();
            let admittance = (k * run[0].alpha).norm() / self.kh;
            [
                wavenumber,
                doubt.max(2.0 * admittance.min(admittance.recip()) * (phase * phase + (-k.im).exp())),
            ]
        })
    }

    /// The relative error with which it holds the integral of a channel, whose filtered values are `exact`.
    pub fn misfit(&self, channel: Channel, exact: &Matrix<Complex>) -> f64 {
        let inner = || (1..exact.ncols() - 1).flat_map(|y| &exact.col(y)[1..exact.nrows() - 1]);
        let size: f64 = inner().map(Complex::l1_norm).sum();
        (self.integral(channel) - inner().sum::<Complex>()).norm() / size.max(f64::MIN_POSITIVE)
    }

    /// The integral of a channel against the linear weights of all nodes but the outermost.
    fn integral(&self, channel: Channel) -> Complex {
        let [nx, ny] = self.lattice.size;
        let mut sum = Complex::ZERO;
        for cell in (0..ny - 1).flat_map(|y| (0..nx - 1).map(move |x| [x, y])) {
            let (Cell { diagonal, materials }, corners) = (self.cell(cell), self.corners(cell));
            let triangles = TRIANGLES[usize::from(diagonal.unwrap_or(0))];
            for ((triangle, material), place) in triangles.into_iter().zip(materials).zip(self.places(cell)) {
                let weight = |axis: usize| {
                    place[axis].min((self.lattice.size[axis] - 1) as f64 - place[axis]).clamp(0.0, 1.0)
                };
                sum += channel.of(material)
                    * (area(triangle.map(|corner| corners[corner])) * weight(0) * weight(1));
            }
        }
        sum
    }

    /// That of a cell with these `materials`. An absorber's `stretches` count where each term lies. One stretch for the
    /// whole cell would reflect a thousandth.
    pub fn element(&self, cell: [usize; 2], materials: [Material; 2], stretches: [Stretch; 2]) -> Element {
        let places = self.corners(cell);
        let mut element = Element::default();
        let [x, y] = stretches;
        let Some(diagonal) = self.cell(cell).diagonal else {
            if self.add_impedance(&mut element, cell, &[0, 1, 3, 2], stretches, materials[0]) {
                return element;
            }
            let Material { alpha, beta } = materials[0];
            let [width, height] = [0, 1].map(|axis| places[3][axis] - places[0][axis]);
            return Rectangle {
                across: y.ends.map(|stretch| alpha * height * stretch / (width * x.middle)),
                up: x.ends.map(|stretch| alpha * width * stretch / (height * y.middle)),
                tensor: [Complex::ZERO; 3],
                alpha,
                masses: [self.kh * self.kh * beta; 4],
                areas: [0, 1, 2, 3].map(|corner| width * height * x.ends[corner % 2] * y.ends[corner / 2]),
            }
            .element();
        };
        let corners = places.map(|place| [x.middle * place[0], y.middle * place[1]]);
        for (triangle, material) in TRIANGLES[usize::from(diagonal)].into_iter().zip(materials) {
            if self.add_impedance(&mut element, cell, &triangle, stretches, material) {
                continue;
            }
            let area = area(triangle.map(|corner| places[corner])).max(LEAST_AREA) * x.middle * y.middle;
            let sides = [0, 1, 2].map(|i| {
                [0, 1].map(|axis| corners[triangle[(i + 2) % 3]][axis] - corners[triangle[(i + 1) % 3]][axis])
            });
            for (i, j) in (0..9).map(|pair| (pair / 3, pair % 3)) {
                // The mass is midway between the exact and the lumped one, as on a rectangle.
                let mass = if i == j { 1.0 / 4.0 } else { 1.0 / 24.0 };
                element[triangle[i]][triangle[j]] +=
                    material.alpha * (sides[i][0] * sides[j][0] + sides[i][1] * sides[j][1]) / (4.0 * area)
                        - self.kh * self.kh * material.beta * area * mass;
            }
        }
        element
    }

    /// If the field dies away within a cell of the material, a `polygon` of it acts only by the impedance of its sides on
    /// the interface. Returns whether that is so.
    fn add_impedance(
        &self,
        element: &mut Element,
        cell: [usize; 2],
        polygon: &[usize],
        [x, y]: [Stretch; 2],
        material: Material,
    ) -> bool {
        let square = self.kh * self.kh * material.beta / material.alpha;
        if square.norm_sqr().sqrt() - square.re <= 2.0 * FASTEST_DECAY * FASTEST_DECAY {
            return false;
        }
        let impedance = material.alpha * (-square).sqrt();
        let (shifts, places) = (self.corner_shifts(cell), self.corners(cell));
        for (i, &start) in polygon.iter().enumerate() {
            let end = polygon[(i + 1) % polygon.len()];
            element[start][start] += TETHER * impedance;
            if shifts[start].is_some() && shifts[end].is_some() {
                let [width, height] = [0, 1].map(|axis| places[end][axis] - places[start][axis]);
                for corner in [start, end] {
                    let square = (width * x.ends[corner % 2]).powi(2) + (height * y.ends[corner / 2]).powi(2);
                    element[corner][corner] += impedance * square.sqrt() / 2.0;
                }
            }
        }
        true
    }

    /// Whether a node within two cells of a `place` lies on an interface.
    pub fn has_moved(&self, place: Point) -> bool {
        around(cell_of(place), -1, 2).any(|node| self.corner_shifts(self.nearest(node))[0].is_some())
    }

    fn nearest(&self, node: Node) -> [usize; 2] {
        [0, 1].map(|axis| node[axis].clamp(0, self.lattice.size[axis] as isize - 1) as usize)
    }

    /// The nodes and the weights of linear interpolation at a `place`, if nodes have moved there.
    pub fn interpolation(&self, place: Point) -> Option<[(Node, f64); 3]> {
        if !self.has_moved(place) {
            return None;
        }
        let triangles = around(cell_of(place), -1, 1).flat_map(|node| {
            let cell = self.nearest(node);
            let corners =
                self.corners(cell).map(|corner| [0, 1].map(|axis| corner[axis] + node[axis] as f64));
            TRIANGLES[usize::from(self.cell(cell).diagonal.unwrap_or(0))].map(|triangle| {
                let points = triangle.map(|corner| corners[corner]);
                let weight = |i: usize| {
                    area([place, points[(i + 1) % 3], points[(i + 2) % 3]]) / area(points).max(1e-12)
                };
                [0, 1, 2].map(|i| ([0, 1].map(|axis| node[axis] + CORNERS[triangle[i]][axis]), weight(i)))
            })
        });
        let misfit = |weights: &[(Node, f64); 3]| {
            (weights.iter().map(|(_, weight)| weight.abs()).sum::<f64>() - 1.0).abs()
        };
        triangles.min_by(|a, b| misfit(a).total_cmp(&misfit(b)))
    }

    fn corner_shifts(&self, [x, y]: [usize; 2]) -> [Option<Point>; 4] {
        CORNERS.map(|[i, j]| self.shifts[x + i as usize + (self.lattice.size[0] + 1) * (y + j as usize)])
    }

    /// Their places, from that of the lower left node before it moved.
    fn corners(&self, cell: [usize; 2]) -> [Point; 4] {
        let shifts = self.corner_shifts(cell).map(Option::unwrap_or_default);
        [0, 1, 2, 3].map(|corner| [0, 1].map(|axis| place_of(CORNERS[corner])[axis] + shifts[corner][axis]))
    }

    /// The one that follows the interface, or else the one that makes the better triangles.
    fn diagonal(&self, cell: [usize; 2]) -> Option<u8> {
        let corners @ [a, b, c, d] = self.corners(cell);
        if a[1] == b[1] && c[1] == d[1] && a[0] == c[0] && b[0] == d[0] {
            return None;
        }
        let is_on = self.corner_shifts(cell).map(|shift| shift.is_some());
        let merit = |diagonal: usize| {
            let areas = TRIANGLES[diagonal].map(|triangle| area(triangle.map(|corner| corners[corner])));
            let least = areas[0].min(areas[1]);
            let follows =
                is_on[diagonal] && is_on[3 - diagonal] && !is_on[1 - diagonal] && !is_on[2 + diagonal];
            least + f64::from(follows && least > LEAST_AREA)
        };
        Some(u8::from(merit(1) > merit(0)))
    }

    fn centres(&self, cell: [usize; 2], diagonal: Option<u8>) -> [Point; 2] {
        let corners = self.corners(cell);
        let mean = |some: &[usize]| {
            [0, 1].map(|axis| {
                cell[axis] as f64
                    + some.iter().map(|&corner| corners[corner][axis]).sum::<f64>() / some.len() as f64
            })
        };
        diagonal.map_or([mean(&[0, 3]); 2], |diagonal| {
            TRIANGLES[usize::from(diagonal)].map(|triangle| mean(&triangle))
        })
    }
}

fn area([a, b, c]: [Point; 3]) -> f64 {
    ((b[0] - a[0]) * (c[1] - a[1]) - (c[0] - a[0]) * (b[1] - a[1])) / 2.0
}

/// The shifts in row `y`: each node moves along one of its four edges, by up to half a cell.
fn onto_jumps(sampler: &Sampler, precision: Precision, y: isize) -> Result<Vec<Option<Point>>> {
    // A jump midway between two nodes belongs to just one of them.
    const WAYS: [(usize, f64); 4] = [(0, 0.5 + 1e-4), (0, 1e-4 - 0.5), (1, 0.5 + 1e-4), (1, 1e-4 - 0.5)];
    let nodes = 0..=sampler.lattice.size[0] as isize;
    let lines = nodes.flat_map(|x| WAYS.map(|(axis, length)| Line::along(axis, place_of([x, y]), length, 1)));
    let profiles = scan(sampler, precision, &dense::collect(lines))?;
    Ok(dense::collect(profiles.chunks(WAYS.len()).map(|profiles| {
        let jumps = profiles.iter().zip(WAYS).flat_map(|(profile, (axis, length))| {
            profile
                .jumps(precision)
                .into_iter()
                .map(move |jump| (axis, length * jump.middle(), jump.change()))
        });
        let jumps: Vec<(usize, f64, f64)> = jumps.collect();
        let largest = jumps.iter().map(|&(_, _, change)| change).fold(0.0, f64::max);
        let leading = jumps.into_iter().filter(|&(_, _, change)| change >= LEADING * largest);
        let (axis, distance, _) = leading.min_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))?;
        Some(if axis == 0 { [distance, 0.0] } else { [0.0, distance] })
    })))
}

/// For an image or bare layers: rows and columns move to the nearest border, whatever the values beside it. Where the image
/// has ended they move only to the layers, as those of the background do.
fn onto_borders(sampler: &Sampler) -> Vec<Option<Point>> {
    let Sampler { world, lattice, .. } = *sampler;
    let all = shifts_of_lines(sampler);
    let bare = shifts_of_lines(&Sampler { world: World { medium: &Medium::Absent, ..world }, ..*sampler });
    // Along each axis, whether the image comes within a cell of each line.
    let is_near = [0, 1].map(|axis| {
        dense::collect((0..=lattice.size[axis]).map(|line| {
            let coordinate = lattice.offset([line as f64; 2])[axis];
            let mut nearer = [0.0; 2];
            nearer[axis] = coordinate - coordinate.clamp(-lattice.spacing, lattice.spacing);
            matches!(world.surroundings.locate(nearer), Location::Inside(_))
        }))
    });
    let shift = |node: [usize; 2]| {
        let [x, y] =
            [0, 1].map(|axis| if is_near[1 - axis][node[1 - axis]] { &all } else { &bare }[axis][node[axis]]);
        x.or(y).map(|_| [x, y].map(|shift| shift.unwrap_or(0.0)))
    };
    let [nx, ny] = lattice.size;
    dense::collect((0..=ny).flat_map(|y| (0..=nx).map(move |x| [x, y])).map(shift))
}

/// How far each column and each row is from a border, if that is within half a cell.
fn shifts_of_lines(sampler: &Sampler) -> [Vec<Option<f64>>; 2] {
    let borders = Patchwork::new(sampler).borders;
    [0, 1].map(|axis| {
        let last = sampler.lattice.size[axis] as f64 - 1.0;
        let walls = sampler.world.surroundings.ends(axis).into_iter().zip([0.5, last - 0.5]);
        let is_wall = |border: f64| {
            walls.clone().any(|(end, wall)| matches!(end, End::Mirror(_)) && (border - wall).abs() < 1e-6)
        };
        let mut shifts: Vec<Option<f64>> = vec![None; sampler.lattice.size[axis] + 1];
        let inner = &borders[axis][1..borders[axis].len() - 1];
        for &border in inner.iter().filter(|&&border| !is_wall(border)) {
            let node = (border - 1e-4).round();
            let shift = &mut shifts[node as usize];
            *shift = shift.filter(|shift| shift.abs() < (border - node).abs()).or(Some(border - node));
        }
        shifts
    })
}
