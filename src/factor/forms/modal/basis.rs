//! One basis for the scattering matrices of many boxes, from their responses to random outside fields.

use dense::{MatRef, Matrix, PivotedQr, Scalar, adjoint_mul, mul, parallel, project_out, sub_mul};
use hss1d::is_trusted;

/// Boxes that are sampled together. The first group is spread over the grid, and finds most of the basis.
const GROUP: usize = 128;
/// A box is accepted when this many fresh responses lie in the basis.
const TRIALS: usize = 3;

/// For every box, `X ≈ Y (M X Mᵀ) Yᵀ` as the outside sees it.
pub struct JointBasis<T> {
    pub y: Matrix<T>,
    pub m: Matrix<T>,
}

/// `X v` or `Xᵀ v`, for one box.
type Product<'a, T> = &'a (dyn Fn(usize, MatRef<T>, bool) -> Matrix<T> + Sync);

/// The matrices `X` of some boxes.
pub struct Responses<'a, T> {
    pub boxes: usize,
    pub product: Product<'a, T>,
    pub symmetric: bool,
}

impl<T: Scalar> Responses<'_, T> {
    /// A basis that keeps each `W X Wᵀ` right to about `threshold`. `W` is a random sketch of the true
    /// weights. It returns `None` if the basis grows too large for the sketch to be trusted.
    pub fn joint_basis(&self, weights: &Matrix<T>, threshold: f64) -> Option<JointBasis<T>> {
        let (rows, mut random) = (weights.nrows(), dense::random(3));
        let mut span = Span { y: Matrix::zeros(weights.ncols(), 0), q: Matrix::zeros(rows, 0) };
        let groups = self.boxes.div_ceil(GROUP);
        for group in 0..groups {
            let mut open: Vec<usize> = (group..self.boxes).step_by(groups).collect();
            // The first round should find the whole basis, and a later one what a few boxes add.
            let mut wanted = if group == 0 { 3 * rows / 5 } else { 0 };
            while !open.is_empty() {
                let each = TRIALS.max(wanted.div_ceil(open.len()));
                let densities = Matrix::random(rows, (each * open.len()).min(each + rows), &mut random);
                let samples = self.sample(&open, &mul(weights.t(), densities.view()), each);
                let known = span.q.ncols();
                let outside = span.take_in(samples, weights, threshold);
                let mut failed = outside.chunks(outside.len() / open.len()).map(|own| own.contains(&true));
                open.retain(|_| failed.next() == Some(true));
                if !open.is_empty() && (span.q.ncols() == known || !is_trusted(span.q.ncols(), rows)) {
                    return None;
                }
                wanted = rows / 10;
            }
        }
        Some(JointBasis { m: adjoint_mul(span.q.view(), weights.view()), y: span.y })
    }

    /// The responses of each box to `each` of the `fields`, box after box.
    fn sample(&self, boxes: &[usize], fields: &Matrix<T>, each: usize) -> Matrix<T> {
        let ways = if self.symmetric { &[false][..] } else { &[false, true] };
        let tasks = boxes.iter().enumerate().flat_map(|(i, &number)| {
            let start = i * each % (fields.ncols() - each + 1);
            ways.iter().map(move |&transposed| (number, fields.cols(start..start + each), transposed))
        });
        let responses =
            parallel::map(tasks, |(number, fields, transposed)| (self.product)(number, fields, transposed));
        Matrix::side_by_side(&responses.iter().map(Matrix::view).collect::<Vec<_>>())
    }
}

/// A growing basis `Y`, for which `Q = W Y` is orthonormal.
struct Span<T> {
    y: Matrix<T>,
    q: Matrix<T>,
}

impl<T: Scalar> Span<T> {
    /// Grows until it holds the columns of `samples`. Returns for each whether it lay outside.
    fn take_in(&mut self, samples: Matrix<T>, weights: &Matrix<T>, threshold: f64) -> Vec<bool> {
        let Self { y, q } = self;
        let mut images = mul(weights.view(), samples.view());
        let (threshold, known) = (threshold.max(images.noise()), project_out(q.view(), &mut images));
        let outside: Vec<bool> = images.col_norms().iter().map(|&norm| norm > threshold).collect();
        let new: Vec<usize> = (0..outside.len()).filter(|&j| outside[j]).collect();
        if new.is_empty() {
            return outside;
        }
        let [mut samples, mut images, mut known] = [samples, images, known].map(|all| all.select_cols(&new));
        known.add_scaled(1.0, &project_out(q.view(), &mut images));
        sub_mul(samples.view_mut(), y.view(), known.view());
        // Going below the threshold leaves room for the next samples to pass.
        let mut qr = PivotedQr::new(images, threshold / 2.0);
        let mut more = qr.combine_like_q(&samples);
        // Weak directions amplify what is left of the basis in them, so they are cleaned again.
        sub_mul(more.view_mut(), y.view(), project_out(q.view(), &mut qr.q).view());
        *y = Matrix::side_by_side(&[y.view(), more.view()]);
        *q = Matrix::side_by_side(&[q.view(), qr.q.view()]);
        outside
    }
}
