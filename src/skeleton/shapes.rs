//! Building one shape from the skeletons of its halves.

use dense::{Matrix, Scalar, join};

use super::coupling::{Contact, coupling};
use super::proxy::{Rect, Sampler, Site};
use super::{Block, CONDENSED_GUESS, Crossover, Interface, Interpolation, Shape};
use crate::hss1d::Hss;
use crate::tree::{BoxKind, Boxes};

/// Random densities that are carried up the tree to measure how much charge each skeleton point takes.
const PROBES: usize = 16;

pub struct Skeleton<T> {
    sites: Vec<Site>,
    /// The scaled charges that the probes leave on the sites.
    loads: Matrix<T>,
    compressed: bool,
}

pub struct Builder<'a, T> {
    pub boxes: &'a Boxes,
    pub sampler: Sampler<'a, T>,
    pub crossover: Crossover,
    pub column_norm: f64,
}

impl<T: Scalar> Builder<'_, T> {
    pub fn build(&self, kind: &BoxKind, skeletons: &[Skeleton<T>]) -> (Skeleton<T>, Shape<T>, Block<T>) {
        dense::checkpoint();
        let mut random = dense::random(skeletons.len() as u64);
        let period =
            (0..2).map(|axis| kind.size[axis] as f64 * self.sampler.spacing[axis]).fold(0.0, f64::max);
        let outside = self.outside(kind);
        let Some(split) = &kind.split else {
            let steps =
                (0..kind.area()).map(|i| [i % kind.size[0], i / kind.size[0]].map(|step| step as isize));
            let sites: Vec<Site> = steps.map(|at| Site { at, weight: 1.0 }).collect();
            let mut loads = Matrix::random(sites.len(), PROBES, &mut random);
            loads.scale(1.0 / (PROBES as f64).sqrt());
            let mut interpolation = self.sampler.against_region(&sites, &outside, sites.len(), period);
            let skeleton = weigh(&mut interpolation, &sites, &loads, false);
            let block =
                Block { kernel: Hss::leaf(self.sampler.block(&sites, &sites)), scattering_threshold: 0.0 };
            return (skeleton, Shape { interpolation, interface: None }, block);
        };

        let halves = split.halves.map(|half| &skeletons[half]);
        let mut rects = [0, 1].map(|_| Rect { low: [0; 2], high: kind.size.map(|n| n as isize - 1) });
        (rects[0].high[split.axis], rects[1].low[split.axis]) = (split.at as isize - 1, split.at as isize);
        let sites = [0, 1].map(|half| {
            let moved =
                |site: &Site| Site { at: [0, 1].map(|axis| site.at[axis] + rects[half].low[axis]), ..*site };
            halves[half].sites.iter().map(moved).collect::<Vec<_>>()
        });
        let all = sites.concat();
        let compressed = all.len() > self.crossover.skeleton || halves.iter().any(|half| half.compressed);
        let distance = |region: &[Rect], site: &Site| {
            region
                .iter()
                .map(|rect| rect.distance(site.at, self.sampler.spacing))
                .fold(f64::INFINITY, f64::min)
        };
        // A point faces a region if no other side of its half is nearer.
        let faces = |half: usize, region: &[Rect]| -> Vec<bool> {
            let Rect { low, high } = rects[half];
            let depth = |at: [isize; 2], axis: usize| {
                (1 + (at[axis] - low[axis]).min(high[axis] - at[axis])) as f64 * self.sampler.spacing[axis]
            };
            let nearest = |site: &Site| depth(site.at, 0).min(depth(site.at, 1)) * (1.0 + 1e-9);
            sites[half].iter().map(|site| distance(region, site) <= nearest(site)).collect()
        };

        let outward = || {
            if !compressed {
                return self.sampler.against_region(&all, &outside, all.len(), period);
            }
            self.condense(&all, &[faces(0, &outside), faces(1, &outside)].concat(), &outside, period)
        };
        let side = |half: usize| {
            if !compressed {
                return self.sampler.against_sites(&sites[half], &sites[1 - half], sites[half].len());
            }
            self.condense(&sites[half], &faces(half, &[rects[1 - half]]), &[rects[1 - half]], period)
        };
        let inward = || {
            let sides: [Interpolation<T>; 2] = join(usize::MAX, || side(0), || side(1)).into();
            let of_half = |half: usize| {
                sides[half].kept.iter().map(|&i| (sites[half][i], half)).collect::<Vec<Contact>>()
            };
            let contacts = [of_half(0), of_half(1)].concat();
            let mut order: Vec<usize> = (0..contacts.len()).collect();
            if compressed {
                order.sort_by_key(|&i| contacts[i].0.at[1 - split.axis]);
            }
            let sorted: Vec<Contact> = order.iter().map(|&i| contacts[i]).collect();
            let leaf = if compressed { self.crossover.interface } else { usize::MAX };
            (
                Interface { sides, order, compressed },
                coupling(&self.strip_sampler(sorted.len()), &sorted, leaf),
            )
        };
        let (mut interpolation, (interface, kernel)) = join(usize::MAX, outward, inward);

        // Twin halves share their probes, so random signs make those of the second independent.
        let mut second = halves[1].loads.clone();
        second.scale_cols(&[(); PROBES].map(|()| f64::random(&mut random).signum()));
        let skeleton = weigh(
            &mut interpolation,
            &all,
            &Matrix::stack(&[halves[0].loads.view(), second.view()]),
            compressed,
        );

        // An error in S reaches the residual through the kernel twice: once at the kernel's full norm, and
        // once at the norm that it has in a random direction.
        let squares: f64 = all.iter().map(|site| site.weight.powi(2)).sum();
        let gain = squares / (all.len().max(1) as f64).sqrt();
        let scattering_threshold = self.sampler.threshold / self.column_norm / self.column_norm / gain / 2.0;
        (
            skeleton,
            Shape { interpolation, interface: Some(interface) },
            Block { kernel, scattering_threshold },
        )
    }

    /// Lets the sites that face `region` through, and condenses the others to a few of their own.
    fn condense(&self, sites: &[Site], faces: &[bool], region: &[Rect], period: f64) -> Interpolation<T> {
        let (passed, chosen): (Vec<usize>, Vec<usize>) = (0..sites.len()).partition(|&i| faces[i]);
        let hidden: Vec<Site> = chosen.iter().map(|&i| sites[i]).collect();
        self.strip_sampler(hidden.len())
            .against_region(&hidden, region, CONDENSED_GUESS, period)
            .beside(&chosen, &passed)
    }

    /// The errors of neighbours along a strip are alike and add up, so each must be smaller.
    fn strip_sampler(&self, points: usize) -> Sampler<'_, T> {
        Sampler { threshold: self.sampler.threshold / (points.max(1) as f64).sqrt(), ..self.sampler }
    }

    /// Every offset from the box at which some box of its kind has a grid point outside itself.
    fn outside(&self, kind: &BoxKind) -> Vec<Rect> {
        let [nx, ny] = kind.size.map(|n| n as isize);
        let reach = |axis: usize| {
            kind.open[axis]
                .map(|open| if open { (self.boxes.size[axis] - kind.size[axis]) as isize } else { 0 })
        };
        let ([left, right], [below, above]) = (reach(0), reach(1));
        let frame = [
            Rect { low: [-left, 0], high: [-1, ny - 1] },
            Rect { low: [nx, 0], high: [nx - 1 + right, ny - 1] },
            Rect { low: [-left, -below], high: [nx - 1 + right, -1] },
            Rect { low: [-left, ny], high: [nx - 1 + right, ny - 1 + above] },
        ];
        frame.into_iter().filter(|rect| rect.side(0) > 0 && rect.side(1) > 0).collect()
    }
}

/// Scales the receivers so that each carries a charge of about one, and returns the new skeleton.
fn weigh<T: Scalar>(
    interpolation: &mut Interpolation<T>,
    sites: &[Site],
    loads: &Matrix<T>,
    compressed: bool,
) -> Skeleton<T> {
    let mut loads = interpolation.restrict(loads.view());
    let passed = interpolation.passed();
    for (scale, load) in interpolation.scale.iter_mut().zip(loads.row_norms()).skip(passed) {
        *scale = 1.0 / load.max(1.0);
    }
    interpolation.shares.scale_rows(&interpolation.scale[passed..]);
    loads.scale_rows(&interpolation.scale);
    let site = |(&i, scale): (&usize, &f64)| Site { weight: sites[i].weight / scale, ..sites[i] };
    Skeleton {
        sites: interpolation.kept.iter().zip(&interpolation.scale).map(site).collect(),
        loads,
        compressed,
    }
}
