//! A scene, reached through the C interface. Each `unsafe` block passes arrays of the sizes that it names.

use std::ffi::{CStr, c_void};
use std::ptr::null_mut;
use std::slice::{from_raw_parts, from_raw_parts_mut};

use hsssolve::dense::{Complex, Matrix};
use hsssolve::ffi::*;

use super::handle::{Outcome, outcome};
use super::series::{Material, Port};

type Function = Box<dyn Fn(f64, f64) -> Material + Sync>;

pub struct Scene {
    handle: Box<hss_scene>,
    material: Option<Box<Function>>,
    /// The estimate of the last result.
    pub error: f64,
}

unsafe extern "C" fn material(
    n: i64,
    points: *const f64,
    alpha: *mut c_void,
    beta: *mut c_void,
    data: *mut c_void,
) -> i32 {
    let function = unsafe { &*data.cast::<Function>() };
    let points = unsafe { from_raw_parts(points.cast::<[f64; 2]>(), n as usize) };
    let [alphas, betas] =
        [alpha, beta].map(|values| unsafe { from_raw_parts_mut(values.cast(), n as usize) });
    for ((&[x, y], alpha), beta) in points.iter().zip(alphas).zip(betas) {
        [*alpha, *beta] = function(x, y);
    }
    0
}

/// The count of some ports, and their numbers.
fn numbers(ports: &[Port]) -> (i64, Vec<f64>) {
    let each = |port: &Port| match *port {
        Port::Angle(angle) => vec![angle],
        Port::Point(point) => point.to_vec(),
    };
    (ports.len() as i64, ports.iter().flat_map(each).collect())
}

fn source_kind(sources: &[Port]) -> i32 {
    if matches!(sources, [Port::Angle(_), ..]) { HSS_PLANE_WAVES } else { HSS_POINT_SOURCES }
}

impl Scene {
    pub fn create(k: f64, [x0, x1, y0, y1]: [f64; 4]) -> Outcome<Self> {
        let mut handle = null_mut();
        outcome(hss_scene_create(k, x0, x1, y0, y1, Some(&mut handle)))?;
        Ok(Self { handle: unsafe { Box::from_raw(handle) }, material: None, error: f64::NAN })
    }

    pub fn new(k: f64, sides: [f64; 4], function: impl Fn(f64, f64) -> Material + Sync + 'static) -> Self {
        let mut this = Self::create(k, sides).unwrap();
        let function: &Function = this.material.insert(Box::new(Box::new(function)));
        let data = std::ptr::from_ref(function).cast_mut().cast();
        let flags = constants::HSS_THREAD_SAFE;
        outcome(unsafe { hss_scene_set_material(this.get(), Some(material), data, flags) }).unwrap();
        this
    }

    pub fn get(&mut self) -> Option<&mut hss_scene> {
        Some(&mut self.handle)
    }

    pub fn accuracy(mut self, accuracy: f64) -> Self {
        outcome(hss_scene_set_accuracy(self.get(), accuracy)).unwrap();
        self
    }

    pub fn spacing(mut self, h: f64) -> Self {
        outcome(hss_scene_set_spacing(self.get(), h)).unwrap();
        self
    }

    /// The `layers` run from the bottom up.
    pub fn set_layers(&mut self, heights: &[f64], layers: &[Material]) -> Outcome {
        let [alpha, beta]: [Vec<Complex>; 2] =
            [0, 1].map(|part| layers.iter().map(|layer| layer[part]).collect());
        let (count, alpha, beta) = (heights.len() as i64, alpha.as_ptr().cast(), beta.as_ptr().cast());
        outcome(unsafe { hss_scene_set_layers(self.get(), count, heights.as_ptr(), alpha, beta) })
    }

    pub fn layers(mut self, heights: &[f64], layers: &[Material]) -> Self {
        self.set_layers(heights, layers).unwrap();
        self
    }

    pub fn periodic(mut self, kx: f64) -> Self {
        outcome(hss_scene_set_periodic(self.get(), kx)).unwrap();
        self
    }

    pub fn edges(mut self, kind: i32, sides: &[i32]) -> Self {
        sides.iter().for_each(|&side| outcome(hss_scene_set_edge(self.get(), side, kind)).unwrap());
        self
    }

    pub fn set_pixels(&mut self, [alpha, beta]: &[Matrix<Complex>; 2]) -> Outcome {
        let [mx, my] = [beta.nrows(), beta.ncols()].map(|count| count as i64);
        let [alpha, beta] = [alpha, beta].map(|image| image.as_slice().as_ptr().cast());
        outcome(unsafe { hss_scene_set_pixels(self.get(), mx, my, alpha, beta) })
    }

    pub fn response(&mut self, sources: &[Port], kind: i32, receivers: &[Port]) -> Outcome<Matrix<Complex>> {
        let ((ns, from), (nr, to)) = (numbers(sources), numbers(receivers));
        let mut u = Matrix::<Complex>::zeros(receivers.len(), sources.len());
        let (out, error) = (u.as_mut_slice().as_mut_ptr(), Some(&mut self.error));
        let (scene, from, to) = (Some(&mut *self.handle), from.as_ptr(), to.as_ptr());
        let kinds = [source_kind(sources), kind];
        outcome(unsafe {
            hss_scene_response(scene, kinds[0], ns, from, kinds[1], nr, to, out.cast(), nr, error)
        })?;
        Ok(u)
    }

    /// The derivatives in `α` and `β` of an image with those `pixels` along x and y.
    pub fn gradient(
        &mut self,
        (sources, kind, receivers): (&[Port], i32, &[Port]),
        weights: &Matrix<Complex>,
        pixels: [usize; 2],
    ) -> Outcome<[Matrix<Complex>; 2]> {
        let ((ns, from), (nr, to)) = (numbers(sources), numbers(receivers));
        let mut slopes = [(); 2].map(|()| Matrix::<Complex>::zeros(pixels[0], pixels[1]));
        let [alpha, beta] = slopes.each_mut().map(|slopes| slopes.as_mut_slice().as_mut_ptr().cast());
        let (from, to, weights) = (from.as_ptr(), to.as_ptr(), weights.as_slice().as_ptr().cast());
        let sent = source_kind(sources);
        outcome(unsafe {
            hss_scene_gradient(self.get(), sent, ns, from, kind, nr, to, weights, nr, alpha, beta)
        })?;
        Ok(slopes)
    }

    /// The amplitudes and the efficiencies of the orders from `-highest` to `highest`.
    pub fn orders(&mut self, angle: f64, highest: i64) -> Outcome<(Matrix<Complex>, Matrix<f64>)> {
        let n = 2 * highest + 1;
        let (mut amplitudes, mut shares) = (Matrix::zeros(n as usize, 2), Matrix::zeros(n as usize, 2));
        let (first, second) = (amplitudes.as_mut_slice().as_mut_ptr(), shares.as_mut_slice().as_mut_ptr());
        let (scene, error) = (Some(&mut *self.handle), Some(&mut self.error));
        outcome(unsafe {
            hss_scene_orders(scene, angle, -highest, n, <*mut Complex>::cast(first), second, error)
        })?;
        Ok((amplitudes, shares))
    }

    /// The passes over the factor that the last solves took, from the report.
    pub fn steps(&self) -> usize {
        let report = unsafe { CStr::from_ptr(hss_scene_report(Some(&self.handle))) }.to_str().unwrap();
        report.split_whitespace().nth_back(4).unwrap().parse().unwrap()
    }

    pub fn cross_sections(&mut self, angles: &[f64]) -> Outcome<Vec<[f64; 3]>> {
        let mut sections = vec![[0.0; 3]; angles.len()];
        let (n, out) = (angles.len() as i64, sections.as_mut_ptr().cast());
        outcome(unsafe { hss_scene_cross_sections(self.get(), n, angles.as_ptr(), out, None) })?;
        Ok(sections)
    }

    pub fn stat(&self, stat: i32) -> f64 {
        let mut value = 0.0;
        outcome(hss_scene_get_stat(Some(&self.handle), stat, Some(&mut value))).unwrap();
        value
    }
}
