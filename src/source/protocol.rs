//! What the grower tells a source and asks of it.

use serde::{Deserialize, Serialize};

use super::extremes::Ranges;
use super::sampling::Sample;
use crate::base::{Error, Result};
use crate::gram::{Basis, BinSums, Cuts, HuberWeights, n_bins, triangle};

/// The rows that one tree sees: about `fraction` of them, picked by hash.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Bag {
    pub seed: u64,
    pub fraction: f64,
    /// The most rows in a chunk, which is the unit of parallel work. Chunks depend on the data
    /// alone, so sums are grouped alike on any number of threads.
    pub chunk_rows: usize,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub enum Command {
    /// Starts a frontier with one root for each bag.
    Plant(Vec<Bag>),
    /// Sets the basis that each of those trees is summed in.
    Rebase(Vec<Option<Basis>>),
    /// Sets the weights of the rows, for every tree from now on.
    Reweigh(Option<HuberWeights>),
    /// Replaces the frontier by these nodes' open children.
    Descend(Vec<Route>),
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Route {
    pub node: usize,
    pub feature: usize,
    pub threshold: f64,
    /// Whether the left and the right child stay open.
    pub open: [bool; 2],
    /// Whether their ranges will be asked for, which are cheapest to take on the way down.
    pub with_ranges: bool,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Query {
    pub node: usize,
    pub about: About,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub enum About {
    Count,
    Ranges,
    Sample { size: usize },
    Sums(Vec<Cuts>),
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub enum Answer {
    Count(u64),
    Ranges(Ranges),
    Sample(Sample),
    Sums(BinSums),
}

pub trait Source {
    fn apply(&mut self, command: Command) -> Result<()>;

    /// Answers the queries, handing each answer to `digest` with its query's index. Answers are
    /// large and digests small, so only a few answers exist at a time.
    fn ask<T: Send>(
        &mut self,
        queries: &[Query],
        digest: impl Fn(usize, Answer) -> Result<T> + Sync,
    ) -> Result<Vec<T>>;

    /// How many trees to grow side by side. It never changes the trees.
    fn trees_at_once(&self) -> usize;
}

pub fn wrong_answer() -> Error {
    Error::BadMessage("an answer does not fit its question".into())
}

impl Answer {
    pub fn merge(mut self, other: Self) -> Result<Self> {
        match (&mut self, other) {
            (Self::Count(count), Self::Count(other)) => *count += other,
            (Self::Ranges(ranges), Self::Ranges(other)) => ranges.merge(&other),
            (Self::Sample(sample), Self::Sample(other)) => sample.merge(&other),
            (Self::Sums(sums), Self::Sums(other)) => sums.merge(&other),
            _ => return Err(wrong_answer()),
        }
        Ok(self)
    }
}

impl About {
    /// An upper bound on the answer's size, for rows of this width.
    pub fn answer_bytes(&self, width: usize) -> usize {
        8 * match self {
            Self::Count => 1,
            Self::Ranges => 2 * width,
            Self::Sample { size } => size * (width + 1),
            Self::Sums(grid) => n_bins(grid) * (triangle(width) + 1),
        }
    }
}

/// Cuts `items` into consecutive ranges that weigh at most `budget`, or hold a single item.
pub fn within_budget<T>(
    items: &[T],
    budget: usize,
    weigh: impl Fn(&T) -> usize,
) -> Vec<std::ops::Range<usize>> {
    let mut ranges: Vec<std::ops::Range<usize>> = vec![];
    let mut used = 0;
    for (at, item) in items.iter().enumerate() {
        let weight = weigh(item);
        match ranges.last_mut() {
            Some(last) if used + weight <= budget => last.end += 1,
            _ => {
                ranges.push(at..at + 1);
                used = 0;
            }
        }
        used += weight;
    }
    ranges
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_keep_to_the_budget_unless_one_item_is_over_it() {
        assert_eq!(within_budget(&[2, 2, 9, 1, 3, 1], 4, |&item| item), [0..2, 2..3, 3..5, 5..6]);
    }

    #[test]
    fn answers_of_different_kinds_do_not_merge() {
        assert!(matches!(Answer::Count(2).merge(Answer::Count(3)), Ok(Answer::Count(5))));
        assert!(Answer::Count(2).merge(Answer::Sums(BinSums::zeros(1, 1))).is_err());
    }
}
