//! Building one shape from the skeletons of its halves.

use dense::{Matrix, Scalar, join};
use stream::stored_fields;
use tree::{BoxKind, Boxes, Split};

use super::Policy;
use super::coupling::{Contact, coupling};
use super::proxy::{Expect, Rect, Sampler, Site};
use crate::{Block, Charges, Form, Interface, Interpolation, Shape, Weights, along_strip};

#[derive(Clone)]
pub struct Skeleton<T: Scalar> {
    sites: Vec<Site>,
    charges: Charges<T>,
    form: Form,
    /// The modes that it passes to its surroundings, for each site, if it is weakly coupled.
    modes: Option<f64>,
}

stored_fields!(Skeleton<T> { sites, charges, form, modes });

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

/// The work on one kind of box.
pub struct Builder<'a, T: Scalar> {
    pub boxes: &'a Boxes,
    pub kind: &'a BoxKind,
    /// By kind. Those of its halves are there.
    pub skeletons: &'a [Option<Skeleton<T>>],
    pub sampler: Sampler<'a, T>,
    /// The largest `|b c / a|`.
    pub strength: f64,
    pub policy: &'a dyn Policy,
    pub column_norm: f64,
}

/// The three skeletons that a box takes. They are found apart, perhaps by different ranks.
pub const PIECES: usize = 3;
/// The number of the piece that faces the outside. The others are the halves as each sees the other.
pub const OUTWARD: usize = 2;

pub struct Piece<T: Scalar> {
    interpolation: Interpolation<T>,
    skeleton: Skeleton<T>,
    weights: Option<Weights<T>>,
}

stored_fields!(Piece<T> { interpolation, skeleton, weights });

impl<T: Scalar> Piece<T> {
    pub fn skeleton(&self) -> Skeleton<T> {
        self.skeleton.clone()
    }
}

/// The skeletons of a box's halves, in their places.
struct Halves<T: Scalar> {
    rects: [Rect; 2],
    each: [Skeleton<T>; 2],
    both: Skeleton<T>,
    /// The larger share of modes, if either is weakly coupled.
    modes: Option<f64>,
}

impl<T: Scalar> Builder<'_, T> {
    /// Finds the piece of that `number`. A leaf has only the outward one.
    pub fn piece(&self, number: usize, known: Option<&Shape<T>>) -> Piece<T> {
        dense::checkpoint();
        let (kind, spacing) = (self.kind, self.sampler.spacing);
        let (outside, period) = (outside(self.boxes.size, kind), period(kind, spacing));
        let choose = |sites: &[Site]| self.sampler.against_region(sites, &outside, Expect::Most, period);
        let Some(Halves { rects, each, both, modes }) = self.halves() else {
            let sites = Site::all_in(kind.size);
            let all =
                Skeleton { charges: Charges::new(sites.len(), 0), sites, form: Form::Dense, modes: None };
            let found = match known {
                Some(shape) => all.after(shape.interpolation.clone()),
                None => all.through(choose(&all.sites)),
            };
            return self.weighed(found, None);
        };
        let faces = |half: usize, region: &[Rect]| self.faces(&each[half].sites, rects[half], region);
        if number == OUTWARD {
            let faces = [faces(0, &outside), faces(1, &outside)].concat();
            let found = match known {
                Some(shape) => both.after(shape.interpolation.clone()),
                None => self.thin_out(&both, &faces, &outside, period, choose),
            };
            return self.weighed(found, modes);
        }
        let (own, sibling) = (&each[number], [rects[1 - number]]);
        let (interpolation, skeleton) = match known.and_then(|shape| shape.interface.as_ref()) {
            Some(interface) => own.after(interface.sides[number].clone()),
            None => self.thin_out(own, &faces(number, &sibling), &sibling, period, |sites| {
                self.sampler.against_sites(sites, &each[1 - number].sites, sites.len())
            }),
        };
        Piece { interpolation, skeleton, weights: None }
    }

    /// Puts the box together from its pieces.
    pub fn finish(&self, pieces: [Option<Piece<T>>; PIECES]) -> (Shape<T>, Block<T>) {
        let (kind, [first, second, outward]) = (self.kind, pieces);
        let Piece { interpolation, skeleton, weights } = outward.expect("every box faces the outside");
        let (Some(split), Some(Halves { both, modes, .. }), Some(first), Some(second)) =
            (&kind.split, self.halves(), first, second)
        else {
            let sites = Site::all_in(kind.size);
            let block = Block { weights, ..Block::dense(self.sampler.block(&sites, &sites)) };
            return (Shape { interpolation, interface: None }, block);
        };
        let (count, form, weak) = (both.sites.len(), both.form, modes.is_some());
        let mut contacts = self.contacts(split, [&first.skeleton.sites, &second.skeleton.sites]);
        let (outside, period) = (outside(self.boxes.size, kind), period(kind, self.sampler.spacing));
        let needed = interpolation.probes_needed(contacts.len());
        let couple = || {
            let leaf = if form == Form::Dense { usize::MAX } else { self.policy.dense_interface(weak) };
            coupling(&self.strip_sampler(contacts.len()), &mut contacts, leaf)
        };
        // True fields on the halves would also hold what the skeleton misses, and raise the rank.
        let probe = || match weights.is_some() || form == Form::Dense || outside.is_empty() {
            true => Matrix::zeros(count, 0),
            false => {
                interpolation.extend(self.sampler.fields(&skeleton.sites, &outside, period, needed).view())
            }
        };
        let (mut kernel, probes) = join(usize::MAX, couple, probe);
        if self.sampler.table.symmetric && kernel.max_rank() > 0 && weak {
            kernel.pack();
        }
        let order = contacts.iter().map(|contact| contact.number).collect();
        let interface = Some(Interface::new([first.interpolation, second.interpolation], order));

        // An error in S reaches the residual through the kernel twice: once at the kernel's full norm, and
        // once at the norm that it has in a random direction.
        let squares: f64 = both.sites.iter().map(|site| site.weight.powi(2)).sum();
        let gain = self.column_norm.powi(2) * squares / (count.max(1) as f64).sqrt();
        (Shape { interpolation, interface }, Block { form, kernel, probes, weights, gain })
    }

    /// `None` for a leaf.
    fn halves(&self) -> Option<Halves<T>> {
        let (kind, split) = (self.kind, self.kind.split.as_ref()?);
        let halves = split.halves.map(|half| self.skeletons[half].as_ref().expect("halves are built first"));
        let count = halves[0].sites.len() + halves[1].sites.len();
        let form = self.policy.form(count).max(halves[0].form).max(halves[1].form);
        let mut rects = [0, 1].map(|_| Rect { low: [0; 2], high: kind.size.map(|n| n as isize - 1) });
        (rects[0].high[split.axis], rects[1].low[split.axis]) = (split.at as isize - 1, split.at as isize);
        let each = [0, 1].map(|half| {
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
            sites: [&each[0].sites[..], &each[1].sites].concat(),
            charges: Charges::side_by_side([&each[0].charges, &each[1].charges], kind.area() as u64),
            form,
            modes: None,
        };
        Some(Halves { rects, modes: each.iter().filter_map(|half| half.modes).reduce(f64::max), each, both })
    }

    /// The outward piece, from its skeleton. A half has the share `inherited` of modes.
    fn weighed(
        &self,
        (interpolation, mut skeleton): (Interpolation<T>, Skeleton<T>),
        inherited: Option<f64>,
    ) -> Piece<T> {
        let weights = self.weights(&skeleton.sites, inherited, &outside(self.boxes.size, self.kind));
        skeleton.modes = weights.as_ref().map(|weights| weights.modes as f64 / skeleton.sites.len() as f64);
        Piece { interpolation, skeleton, weights }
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
        Sampler { threshold: along_strip(self.sampler.threshold, points), ..self.sampler.clone() }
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
