//! The way from a call's sources to its receivers on one grid.
//!
//! The operator is symmetric, but for the sign of a period's phase. So the solves may start from whichever side has fewer
//! independent waves. That side are the *senders*, and the other the *listeners*.

use grid::Way;
use medium::contrast::Subject;
use runtime::Job;
use runtime::error::Result;

use super::basis::Basis;
use super::level::Level;
use super::ports::Ports;
use super::terminals::Terminal;

/// The error in a wave that is replaced by a combination of others, over the tolerance of a solve.
pub const MIXING: f64 = 0.02;

pub struct Route {
    /// Those of the sources, and those of the receivers.
    pub terminals: [Vec<Terminal>; 2],
    /// Forward if the sources send.
    pub way: Way,
    /// That of the senders, and the terminals that it has chosen.
    pub basis: Basis,
    pub chosen: Vec<Terminal>,
}

impl Route {
    /// It goes the cheaper way, unless it is given one.
    pub fn new(
        job: &Job,
        subject: &Subject,
        level: &Level,
        ports: [&Ports; 2],
        way: Option<Way>,
        tolerance: f64,
    ) -> Result<Self> {
        let [sources, receivers] = ports.map(|ports| level.connect(job, subject, &ports.waves));
        let terminals = [sources?, receivers?];
        let basis_of = |side: usize| Basis::new(job, subject, level, &terminals[side], MIXING * tolerance);
        let forward = (way != Some(Way::Reversed)).then(|| basis_of(0)).transpose()?;
        let (way, basis) = match forward {
            Some(basis) if way.is_some() || basis.chosen.len() <= terminals[1].len() => (Way::Forward, basis),
            _ => (Way::Reversed, basis_of(1)?),
        };
        let chosen = basis.select(&terminals[usize::from(way == Way::Reversed)]);
        Ok(Self { terminals, way, basis, chosen })
    }

    /// Turns something of the source and the receiver into that of the sender and the listener, or back.
    pub fn ordered<T>(&self, [first, second]: [T; 2]) -> [T; 2] {
        if self.way == Way::Forward { [first, second] } else { [second, first] }
    }

    pub fn listeners(&self) -> &[Terminal] {
        self.ordered(self.terminals.each_ref())[1]
    }
}
