//! Rectangles with the same shape and the same entries make up a class, which is eliminated and kept only once.
//!
//! Most media have large uniform parts, and an absorber is the same all along its side. Only the rectangles that an
//! interface crosses then have classes of their own.

use std::collections::HashMap;

use dense::parallel;
use medium::lattice::Node;

use super::shapes::{Shape, Shapes, shifted};
use crate::compact::NinePoint;

/// An odd number with no pattern in its bits.
const STIRRING: u128 = 0x9e37_79b9_7f4a_7c15;

pub struct Class {
    pub shape: usize,
    /// That of its first rectangle.
    pub corner: Node,
    /// The classes of its halves, if it has any.
    pub halves: [usize; 2],
    /// The place of its block among the factor's numbers.
    pub start: usize,
    /// The halves of other classes that belong to it.
    pub uses: usize,
}

pub struct Classes {
    pub shapes: Shapes,
    /// In the order of elimination, so the last is that of the whole grid.
    pub all: Vec<Class>,
    /// Those in all blocks.
    pub numbers: usize,
    /// Whether sharing has saved over a quarter of them.
    pub is_repetitive: bool,
}

/// What tells the rectangles of a matrix apart.
struct Sorter<'a> {
    shapes: &'a Shapes,
    /// For each node, a digest of its entries and its scale.
    digests: Vec<u64>,
    width: usize,
    /// The number of the class for each shape and digest.
    known: HashMap<(usize, u64), usize>,
    all: Vec<Class>,
    numbers: usize,
    /// Those that all rectangles would have by themselves.
    unshared: usize,
}

impl Classes {
    /// The memory for each node while they are found, if no two rectangles are alike.
    pub const BYTES_PER_NODE: usize = 32;

    /// For a `matrix` whose rows and columns have these `scales`.
    pub fn new(matrix: &NinePoint, scales: &[f64]) -> Self {
        let [nx, ny] = matrix.size;
        let is_periodic = matrix.phase.is_some();
        let shapes = Shapes::new(matrix.size, is_periodic);
        let mut digests: Vec<u64> = dense::zeros(nx * ny);
        parallel::map(digests.chunks_mut(nx).zip(scales.chunks(nx)).enumerate(), |(y, (digests, scales))| {
            for ((digest, scale), entries) in digests.iter_mut().zip(scales).zip(matrix.row(y)) {
                let words: &[u64] = bytemuck::cast_slice(entries);
                *digest = words.iter().fold(stir(1, scale.to_bits()), |digest, &word| stir(digest, word));
            }
        });
        let mut sorter = Sorter {
            shapes: &shapes,
            digests,
            width: nx,
            known: HashMap::new(),
            all: vec![],
            numbers: 0,
            unshared: 0,
        };
        sorter.sort(shapes.0.len() - 1, [isize::from(is_periodic), 0]);
        let Sorter { mut all, numbers, unshared, .. } = sorter;
        all.shrink_to_fit();
        Self { shapes, all, numbers, is_repetitive: 4 * numbers < 3 * unshared }
    }

    pub fn root(&self) -> usize {
        self.all.len() - 1
    }

    #[inline]
    pub fn shape(&self, class: usize) -> &Shape {
        &self.shapes.0[self.all[class].shape]
    }

    /// The numbers of the classes that are used more than once.
    pub fn shared(&self) -> impl Iterator<Item = usize> {
        (0..self.all.len()).filter(|&class| self.all[class].uses > 1)
    }
}

impl Sorter<'_> {
    /// Returns the class of the rectangle with that `shape` at that `corner`.
    fn sort(&mut self, shape: usize, corner: Node) -> usize {
        let Shape { front, line, halves: parts, .. } = &self.shapes.0[shape];
        let mut halves = [0; 2];
        for (class, half) in halves.iter_mut().zip(parts.iter().flatten()) {
            *class = self.sort(half.shape, shifted(half.corner, corner));
        }
        let digest = front.iter().fold(stir(stir(1, halves[0] as u64), halves[1] as u64), |digest, &node| {
            let [x, y] = shifted(node, corner);
            stir(digest, self.digests[x as usize + self.width * y as usize])
        });
        self.unshared += line * front.len();
        let class = *self.known.entry((shape, digest)).or_insert(self.all.len());
        if class == self.all.len() {
            halves.iter().filter(|_| parts.is_some()).for_each(|&half| self.all[half].uses += 1);
            self.all.push(Class { shape, corner, halves, start: self.numbers, uses: 0 });
            self.numbers += line * front.len();
        }
        class
    }
}

/// Takes one more word into a digest. Two lists that share a digest by chance would only slow the iteration.
#[inline]
fn stir(digest: u64, word: u64) -> u64 {
    let product = u128::from(digest.wrapping_add(STIRRING as u64) ^ word) * STIRRING;
    product as u64 ^ (product >> 64) as u64
}
