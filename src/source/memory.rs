use rayon::prelude::*;

use super::extremes::Extremes;
use super::frontier::Frontier;
use super::protocol::{About, Answer, Command, Query, Source, within_budget, wrong_answer};
use super::sampling::Sample;
use crate::base::{Control, Result};
use crate::features::{Reader, RowSource};
use crate::gram::{Adjustment, bin_sums};

/// Bytes of answers in flight at once.
const WAVE_BYTES: usize = 128 << 20;
/// Bytes of partial answers to one query.
const PARTIAL_BYTES: usize = 16 << 20;
/// Rows of all the trees grown side by side. Small trees need company to fill the cores; large
/// ones fill them alone, and would only add to the memory.
const ROWS_AT_ONCE: usize = 2 << 20;

/// Answers from rows in this process, on all of the current thread pool.
pub struct MemorySource<'a> {
    pub input: &'a dyn RowSource,
    pub frontier: &'a mut Frontier,
    pub control: &'a Control,
}

impl MemorySource<'_> {
    fn answer(&self, query: &Query) -> Result<Answer> {
        let (input, frontier, control) = (self.input, &*self.frontier, self.control);
        control.check()?;
        let node = frontier.nodes.get(query.node).ok_or_else(wrong_answer)?;
        let in_parts = |answer: &(dyn Fn(&[Vec<u32>]) -> Result<Answer> + Sync)| {
            let most_parts = (PARTIAL_BYTES / query.about.answer_bytes(input.width())).max(2);
            let per_part = node.chunks.len().div_ceil(most_parts).max(2);
            let parts: Vec<Answer> =
                node.chunks.par_chunks(per_part).map(answer).collect::<Result<_>>()?;
            // Merged in order, so that the thread count cannot change the rounding.
            let mut parts = parts.into_iter();
            parts.next().map_or_else(|| answer(&[]), |first| parts.try_fold(first, Answer::merge))
        };
        match &query.about {
            About::Count => Ok(Answer::Count(match input.panel().weights {
                Some(weights) if weights.are_repeats => {
                    node.chunks.iter().flatten().map(|&row| weights.repeats(row)).sum()
                }
                _ => node.len() as u64,
            })),
            About::Sample { size } => Ok(Answer::Sample(Sample::draw(input, &node.chunks, *size))),
            About::Ranges => match &node.ranges {
                Some(known) => Ok(Answer::Ranges(known.clone())),
                None => in_parts(&|chunks| {
                    let mut reader = Reader::new(input, usize::MAX, true);
                    let mut extremes = Extremes::new(input.width());
                    for chunk in chunks {
                        control.check()?;
                        extremes.add(control.isa, &mut reader, chunk);
                    }
                    Ok(Answer::Ranges(extremes.ranges(&reader)))
                }),
            },
            About::Sums(grid) => {
                let basis = frontier.bases.get(node.tree).and_then(Option::as_ref);
                let adjustment = Adjustment { basis, weights: frontier.weights.as_ref() };
                in_parts(&|chunks| {
                    bin_sums(input, chunks, grid, adjustment, control).map(Answer::Sums)
                })
            }
        }
    }
}

impl Source for MemorySource<'_> {
    fn apply(&mut self, command: Command) -> Result<()> {
        self.frontier.apply(command, self.input, self.control)
    }

    fn ask<T: Send>(
        &mut self,
        queries: &[Query],
        digest: impl Fn(usize, Answer) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let mut digests = Vec::with_capacity(queries.len());
        let weigh = |query: &Query| query.about.answer_bytes(self.input.width());
        for wave in within_budget(queries, WAVE_BYTES, weigh) {
            // One query a task, since their costs differ by orders of magnitude.
            let wave: Vec<T> = (wave.into_par_iter().with_max_len(1))
                .map(|at| digest(at, self.answer(&queries[at])?))
                .collect::<Result<_>>()?;
            digests.extend(wave);
        }
        Ok(digests)
    }

    fn trees_at_once(&self) -> usize {
        (ROWS_AT_ONCE / self.input.n_rows().max(1)).clamp(1, 16)
    }
}
