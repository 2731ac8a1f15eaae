//! Sorting boxes into classes. Boxes of one kind with the same coefficients are factored once.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hasher};

use dense::Scalar;
use factor::recursion::Link;
use operator::Coefficients;
use tree::Boxes;

/// A class of boxes that have the same factor.
pub struct Class {
    pub link: Link,
    /// The first unknown of one such box.
    pub corner: usize,
    /// How often it is a half of another class.
    pub uses: usize,
}

/// The classes, each after those of its halves.
#[inline(never)]
pub fn classify<T: Scalar>(boxes: &Boxes, coefficients: &Coefficients<T>) -> Vec<Class> {
    let mut sorter = Sorter { boxes, coefficients, classes: vec![], known: HashMap::new() };
    if let Some(root) = boxes.kinds.len().checked_sub(1) {
        sorter.class(root, 0);
    }
    sorter.classes
}

pub fn leaf_coefficients<T: Scalar>(
    boxes: &Boxes,
    all: &Coefficients<T>,
    kind: usize,
    corner: usize,
) -> Coefficients<T> {
    all.gathered(&boxes.unknowns(&boxes.kinds[kind], corner).collect::<Vec<_>>())
}

struct Sorter<'a, T> {
    boxes: &'a Boxes,
    coefficients: &'a Coefficients<T>,
    classes: Vec<Class>,
    known: HashMap<(usize, [usize; 2]), usize>,
}

impl<T: Scalar> Sorter<'_, T> {
    fn class(&mut self, kind: usize, corner: usize) -> usize {
        let (boxes, coefficients) = (self.boxes, self.coefficients);
        let (constant, split) = (coefficients.are_constant(), &boxes.kinds[kind].split);
        if let (true, Some(&class)) = (constant, self.known.get(&(kind, [0; 2]))) {
            return class;
        }
        let values = |corner| leaf_coefficients(boxes, coefficients, kind, corner);
        let key = match split {
            Some(split) => [
                self.class(split.halves[0], corner),
                self.class(split.halves[1], corner + boxes.shift(split)),
            ],
            None => {
                let mut hasher = DefaultHasher::new();
                values(corner).all().iter().for_each(|each| hasher.write(bytemuck::cast_slice(&each.values)));
                [hasher.finish() as usize, 0]
            }
        };
        let (halves, key) =
            (if split.is_some() { key } else { [0; 2] }, (kind, if constant { [0; 2] } else { key }));
        match self.known.get(&key) {
            Some(&class) if split.is_some() || values(self.classes[class].corner) == values(corner) => class,
            _ => {
                split.iter().flat_map(|_| halves).for_each(|half| self.classes[half].uses += 1);
                self.classes.push(Class { link: Link { kind, halves }, corner, uses: 0 });
                self.known.insert(key, self.classes.len() - 1);
                self.classes.len() - 1
            }
        }
    }
}
