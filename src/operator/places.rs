//! Where each value of a kernel lies in its table.
//!
//! The table has a block for each offset of the target from the source, x fastest. The *place* of a value counts from
//! the block of the offset zero. It is linear, so it is the place of its target less that of its source.

use tree::Grid;

#[derive(Clone, Copy)]
pub struct Places {
    /// The grid's `[nx, ny]`.
    pub size: [usize; 2],
    pub components: usize,
    /// Whether only the places from zero on are kept, since a scalar kernel is symmetric.
    pub is_half: bool,
    /// The values at the places before zero.
    before: usize,
}

impl Places {
    pub fn new(grid: &Grid, symmetric: bool) -> Self {
        let Grid { size, components, .. } = *grid;
        let before = (2 * size[0] - 1) * (2 * size[1] - 1) / 2 * components * components;
        Self { size, components, is_half: symmetric && components == 1, before }
    }

    /// The values for each offset.
    pub fn block(&self) -> usize {
        self.components * self.components
    }

    /// How many values the table holds.
    pub fn count(&self) -> usize {
        self.block() + self.before * if self.is_half { 1 } else { 2 }
    }

    /// The place of the block for an `offset`.
    #[inline]
    pub fn of(&self, offset: [isize; 2]) -> isize {
        (offset[0] + offset[1] * (2 * self.size[0] as isize - 1)) * self.block() as isize
    }

    /// That of a `component` of the target `at` a point.
    pub fn of_target(&self, at: [isize; 2], component: usize) -> isize {
        self.of(at) + component as isize
    }

    pub fn of_source(&self, at: [isize; 2], component: usize) -> isize {
        self.of(at) - (self.components * component) as isize
    }

    /// Where the value at a `place` lies among all.
    #[inline]
    pub fn index(&self, place: isize) -> usize {
        if self.is_half { place.unsigned_abs() } else { self.before.wrapping_add_signed(place) }
    }

    /// The offset whose block holds that `place`.
    pub fn offset(&self, place: isize) -> [isize; 2] {
        let (reach, width) = (self.size[0] as isize - 1, 2 * self.size[0] as isize - 1);
        let number = place.div_euclid(self.block() as isize) + reach;
        [number.rem_euclid(width) - reach, number.div_euclid(width)]
    }

    /// The offsets of all blocks, from the one that holds this `index` on.
    pub fn offsets_from(&self, index: usize) -> impl Iterator<Item = [isize; 2]> + use<> {
        let last = self.size[0] as isize - 1;
        let first = self.offset(index as isize - self.index(0) as isize);
        std::iter::successors(Some(first), move |&[x, y]| {
            Some(if x == last { [-x, y + 1] } else { [x + 1, y] })
        })
    }
}
