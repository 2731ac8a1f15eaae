//! The volume potential at any point, to the order of the quadrature rule.
//!
//! The corrected rule holds at the points of the grid's lattice, also at those beyond the grid. The potential is
//! smoother than its density, so between those points it is interpolated. Outside the grid the integrand is
//! smooth, and the plain sum is as good as the corrected one.

use dense::{MatMut, MatRef, Matrix, ReborrowMut, Scalar, parallel};
use operator::{Convolution, Stencil, Table};
use runtime::error::Result;
use tree::Grid;

use super::meter::Meter;
use super::{Direction, Point, Sum, select};

/// The points each way from which a value is interpolated. The error falls like `sin(kh/2)^WIDTH`, and stays
/// below that of the rule of order 10 down to four points per wavelength.
const WIDTH: usize = 32;
/// Targets this many cells outside the grid take the plain sum. Its error falls by `exp(−2π)` with each cell,
/// and is in proportion to the density at the edge, as is a larger error of every rule.
const MARGIN: f64 = 1.0;
/// Targets in one task.
const BATCH: usize = 1024;

/// Overwrites `field` with the potential of `c · density` at the targets of `sum`, which has a band of `grid`.
#[inline(never)]
pub fn potential<T: Scalar>(
    sum: &Sum<T>,
    grid: &Grid,
    stencil: Option<&Stencil<T>>,
    density: MatRef<T>,
    mut field: MatMut<T>,
) -> Result<()> {
    let (targets, columns): (&[Point], _) = (sum.targets.as_chunks().0, density.ncols());
    let [inside, outside] = inside_and_outside(grid, targets);
    sum.job.budget.charge(targets.len() * columns * size_of::<T>(), "the parts of the field")?;
    let meter = Meter::new(sum.job, 0.0..if outside.is_empty() { 1.0 } else { 0.3 });
    let within = interpolate(sum, grid, stencil, &select(targets, &inside), density, &meter)?;
    within.scatter_into(field.rb_mut(), &inside);
    if !outside.is_empty() {
        let (targets, mut beyond) = (select(targets, &outside), Matrix::zeros(outside.len(), columns));
        let sum = Sum { targets: targets.as_flattened(), ..*sum };
        sum.field_beside(density, beyond.view_mut(), &within.col_norms())?;
        beyond.scatter_into(field, &outside);
    }
    Ok(())
}

/// Overwrites `fields` with `c` times the field on the grid of point sources at the targets of `sum`, for each column
/// of their `strengths`. That is the transpose of [`potential`], for a single process.
#[inline(never)]
pub fn point_sources<T: Scalar>(
    sum: &Sum<T>,
    grid: &Grid,
    stencil: Option<&Stencil<T>>,
    strengths: MatRef<T>,
    mut fields: MatMut<T>,
) -> Result<()> {
    let sources: &[Point] = sum.targets.as_chunks().0;
    let [inside, outside] = inside_and_outside(grid, sources);
    let far = select(sources, &outside);
    let far_sum = Sum { targets: far.as_flattened(), ..*sum };
    far_sum.apply(Direction::ToUnknowns, Matrix::gather_rows(strengths, &outside).view(), fields.rb_mut())?;
    if inside.is_empty() {
        return Ok(());
    }
    let Lattice { convolution, width, left, first_row, rows } =
        Lattice::new(sum, grid, stencil, &select(sources, &inside))?;
    let mut values = Matrix::zeros(width * rows, 1);
    for (j, field) in dense::columns(fields).enumerate() {
        let mut active = inside.iter().filter(|&&i| strengths[(i, j)] != T::ZERO).peekable();
        if active.peek().is_none() {
            continue;
        }
        values.as_mut_slice().fill(T::ZERO);
        for &i in active {
            let cells = cells(grid, sources[i]);
            let [x, y] = cells.map(first_node);
            let [in_x, in_y] = cells.map(weights);
            for (row, factor) in values.col_mut(0).chunks_mut(width).skip((y - first_row) as usize).zip(in_y)
            {
                let charges = row[(x - left) as usize..].iter_mut().zip(in_x);
                charges.for_each(|(charge, weight)| *charge += strengths[(i, j)].times(weight * factor));
            }
        }
        let load = |_, _, row: &[T], charges: &mut [T]| charges.copy_from_slice(row);
        convolution.convolve(values.view_mut(), false, &load, &|_, _, row, potential| {
            row.copy_from_slice(potential)
        });
        for (y, row) in field.chunks_mut(grid.size[0]).enumerate() {
            let start = left.unsigned_abs() + width * (y + first_row.unsigned_abs());
            let potential = &mut values.col_mut(0)[start..][..row.len()];
            sum.c.multiply(y * grid.size[0], potential);
            row.iter_mut().zip(potential).for_each(|(value, part)| *value += *part);
        }
    }
    Ok(())
}

/// The numbers of the targets that take the corrected rule, and of those that take the plain sum.
fn inside_and_outside(grid: &Grid, targets: &[Point]) -> [Vec<usize>; 2] {
    let is_inside = |i: usize| {
        let cells = cells(grid, targets[i]);
        (0..2).all(|axis| -MARGIN < cells[axis] && cells[axis] < (grid.size[axis] - 1) as f64 + MARGIN)
    };
    [true, false].map(|wanted| dense::collect((0..targets.len()).filter(|&i| is_inside(i) == wanted)))
}

/// The least part of the lattice that holds the grid and the nodes around some targets, with the rule on it.
struct Lattice<T> {
    convolution: Convolution<T>,
    width: usize,
    /// The numbers that its first column and this rank's first row have in the grid.
    left: isize,
    first_row: isize,
    /// This rank's.
    rows: usize,
}

impl<T: Scalar> Lattice<T> {
    fn new(sum: &Sum<T>, grid: &Grid, stencil: Option<&Stencil<T>>, targets: &[Point]) -> Result<Self> {
        let [[left, right], [below, above]] = [0, 1].map(|axis| {
            let nodes = targets.iter().map(|&target| first_node(cells(grid, target)[axis]));
            nodes.fold([0, grid.size[axis] as isize], |[low, high], node| {
                [low.min(node), high.max(node + WIDTH as isize)]
            })
        });
        // The table depends on offsets alone, so the lattice needs no origin of its own.
        let lattice = Grid { size: [right - left, above - below].map(|points| points as usize), ..*grid };
        // The first and the last rank also take the rows beyond the grid.
        let team = sum.team;
        let edge = |rank: usize| match rank {
            0 => 0,
            _ if rank == team.size() => lattice.size[1],
            _ => team.share(grid.size[1], rank).start + below.unsigned_abs(),
        };
        let own = edge(team.rank())..edge(team.rank() + 1);
        let values = own.len() * lattice.size[0] * size_of::<T>();
        let bytes = Convolution::<T>::expected_bytes(lattice.size, true, team.size()) + values;
        sum.job.budget.expect(bytes, "the FFT product")?;
        let table = Table::new(sum.job, team, &lattice, sum.kernel, stencil, true)?;
        let bands = (0..team.size()).map(|rank| edge(rank)..edge(rank + 1)).collect();
        Ok(Self {
            convolution: Convolution::in_bands(table, bands),
            width: lattice.size[0],
            left,
            first_row: own.start as isize + below,
            rows: own.len(),
        })
    }
}

/// The potential at `targets`, interpolated from the lattice.
fn interpolate<T: Scalar>(
    sum: &Sum<T>,
    grid: &Grid,
    stencil: Option<&Stencil<T>>,
    targets: &[Point],
    density: MatRef<T>,
    meter: &Meter,
) -> Result<Matrix<T>> {
    let mut field = Matrix::zeros(targets.len(), density.ncols());
    if targets.is_empty() {
        return Ok(field);
    }
    let Lattice { convolution, width, left, first_row, rows } = Lattice::new(sum, grid, stencil, targets)?;
    let ([nx, ny], team) = (grid.size, sum.team);
    let band = team.share(ny, team.rank());
    let (mut values, share) = (Matrix::zeros(width * rows, 1), 1.0 / field.as_slice().len() as f64);
    for (j, field) in dense::columns(field.view_mut()).enumerate() {
        let load = |_, start: usize, _: &[T], charges: &mut [T]| {
            charges.fill(T::ZERO);
            let y = (start / width).checked_add_signed(first_row).filter(|y| band.contains(y));
            if let Some(first) = y.map(|y| (y - band.start) * nx) {
                let charges = &mut charges[left.unsigned_abs()..][..nx];
                sum.c.write_product(first, &dense::column(density, j)[first..][..nx], charges);
            }
        };
        convolution.convolve(values.view_mut(), false, &load, &|_, _, row, potential| {
            row.copy_from_slice(potential)
        });
        parallel::map(field.chunks_mut(BATCH).zip(targets.chunks(BATCH)), |(field, targets)| {
            for (value, &target) in field.iter_mut().zip(targets) {
                let cells = cells(grid, target);
                let ([x, y], [in_x, in_y]) = (cells.map(first_node), cells.map(weights));
                let mut sums = [T::ZERO; WIDTH];
                for (y, weight) in (y - first_row..).zip(in_y).filter(|(y, _)| (0..rows as isize).contains(y))
                {
                    let values = &values.col(0)[(x - left) as usize + width * y as usize..][..WIDTH];
                    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value.times(weight));
                }
                *value = sums.iter().zip(in_x).map(|(sum, weight)| sum.times(weight)).sum();
            }
            meter.advance(share * field.len() as f64);
        });
    }
    team.space().add_up(field.as_mut_slice());
    Ok(field)
}

/// A point's offset from the grid's origin, in cells.
fn cells(grid: &Grid, point: Point) -> Point {
    [0, 1].map(|axis| (point[axis] - grid.origin[axis]) / grid.spacing[axis])
}

/// The first of the `WIDTH` integers around `x`.
fn first_node(x: f64) -> isize {
    x.floor() as isize + 1 - (WIDTH / 2) as isize
}

/// The weights of Lagrange interpolation at `x` from those integers, by the barycentric formula.
fn weights(x: f64) -> [f64; WIDTH] {
    const SIGNED_BINOMIALS: [f64; WIDTH] = {
        let (mut values, mut i) = ([1.0; WIDTH], 1);
        while i < WIDTH {
            values[i] = -values[i - 1] * (WIDTH - i) as f64 / i as f64;
            i += 1;
        }
        values
    };
    let offset = x - first_node(x) as f64;
    if offset.fract() == 0.0 {
        return std::array::from_fn(|i| f64::from(i as f64 == offset));
    }
    let terms: [f64; WIDTH] = std::array::from_fn(|i| SIGNED_BINOMIALS[i] / (offset - i as f64));
    let scale = terms.iter().sum::<f64>().recip();
    terms.map(|term| term * scale)
}
