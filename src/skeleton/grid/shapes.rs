//! Building one shape from the skeletons of its halves.

use dense::{Matrix, Scalar, join};

use super::Policy;
use super::coupling::{Contact, coupling};
use super::proxy::{Expect, Rect, Sampler, Site};
use crate::skeleton::{Block, Charges, Form, Interface, Interpolation, Shape, Weights, along_strip};
use crate::tree::{BoxKind, Boxes, Split};

pub struct Skeleton<T: Scalar> {
    sites: Vec<Site>,
    charges: Charges<T>,
    form: Form,
    /// The modes that it passes to its surroundings, for each site, if it is weakly coupled.
    modes: Option<f64>,
}

impl<T: Scalar> Skeleton<T> {
    /// The skeleton that `interpolation` leaves, once that is scaled to the charges.
    fn through(&self, mut interpolation: Interpolation<T>) -> (Interpolation<T>, Self) {
        let charges = self.charges.through(&mut interpolation);
        let sites = kept_sites(&self.sites, &interpolation);
        (interpolation, Self { sites, charges, ..*self })
    }

    /// The same for an interpolation that is scaled already.
    fn after(&self, interpolation: Interpolation<T>) -> (Interpolation<T>, Self) {
        let (sites, charges) =
            (kept_sites(&self.sites, &interpolation), self.charges.restricted(&interpolation));
        (interpolation, Self { sites, charges, ..*self })
    }
}

fn kept_sites<T: Scalar>(sites: &[Site], interpolation: &Interpolation<T>) -> Vec<Site> {
    let site = |(&i, scale): (&usize, &f64)| Site { weight: sites[i].weight / scale, ..sites[i] };
    interpolation.kept.iter().zip(&interpolation.scale).map(site).collect()
}

pub struct Builder<'a, T> {
    pub boxes: &'a Boxes,
    pub sampler: Sampler<'a, T>,
    /// The largest `|b c / a|`.
    pub strength: f64,
    pub policy: &'a dyn Policy,
    pub column_norm: f64,
}

type Built<T> = (Skeleton<T>, Shape<T>, Block<T>);

impl<T: Scalar> Builder<'_, T> {
    pub fn build(&self, kind: &BoxKind, skeletons: &[Skeleton<T>], known: Option<&Shape<T>>) -> Built<T> {
        dense::checkpoint();
        match &kind.split {
            None => self.leaf(kind, known),
            Some(split) => self.branch(kind, split, split.halves.map(|half| &skeletons[half]), known),
        }
    }

    fn leaf(&self, kind: &BoxKind, known: Option<&Shape<T>>) -> Built<T> {
        let sites = Site::all_in(kind.size);
        let mut block = Block::dense(self.sampler.block(&sites, &sites));
        let all = Skeleton { charges: Charges::new(sites.len(), 0), sites, form: Form::Dense, modes: None };
        let (interpolation, mut skeleton) = match known {
            Some(shape) => all.after(shape.interpolation.clone()),
            None => all.through(self.sampler.against_region(
                &all.sites,
                &outside(self.boxes.size, kind),
                Expect::Most,
                period(kind, self.sampler.spacing),
            )),
        };
        block.weights = self.weigh(kind, &mut skeleton, None);
        (skeleton, Shape { interpolation, interface: None }, block)
    }

    fn branch(
        &self,
        kind: &BoxKind,
        split: &Split,
        halves: [&Skeleton<T>; 2],
        known: Option<&Shape<T>>,
    ) -> Built<T> {
        let (outside, period) = (outside(self.boxes.size, kind), period(kind, self.sampler.spacing));
        let count = halves[0].sites.len() + halves[1].sites.len();
        let form = self.policy.form(count).max(halves[0].form).max(halves[1].form);
        let mut rects = [0, 1].map(|_| Rect { low: [0; 2], high: kind.size.map(|n| n as isize - 1) });
        (rects[0].high[split.axis], rects[1].low[split.axis]) = (split.at as isize - 1, split.at as isize);
        let halves = [0, 1].map(|half| {
            let moved =
                |site: &Site| Site { at: [0, 1].map(|axis| site.at[axis] + rects[half].low[axis]), ..*site };
            Skeleton {
                sites: halves[half].sites.iter().map(moved).collect(),
                charges: halves[half].charges.clone(),
                form,
                modes: halves[half].modes,
            }
        });
        let both = Skeleton {
            sites: [&halves[0].sites[..], &halves[1].sites].concat(),
            charges: Charges::side_by_side([&halves[0].charges, &halves[1].charges], kind.area() as u64),
            form,
            modes: None,
        };
        let inherited = halves.iter().filter_map(|half| half.modes).reduce(f64::max);
        let weak = inherited.is_some();
        let faces = |half: usize, region: &[Rect]| self.faces(&halves[half].sites, rects[half], region);

        let outward = || {
            let faces = [faces(0, &outside), faces(1, &outside)].concat();
            let (interpolation, mut skeleton) = match known {
                Some(shape) => both.after(shape.interpolation.clone()),
                None => self.thin_out(&both, &faces, &outside, period, |sites| {
                    self.sampler.against_region(sites, &outside, Expect::Most, period)
                }),
            };
            let weights = self.weigh(kind, &mut skeleton, inherited);
            (interpolation, skeleton, weights)
        };
        let side = |half: usize| {
            if let Some(Shape { interface: Some(interface), .. }) = known {
                return halves[half].after(interface.sides[half].clone());
            }
            let sibling = [rects[1 - half]];
            self.thin_out(&halves[half], &faces(half, &sibling), &sibling, period, |sites| {
                self.sampler.against_sites(sites, &halves[1 - half].sites, sites.len())
            })
        };
        let inward = || {
            let ((first, ours), (second, theirs)) = join(usize::MAX, || side(0), || side(1));
            let mut contacts = self.contacts(split, [&ours.sites, &theirs.sites]);
            let leaf = if form == Form::Dense { usize::MAX } else { self.policy.dense_interface(weak) };
            let kernel = coupling(&self.strip_sampler(contacts.len()), &mut contacts, leaf);
            let order = contacts.iter().map(|contact| contact.number).collect();
            (Interface::new([first, second], order), kernel)
        };
        let ((interpolation, skeleton, weights), (interface, mut kernel)) = join(usize::MAX, outward, inward);
        if self.sampler.table.symmetric && kernel.max_rank() > 0 && weak {
            kernel.pack();
        }
        let shape = Shape { interpolation, interface: Some(interface) };
        let probes = if weights.is_some() || form == Form::Dense || outside.is_empty() {
            Matrix::zeros(count, 0)
        } else {
            // True fields on the halves would also hold what the skeleton misses, and raise the rank.
            shape
                .interpolation
                .extend(self.sampler.fields(&skeleton.sites, &outside, period, shape.probes_needed()).view())
        };

        // An error in S reaches the residual through the kernel twice: once at the kernel's full norm, and
        // once at the norm that it has in a random direction.
        let squares: f64 = both.sites.iter().map(|site| site.weight.powi(2)).sum();
        let gain = self.column_norm.powi(2) * squares / (count.max(1) as f64).sqrt();
        let block = Block { form, kernel, probes, weights, gain };
        (skeleton, shape, block)
    }

    fn weigh(
        &self,
        kind: &BoxKind,
        skeleton: &mut Skeleton<T>,
        inherited: Option<f64>,
    ) -> Option<Weights<T>> {
        let weights = self.weights(kind, &skeleton.sites, inherited, &outside(self.boxes.size, kind));
        skeleton.modes = weights.as_ref().map(|weights| weights.modes as f64 / skeleton.sites.len() as f64);
        weights
    }

    /// The points of the interface, one half after the other.
    fn contacts(&self, split: &Split, sides: [&[Site]; 2]) -> Vec<Contact> {
        let sites = (0..2).flat_map(|half| sides[half].iter().map(move |&site| (site, half)));
        let contact = |(number, (site, half)): (usize, (Site, usize))| {
            let [along, across] = [1 - split.axis, split.axis].map(|axis| site.at[axis] as f64);
            let depth = (across + 0.5 - split.at as f64).abs() * self.sampler.spacing[split.axis];
            Contact { site, half, number, place: [along * self.sampler.spacing[1 - split.axis], depth] }
        };
        sites.enumerate().map(contact).collect()
    }

    /// Skeletonizes `from` against `region`. In a large box, the sites that face the region pass through and
    /// the others are condensed to a few of their own. `choose` pivots among all that are left, if few are.
    fn thin_out(
        &self,
        from: &Skeleton<T>,
        faces: &[bool],
        region: &[Rect],
        period: f64,
        choose: impl Fn(&[Site]) -> Interpolation<T>,
    ) -> (Interpolation<T>, Skeleton<T>) {
        let pivot = |from: &Skeleton<T>| from.through(choose(&from.sites));
        if from.form == Form::Dense {
            return pivot(from);
        }
        let (passed, chosen): (Vec<usize>, Vec<usize>) = (0..faces.len()).partition(|&i| faces[i]);
        let hidden: Vec<Site> = chosen.iter().map(|&i| from.sites[i]).collect();
        let expect = Expect::Few(self.policy.condensed(hidden.len()));
        let condensing = self.strip_sampler(hidden.len()).against_region(&hidden, region, expect, period);
        let (condensing, condensed) = from.through(condensing.beside(&chosen, &passed));
        if from.form == Form::Compressed || !self.policy.pivots_among(condensed.sites.len()) {
            return (condensing, condensed);
        }
        from.after(condensing.followed_by(&pivot(&condensed).0))
    }

    /// A site of the box `rect` faces a region if no other side of the box is nearer.
    fn faces(&self, sites: &[Site], Rect { low, high }: Rect, region: &[Rect]) -> Vec<bool> {
        let spacing = self.sampler.spacing;
        let faces = |&Site { at, .. }: &Site| {
            let depth =
                |axis: usize| (1 + (at[axis] - low[axis]).min(high[axis] - at[axis])) as f64 * spacing[axis];
            region.iter().any(|rect| {
                rect.squared_distance(at, spacing).sqrt() <= depth(0).min(depth(1)) * (1.0 + 1e-9)
            })
        };
        sites.iter().map(faces).collect()
    }

    fn strip_sampler(&self, points: usize) -> Sampler<'_, T> {
        Sampler { threshold: along_strip(self.sampler.threshold, points), ..self.sampler }
    }
}

/// The distance at which boxes of this kind repeat.
pub fn period(kind: &BoxKind, spacing: [f64; 2]) -> f64 {
    (0..2).map(|axis| kind.size[axis] as f64 * spacing[axis]).fold(0.0, f64::max)
}

/// Every offset from the box at which some box of its kind has a grid point outside itself.
pub fn outside(grid: [usize; 2], kind: &BoxKind) -> Vec<Rect> {
    let [nx, ny] = kind.size.map(|n| n as isize);
    let reach = |axis: usize| {
        kind.open[axis].map(|open| if open { (grid[axis] - kind.size[axis]) as isize } else { 0 })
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
