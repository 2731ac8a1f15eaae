//! The volume potential at any point, to the order of the quadrature rule.
//!
//! The corrected rule holds at the points of the grid's lattice, also at those beyond the grid. The potential is
//! smoother than its density, so between those points it is interpolated. Outside the grid the integrand is
//! smooth, and the plain sum is as good as the corrected one.

use dense::{MatMut, MatRef, Matrix, ReborrowMut, Scalar, parallel};
use operator::{Convolution, Table};
use runtime::error::Result;
use tree::{Grid, unknowns_at};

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
    density: MatRef<T>,
    mut field: MatMut<T>,
) -> Result<()> {
    let (targets, columns): (&[Point], _) = (sum.targets.as_chunks().0, density.ncols());
    let [inside, outside] = inside_and_outside(grid, targets);
    sum.job.budget.charge(2 * field.nrows() * columns * size_of::<T>(), "the parts of the field")?;
    let plain_sum = |terms, numbers: &[usize], beside: &Matrix<T>| -> Result<Matrix<T>> {
        let (targets, mut values) =
            (select(targets, numbers), Matrix::zeros(grid.components * numbers.len(), columns));
        let sum = Sum { targets: targets.as_flattened(), ..*sum };
        sum.apply_terms(terms, Direction::ToTargets, density, values.view_mut(), &beside.col_norms())?;
        Ok(values)
    };
    let (terms, meter) = (sum.terms(), Meter::new(sum.job, 0.0..if outside.is_empty() { 1.0 } else { 0.3 }));
    let mut within = interpolate(sum, grid, &select(targets, &inside), density, &meter)?;
    // An image kernel is smooth on the grid.
    if let [_, image] = &terms[..] {
        within.add_scaled(1.0, &plain_sum(std::slice::from_ref(image), &inside, &within)?);
    }
    within.scatter_into(field.rb_mut(), &unknowns_at(&inside, grid.components));
    if !outside.is_empty() {
        plain_sum(&terms, &outside, &within)?.scatter_into(field, &unknowns_at(&outside, grid.components));
    }
    Ok(())
}

/// Overwrites `fields` with `c` times the field on the grid of point sources at the targets of `sum`, for each column
/// of their `strengths`. That is the transpose of [`potential`], for a single process and a scalar kernel with no period or image.
#[inline(never)]
pub fn point_sources<T: Scalar>(
    sum: &Sum<T>,
    grid: &Grid,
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
        Lattice::new(sum, grid, &select(sources, &inside))?;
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
            sum.c.multiply(y * grid.size[0], potential, true);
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
    /// The unknowns in a row.
    width: usize,
    /// The numbers that its first column and this rank's first row have in the grid.
    left: isize,
    first_row: isize,
    /// This rank's.
    rows: usize,
}

impl<T: Scalar> Lattice<T> {
    fn new(sum: &Sum<T>, grid: &Grid, targets: &[Point]) -> Result<Self> {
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
        let (width, kernel) = (lattice.extent()[0], &sum.kernel.callback);
        let values = own.len() * width * size_of::<T>();
        let bytes = Convolution::<T>::expected_bytes(&lattice, kernel.flags.symmetric, team.size()) + values;
        sum.job.budget.expect(bytes, "the FFT product")?;
        let table =
            Table::new(sum.job, team, &lattice, kernel, sum.kernel.stencil.as_ref(), kernel.flags.symmetric)?;
        let bands = (0..team.size()).map(|rank| edge(rank)..edge(rank + 1)).collect();
        Ok(Self {
            convolution: Convolution::in_bands(table, bands),
            width,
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
    targets: &[Point],
    density: MatRef<T>,
    meter: &Meter,
) -> Result<Matrix<T>> {
    let components = grid.components;
    let mut field = Matrix::zeros(components * targets.len(), density.ncols());
    if targets.is_empty() {
        return Ok(field);
    }
    let Lattice { convolution, width, left, first_row, rows } = Lattice::new(sum, grid, targets)?;
    let ([nx, ny], team) = (grid.extent(), sum.team);
    let band = team.share(ny, team.rank());
    let (mut values, share) = (Matrix::zeros(width * rows, 1), 1.0 / field.as_slice().len() as f64);
    for (j, field) in dense::columns(field.view_mut()).enumerate() {
        let load = |_, start: usize, _: &[T], charges: &mut [T]| {
            charges.fill(T::ZERO);
            let y = (start / width).checked_add_signed(first_row).filter(|y| band.contains(y));
            if let Some(first) = y.map(|y| (y - band.start) * nx) {
                let charges = &mut charges[components * left.unsigned_abs()..][..nx];
                sum.c.write_product(first, &dense::column(density, j)[first..][..nx], charges, false);
            }
        };
        convolution.convolve(values.view_mut(), false, &load, &|_, _, row, potential| {
            row.copy_from_slice(potential)
        });
        parallel::map(field.chunks_mut(components * BATCH).zip(targets.chunks(BATCH)), |(field, targets)| {
            let mut sums = vec![T::ZERO; components * WIDTH];
            for (field, &target) in field.chunks_mut(components).zip(targets) {
                let cells = cells(grid, target);
                let ([x, y], [in_x, in_y]) = (cells.map(first_node), cells.map(weights));
                sums.fill(T::ZERO);
                for (y, weight) in (y - first_row..).zip(in_y).filter(|(y, _)| (0..rows as isize).contains(y))
                {
                    let values = &values.col(0)[components * (x - left) as usize + width * y as usize..];
                    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value.times(weight));
                }
                let gain = T::from_complex(grid.factor(turns(grid, target)));
                for (component, value) in field.iter_mut().enumerate() {
                    let sums = sums[component..].iter().step_by(components);
                    *value = gain * sums.zip(in_x).map(|(sum, weight)| sum.times(weight)).sum();
                }
            }
            meter.advance(share * field.len() as f64);
        });
    }
    team.space().add_up(field.as_mut_slice());
    Ok(field)
}

/// The whole periods that lie between the grid and a point.
fn turns(grid: &Grid, point: Point) -> Point {
    let middle = |axis: usize| grid.origin[axis] + (grid.size[axis] - 1) as f64 * grid.spacing[axis] / 2.0;
    grid.nearest_image([0, 1].map(|axis| point[axis] - middle(axis))).0
}

/// A point's offset from the grid's origin in cells, without those periods.
fn cells(grid: &Grid, point: Point) -> Point {
    let turns = turns(grid, point);
    [0, 1].map(|axis| {
        (point[axis] - grid.origin[axis]) / grid.spacing[axis] - turns[axis] * grid.size[axis] as f64
    })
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
