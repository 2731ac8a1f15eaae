//! Building one shape from the skeletons of its halves.

use std::iter::repeat_n;

use dense::{Matrix, Scalar, join, parallel};
use stream::stored_fields;
use tree::{BoxKind, Boxes, Split};

use super::Policy;
use super::coupling::{Contact, coupling};
use super::proxy::{Expect, Sampler};
use super::sites::{Rect, Site, outside};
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

impl<'a, T: Scalar> Builder<'a, T> {
    /// Finds the piece of that `number`. A leaf has only the outward one.
    pub fn piece(&self, number: usize, known: Option<&Shape<T>>) -> Piece<T> {
        dense::checkpoint();
        let outside = self.outside();
        let choose = |sites: &[Site]| self.sampler.against_region(sites, &outside, Expect::Most);
        let Some(Halves { rects, each, both, modes }) = self.halves() else {
            let sites = self.leaf_sites();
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
                None => self.thin_out(&both, &faces, &outside, choose),
            };
            return self.weighed(found, modes);
        }
        let (own, sibling) = (&each[number], [rects[1 - number]]);
        let (interpolation, skeleton) = match known.and_then(|shape| shape.interface.as_ref()) {
            Some(interface) => own.after(interface.sides[number].clone()),
            None => self.thin_out(own, &faces(number, &sibling), &sibling, |sites| {
                self.sampler.against_sites(sites, &each[1 - number].sites, sites.len())
            }),
        };
        Piece { interpolation, skeleton, weights: None }
    }

    /// Puts the box together from its pieces, with a block for each of its `storeys`.
    pub fn finish(&self, pieces: [Option<Piece<T>>; PIECES], storeys: &[usize]) -> (Shape<T>, Vec<Block<T>>) {
        let (kind, [first, second, outward]) = (self.kind, pieces);
        let Piece { interpolation, skeleton, weights } = outward.expect("every box faces the outside");
        let in_storey = |sampler: &Sampler<'a, T>, row: usize| Sampler {
            heights: sampler.heights.only(row),
            ..sampler.clone()
        };
        let (Some(split), Some(Halves { both, modes, .. }), Some(first), Some(second)) =
            (&kind.split, self.halves(), first, second)
        else {
            let sites = self.leaf_sites();
            let block = |(&row, weights)| Block {
                weights,
                ..Block::dense(in_storey(&self.sampler, row).block(&sites, &sites))
            };
            let blocks = storeys.iter().zip(repeat_n(weights, storeys.len())).map(block).collect();
            return (Shape { interpolation, interface: None }, blocks);
        };
        let (count, form, weak) = (both.sites.len(), both.form, modes.is_some());
        let contacts = self.contacts(split, [&first.skeleton.sites, &second.skeleton.sites]);
        let outside = self.outside();
        let needed = interpolation.probes_needed(contacts.len());
        let couple = |&row: &usize| {
            let leaf = if form == Form::Dense { usize::MAX } else { self.policy.dense_interface(weak) };
            let mut contacts = contacts.clone();
            let mut kernel =
                coupling(&in_storey(&self.strip_sampler(contacts.len()), row), &mut contacts, leaf);
            if self.sampler.table.symmetric && kernel.max_rank() > 0 && weak {
                kernel.pack();
            }
            (kernel, contacts)
        };
        // True fields on the halves would also hold what the skeleton misses, and raise the rank.
        let probe = || match weights.is_some() || form == Form::Dense || outside.is_empty() {
            true => Matrix::zeros(count, 0),
            false => interpolation.extend(self.sampler.fields(&skeleton.sites, &outside, needed).view()),
        };
        let (kernels, probes) = join(usize::MAX, || parallel::map(storeys, couple), probe);
        let order = kernels[0].1.iter().map(|contact| contact.number).collect();
        let interface = Some(Interface::new([first.interpolation, second.interpolation], order));

        // An error in S reaches the residual through the kernel twice: once at the kernel's full norm, and
        // once at the norm that it has in a random direction.
        let squares: f64 = both.sites.iter().map(|site| site.weight.powi(2)).sum();
        let gain = self.sampler.table.column_norm.powi(2) * squares / (count.max(1) as f64).sqrt();
        let block = |((kernel, _), (probes, weights))| Block { form, kernel, probes, weights, gain };
        let blocks = kernels.into_iter().zip(repeat_n((probes, weights), storeys.len())).map(block);
        (Shape { interpolation, interface }, blocks.collect())
    }

    fn leaf_sites(&self) -> Vec<Site> {
        Site::all_in(self.kind.size, self.sampler.table.grid.components)
    }

    fn outside(&self) -> Vec<Rect> {
        outside(&self.sampler.table.grid, self.kind)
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
        let weights = self.weights(&skeleton.sites, inherited, &self.outside());
        skeleton.modes = weights.as_ref().map(|weights| weights.modes as f64 / skeleton.sites.len() as f64);
        Piece { interpolation, skeleton, weights }
    }

    /// The points of the interface, one half after the other.
    fn contacts(&self, split: &Split, sides: [&[Site]; 2]) -> Vec<Contact> {
        let sites = (0..2).flat_map(|half| sides[half].iter().map(move |&site| (site, half)));
        let (size, spacing) = (self.kind.size, self.sampler.metric.spacing);
        let is_ring = self.sampler.table.grid.wraps(size, split.axis);
        let contact = |(number, (site, half)): (usize, (Site, usize))| {
            let [along, across] = [1 - split.axis, split.axis].map(|axis| site.at[axis] as f64 + 0.5);
            let depth = (across - split.at as f64).abs();
            // The halves of a ring meet again at its seam, which comes after the cut.
            let from_seam =
                if is_ring { across.min(size[split.axis] as f64 - across) } else { f64::INFINITY };
            let along = if from_seam < depth { along + 2.0 * size[1 - split.axis] as f64 } else { along };
            let place = [along * spacing[1 - split.axis], depth.min(from_seam) * spacing[split.axis]];
            Contact { site, half, number, place }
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
        choose: impl Fn(&[Site]) -> Interpolation<T>,
    ) -> (Interpolation<T>, Skeleton<T>) {
        let pivot = |from: &Skeleton<T>| from.through(choose(&from.sites));
        if from.form == Form::Dense {
            return pivot(from);
        }
        let (passed, chosen): (Vec<usize>, Vec<usize>) = (0..faces.len()).partition(|&i| faces[i]);
        let hidden: Vec<Site> = chosen.iter().map(|&i| from.sites[i]).collect();
        let expect = Expect::Few(self.policy.condensed(hidden.len()));
        let condensing = self.strip_sampler(hidden.len()).against_region(&hidden, region, expect);
        let (condensing, condensed) = from.through(condensing.beside(&chosen, &passed));
        if from.form == Form::Compressed || !self.policy.pivots_among(condensed.sites.len()) {
            return (condensing, condensed);
        }
        from.after(condensing.followed_by(&pivot(&condensed).0))
    }

    /// A site of the box `rect` faces a region if no other side of the box is nearer.
    fn faces(&self, sites: &[Site], rect: Rect, region: &[Rect]) -> Vec<bool> {
        let metric = self.sampler.metric;
        let faces = |&Site { at, .. }: &Site| {
            let reach = metric.depth(&rect, at) * (1.0 + 1e-9);
            region.iter().any(|other| metric.squared_distance(other, at).sqrt() <= reach)
        };
        sites.iter().map(faces).collect()
    }

    fn strip_sampler(&self, points: usize) -> Sampler<'a, T> {
        Sampler { threshold: along_strip(self.sampler.threshold, points), ..self.sampler.clone() }
    }
}
