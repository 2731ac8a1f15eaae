//! Test matrices on grids with several components, periods and images.

use std::f64::consts::PI;
use std::ffi::c_void;
use std::slice::{from_raw_parts, from_raw_parts_mut};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use hsssolve::dense::{self, Complex, Matrix, Scalar, mul};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::*;
use hsssolve::tree::{Geometry, Grid, Period, Points};

use super::cases::CONVOLUTION;
use super::handle::{Handle, addresses, outcome};
use super::truth::Truth;

/// The phases of a grid with no period.
pub const FREE: [Option<f64>; 2] = [None; 2];

pub type Offset = [f64; 2];
/// Fills the block for an offset, by columns. For an image the offset has the sum of the two heights.
pub type Blocks<T> = Arc<dyn Fn(Offset, &mut [T]) + Send + Sync>;

#[derive(Clone)]
pub struct System<T> {
    pub grid: Grid,
    pub kernel: Blocks<T>,
    pub image: Option<Blocks<T>>,
    /// The radius and the weights.
    pub stencil: Option<(isize, Vec<T>)>,
    /// Without `HSS_TRANSLATION_INVARIANT` it takes the general path.
    pub flags: i32,
    /// Whether the solver gets the grid as a list of points.
    pub as_points: bool,
    /// The blocks of `a`, `b` and `c`. An empty one stands for the identity.
    pub blocks: [Vec<T>; 3],
    /// The pairs of points that the solvers have asked about.
    pub asked: Arc<AtomicUsize>,
}

/// Cells with the side `2 / nx`, from the left edge `x = −1` and the bottom `y = 0` on.
pub fn cells([nx, ny]: [usize; 2], components: usize, phases: [Option<f64>; 2]) -> Grid {
    let (h, size) = (2.0 / nx as f64, [nx, ny]);
    let periods = [0, 1].map(|axis| phases[axis].map(|phase| Period::new(size[axis], phase).unwrap()));
    Grid { components, periods, ..Grid::new(size, [h / 2.0 - 1.0, h / 2.0], [h; 2]).unwrap() }
}

/// The system, and whether the callback is that of its image.
struct Registered<T>(System<T>, bool);

unsafe extern "C" fn callback<T: Scalar>(
    m: i64,
    targets: *const f64,
    n: i64,
    sources: *const f64,
    out: *mut c_void,
    data: *mut c_void,
) -> i32 {
    let Registered(system, is_image) = unsafe { &*data.cast::<Registered<T>>() };
    let (order, [m, n]) = (system.grid.components, [m as usize, n as usize]);
    let [targets, sources]: [&[Offset]; 2] =
        unsafe { [from_raw_parts(targets.cast(), m), from_raw_parts(sources.cast(), n)] };
    let out: &mut [T] = unsafe { from_raw_parts_mut(out.cast(), m * n * order * order) };
    let (kernel, sign) =
        if *is_image { (system.image.as_ref().unwrap(), -1.0) } else { (&system.kernel, 1.0) };
    let mut block = vec![T::ZERO; order * order];
    for (columns, source) in out.chunks_mut(m * order * order).zip(sources) {
        for (i, target) in targets.iter().enumerate() {
            let offset = [target[0] - source[0], target[1] - sign * source[1]];
            // The library promises to ask about nothing beyond half a period, or below the mirror.
            let is_wide =
                |axis| system.grid.period_length(axis).is_some_and(|l| offset[axis].abs() > 0.5001 * l);
            if is_wide(0) || is_wide(1) || (*is_image && offset[1] <= 0.0) {
                return 7;
            }
            kernel(offset, &mut block);
            for (column, values) in columns.chunks_mut(m * order).zip(block.chunks(order)) {
                column[i * order..][..order].copy_from_slice(values);
            }
        }
    }
    system.asked.fetch_add(m * n, Relaxed);
    0
}

impl<T: Scalar> System<T> {
    /// The `kernel` is taken times the area of a cell, and summed over the nearer images in the grid's periods.
    pub fn new(grid: Grid, flags: i32, kernel: impl Fn(Offset, &mut [T]) + Send + Sync + 'static) -> Self {
        Self {
            grid,
            kernel: summed(grid, kernel),
            image: None,
            stencil: None,
            flags,
            as_points: false,
            blocks: Default::default(),
            asked: Arc::default(),
        }
    }

    /// Adds an image kernel, in the same way.
    pub fn with_image(self, image: impl Fn(Offset, &mut [T]) + Send + Sync + 'static) -> Self {
        Self { image: Some(summed(self.grid, image)), ..self }
    }

    /// Sets the coefficient of that `name`, from its entry for a point, a row and a column.
    pub fn with(mut self, name: char, mut entry: impl FnMut(Offset, usize, usize) -> T) -> Self {
        let order = self.grid.components;
        let value = |at: usize| entry(self.grid.point(at / order), at % order, at / order % order);
        self.blocks[name as usize - 'a' as usize] = (0..order * self.grid.unknowns()).map(value).collect();
        self
    }

    /// Full blocks that are random from point to point. `b` has about that `strength`, or is zero.
    pub fn rough(self, strength: f64) -> Self {
        let mut random = dense::random(3);
        let spread = 0.2 / self.grid.components as f64;
        let mut entry =
            move |i: usize, j: usize| T::real(f64::from(i == j)) + T::random(&mut random).times(spread);
        self.with('a', |_, i, j| entry(i, j))
            .with('b', |[x, y], i, j| entry(i, j).times(if x * x + y < 1.5 { strength } else { 0.0 }))
            .with('c', |_, i, j| entry(i, j))
    }

    pub fn geometry(&self) -> Geometry {
        let grid = Geometry::Grid(self.grid);
        if !self.as_points {
            return grid;
        }
        let coords = grid.coords((0..grid.unknowns()).step_by(self.grid.components));
        Geometry::Points(Points::new(2, &coords).unwrap()).with_components(self.grid.components).unwrap()
    }

    pub fn solver(&self, tolerance: f64) -> Handle<T> {
        let mut handle = Handle::blank(&self.geometry());
        self.register(&mut handle, false);
        if let Some((radius, weights)) = &self.stencil {
            outcome(unsafe { hss_set_stencil(handle.edit(), *radius as i32, weights.as_ptr().cast()) })
                .unwrap();
        }
        if self.image.is_some() {
            self.register(&mut handle, true);
        }
        let [a, b, c] = addresses(&self.blocks);
        outcome(unsafe { hss_set_block_coefficients(handle.edit(), a, b, c) }).unwrap();
        outcome(hss_set_tolerance(handle.edit(), tolerance)).unwrap();
        handle
    }

    /// Sets its kernel, or its image.
    pub fn register(&self, handle: &mut Handle<T>, is_image: bool) {
        let registered = Arc::new(Registered(Self { blocks: Default::default(), ..self.clone() }, is_image));
        let (data, flags) = (Arc::as_ptr(&registered).cast_mut().cast(), self.flags | HSS_THREAD_SAFE);
        let set = if is_image { hss_set_image_kernel } else { hss_set_kernel };
        outcome(unsafe { set(handle.edit(), Some(callback::<T>), data, flags) }).unwrap();
        handle.kept.push(registered);
    }

    /// One of `a`, `b` and `c`, times a `matrix` or transposed times it.
    fn multiply(&self, which: usize, matrix: &Matrix<T>, transposed: bool) -> Matrix<T> {
        let (order, blocks) = (self.grid.components, &self.blocks[which]);
        if blocks.is_empty() {
            return matrix.clone();
        }
        let entry = |i: usize, k: usize| {
            if transposed { blocks[k % order + order * i] } else { blocks[i % order + order * k] }
        };
        Matrix::from_fn(matrix.nrows(), matrix.ncols(), |i, j| {
            (i - i % order..).take(order).map(|k| entry(i, k) * matrix[(k, j)]).sum()
        })
    }

    /// A `matrix` times `c`.
    fn charged(&self, matrix: &Matrix<T>) -> Matrix<T> {
        Matrix::copy_of(self.multiply(2, &Matrix::copy_of(matrix.t()), true).t())
    }

    /// `K(targets, unknowns) c`, written out.
    pub fn field_matrix(&self, targets: &[Offset]) -> Matrix<T> {
        let (grid, order) = (&self.grid, self.grid.components);
        let mut matrix = Matrix::zeros(order * targets.len(), grid.unknowns());
        let mut block = vec![T::ZERO; order * order];
        for (first, (i, target)) in
            (0..grid.unknowns()).step_by(order).flat_map(|j| targets.iter().enumerate().map(move |t| (j, t)))
        {
            let [x, y] = grid.point(first);
            for (term, height) in [(Some(&self.kernel), -y), (self.image.as_ref(), y)] {
                let Some(term) = term else { continue };
                term([target[0] - x, target[1] + height], &mut block);
                (0..block.len())
                    .for_each(|at| matrix[(order * i + at % order, first + at / order)] += block[at]);
            }
        }
        self.charged(&matrix)
    }

    /// `K`, written out.
    fn kernel_matrix(&self) -> Matrix<T> {
        let (Grid { size, spacing, origin, components: order, .. }, n) = (self.grid, self.grid.unknowns());
        let [nx, ny] = size.map(|side| side as isize);
        let tabulate = |fill: &dyn Fn([isize; 2], &mut [T])| {
            let mut table = vec![T::ZERO; 4 * n * order];
            for (at, block) in (0..).zip(table.chunks_mut(order * order)) {
                fill([at % (2 * nx) - nx, at / (2 * nx) - ny], block);
            }
            move |[x, y]: [isize; 2], at: usize| {
                table[(x + nx + 2 * nx * (y + ny)) as usize * order * order + at]
            }
        };
        let direct = tabulate(&|[x, y], block| {
            if [x, y] != [0; 2] && x > -nx && y > -ny {
                (self.kernel)([x as f64 * spacing[0], y as f64 * spacing[1]], block);
            }
            let Some((radius, weights)) = &self.stencil else { return };
            for (turns, gain) in images(&self.grid, 8) {
                let [x, y] = [x - turns[0] * nx, y - turns[1] * ny];
                if x.abs().max(y.abs()) <= *radius {
                    let weights =
                        &weights[(x + radius + (2 * radius + 1) * (y + radius)) as usize * order * order..];
                    block
                        .iter_mut()
                        .zip(weights)
                        .for_each(|(value, &weight)| *value += weight * T::from_complex(gain));
                }
            }
        });
        let mirrored = tabulate(&|[x, y], block| {
            let offset = [x as f64 * spacing[0], 2.0 * origin[1] + (y + ny) as f64 * spacing[1]];
            self.image.iter().for_each(|image| image(offset, block));
        });
        Matrix::from_fn(n, n, |i, j| {
            let ([p, q], at) =
                ([i, j].map(|unknown| self.grid.steps(unknown)), i % order + order * (j % order));
            direct([p[0] - q[0], p[1] - q[1]], at) + mirrored([p[0] - q[0], p[1] + q[1] - ny], at)
        })
    }

    pub fn truth(&self) -> Truth<T> {
        let mut matrix = self.multiply(1, &self.charged(&self.kernel_matrix()), false);
        matrix.add_scaled(1.0, &self.multiply(0, &Matrix::identity(matrix.nrows()), false));
        Truth::from_entries(&self.geometry(), |i, j| matrix[(i, j)])
    }

    /// `K c x`.
    pub fn field_on_grid(&self, x: &Matrix<T>) -> Matrix<T> {
        mul(self.kernel_matrix().view(), self.multiply(2, x, false).view())
    }
}

/// The periods to each image that is at most that many away, and what a field gains over them.
pub fn images(grid: &Grid, most: isize) -> Vec<([isize; 2], Complex)> {
    let [across, up] = grid.periods.map(|period| if period.is_some() { -most..=most } else { 0..=0 });
    let [x, y] = grid.periods.map(|period| period.map_or(0.0, |period| period.phase));
    let image = |i: isize, j: isize| ([i, j], Complex::cis(i as f64 * x + j as f64 * y));
    across.flat_map(|i| up.clone().map(move |j| image(i, j))).collect()
}

/// With a period, the `kernel` must have died away after three.
fn summed<T: Scalar>(grid: Grid, kernel: impl Fn(Offset, &mut [T]) + Send + Sync + 'static) -> Blocks<T> {
    let (area, images) = (grid.spacing[0] * grid.spacing[1], images(&grid, 3));
    Arc::new(move |offset, block| {
        if !grid.is_periodic() {
            kernel(offset, block);
            return block.iter_mut().for_each(|value| *value = value.times(area));
        }
        let (mut term, (whole, offset)) = (block.to_vec(), grid.nearest_image(offset));
        block.fill(T::ZERO);
        for (turns, gain) in &images {
            let length = |axis: usize| grid.size[axis] as f64 * grid.spacing[axis];
            kernel([0, 1].map(|axis| offset[axis] - turns[axis] as f64 * length(axis)), &mut term);
            let gain = T::from_complex(gain * grid.factor(whole) * area);
            block.iter_mut().zip(&term).for_each(|(value, &term)| *value += gain * term);
        }
    })
}

/// `along` times the projection on the `offset`, plus `across` times that on what is normal to it, in 2 or 3 dimensions.
fn dyadic<T: Scalar>(offset: Offset, along: T, across: T, block: &mut [T]) {
    let (order, square) = (block.len().isqrt(), offset[0].powi(2) + offset[1].powi(2));
    let part = |axis: usize| offset.get(axis).copied().unwrap_or(0.0);
    for (at, value) in block.iter_mut().enumerate() {
        let (i, j) = (at % order, at / order);
        *value = (along - across).times(part(i) * part(j) / square) + across.times(f64::from(i == j));
    }
}

/// The flow of a point force in the plane.
pub fn stokeslet(offset: Offset, block: &mut [f64]) {
    let logarithm = offset[0].hypot(offset[1]).ln();
    dyadic(offset, (1.0 - logarithm) / (4.0 * PI), -logarithm / (4.0 * PI), block);
}

/// `(k² + ∇∇·)` of the Helmholtz kernel: the field of a line of dipoles.
pub fn dipole(k: f64) -> impl Fn(Offset, &mut [Complex]) + Copy {
    move |offset, block| {
        let (z, scale) = (k * offset[0].hypot(offset[1]), Complex::new(0.0, k * k / 4.0));
        let (h0, h1) = (Complex::new(libm::j0(z), libm::y0(z)), Complex::new(libm::j1(z), libm::y1(z)));
        dyadic(offset, scale * h1 / z, scale * (h0 - h1 / z), block);
    }
}

/// The electric and magnetic fields of both kinds of dipole in space, between points of a plane: six components.
pub fn sheet(k: f64) -> impl Fn(Offset, &mut [Complex]) + Copy {
    move |offset, block| {
        let r = offset[0].hypot(offset[1]);
        let (wave, near) =
            (Complex::cis(k * r) * k * k / (4.0 * PI * r), Complex::new(1.0 / (k * r), -1.0) / (k * r));
        let mut same = [Complex::ZERO; 9];
        dyadic(offset, 2.0 * wave * near, wave * (1.0 - near), &mut same);
        let ([x, y], turning) = (offset.map(|part| part / r), wave * Complex::new(1.0, 1.0 / (k * r)));
        let cross = [0.0, 0.0, -y, 0.0, 0.0, x, y, -x, 0.0];
        for (at, value) in block.iter_mut().enumerate() {
            let (i, j) = (at % 6, at / 6);
            let within = i % 3 + 3 * (j % 3);
            *value = if i / 3 == j / 3 {
                same[within]
            } else {
                turning * cross[within] * if i < 3 { -1.0 } else { 1.0 }
            };
        }
    }
}

/// A kernel of any order with a logarithm, which dies away like `exp(−decay r)` and has no symmetry.
pub fn screened<T: Scalar>(decay: f64) -> impl Fn(Offset, &mut [T]) + Copy {
    move |[x, y], block| {
        let (r, order) = (x.hypot(y), block.len().isqrt());
        let (logarithm, envelope) = (r.ln(), (-decay * r).exp());
        for (at, value) in block.iter_mut().enumerate() {
            let weight = if at % (order + 1) == 0 { 1.0 } else { 0.3 * (at as f64).cos() / order as f64 };
            *value = T::from_complex(
                Complex::new(weight * logarithm + 0.2 * x / r, weight + 0.1 * y / r) * envelope,
            );
        }
    }
}

/// Coupled dipoles in a rippled disk of glass, on a square that many `wavelengths` across.
pub fn coupled_dipoles(side: usize, wavelengths: f64) -> System<Complex> {
    let susceptibility =
        |[x, y]: Offset| f64::from(x.hypot(y - 1.0) < 0.95) * (1.25 + 0.3 * (5.0 * x + 3.0 * y).sin());
    System::new(cells([side; 2], 2, FREE), CONVOLUTION, dipole(PI * wavelengths))
        .with('a', |at, i, j| (f64::from(i == j) * (1.0 + susceptibility(at) / 2.0)).into())
        .with('b', |at, i, j| (-f64::from(i == j) * susceptibility(at)).into())
}
