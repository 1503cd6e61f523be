use rayon::prelude::*;

use super::extremes::Ranges;
use super::partition::{Side, partition};
use super::protocol::{Bag, Command, Route, within_budget, wrong_answer};
use crate::base::{Control, Result, RowHasher, cutoff, set_bits};
use crate::features::{RowSource, Run};
use crate::gram::{Basis, HuberWeights};

/// The most rows that are drawn from at a time.
const DRAW_ROWS: usize = 16_384;

pub(super) struct NodeRows {
    pub tree: usize,
    chunk_rows: usize,
    pub chunks: Vec<Vec<u32>>,
    pub ranges: Option<Ranges>,
}

impl NodeRows {
    /// Joins neighbouring chunks that have shrunk.
    fn new(tree: usize, chunk_rows: usize, parts: impl IntoIterator<Item = Vec<u32>>) -> Self {
        let mut chunks: Vec<Vec<u32>> = vec![];
        for part in parts.into_iter().filter(|part| !part.is_empty()) {
            match chunks.last_mut() {
                Some(last) if last.len() + part.len() <= chunk_rows / 2 => last.extend(part),
                _ if part.len() > chunk_rows => {
                    chunks.extend(part.chunks(chunk_rows).map(<[_]>::to_vec))
                }
                _ => chunks.push(part),
            }
        }
        Self { tree, chunk_rows, chunks, ranges: None }
    }

    pub fn len(&self) -> usize {
        self.chunks.iter().map(Vec::len).sum()
    }
}

/// The rows of each open node: four bytes for each row of each tree being grown.
#[derive(Default)]
pub struct Frontier {
    pub(super) nodes: Vec<NodeRows>,
    pub(super) bases: Vec<Option<Basis>>,
    pub(super) weights: Option<HuberWeights>,
}

impl Frontier {
    pub fn apply(
        &mut self,
        command: Command,
        input: &dyn RowSource,
        control: &Control,
    ) -> Result<()> {
        match command {
            Command::Plant(bags) => {
                self.nodes.clear();
                self.bases = vec![None; bags.len()];
                self.nodes = plant(&bags, input, control)?;
            }
            Command::Rebase(bases) => self.bases = bases,
            Command::Reweigh(weights) => self.weights = weights,
            Command::Descend(routes) => {
                let mut parents: Vec<_> = self.nodes.drain(..).map(Some).collect();
                let routed: Vec<(NodeRows, Route)> = (routes.into_iter())
                    .map(|route| Some((parents.get_mut(route.node)?.take()?, route)))
                    .collect::<Option<_>>()
                    .ok_or_else(wrong_answer)?;
                drop(parents);
                let children: Vec<Vec<NodeRows>> = (routed.into_par_iter())
                    .map(|(parent, route)| descend(parent, &route, input, control))
                    .collect::<Result<_>>()?;
                self.nodes = children.into_iter().flatten().collect();
            }
        }
        Ok(())
    }
}

fn plant(bags: &[Bag], input: &dyn RowSource, control: &Control) -> Result<Vec<NodeRows>> {
    let pieces: Vec<Run> = (input.runs().iter())
        .flat_map(|run| {
            run.rows.clone().step_by(DRAW_ROWS).map(|start| Run {
                series: run.series,
                rows: start..run.rows.end.min(start.saturating_add(DRAW_ROWS as u32)),
            })
        })
        .collect();
    let groups = within_budget(&pieces, DRAW_ROWS, |run| run.rows.len());
    (bags.par_iter().enumerate())
        .map(|(tree, bag)| {
            let chunks: Vec<Vec<u32>> = (groups.par_iter())
                .map(|group| control.check().map(|()| draw(&pieces[group.clone()], bag, input)))
                .collect::<Result<_>>()?;
            Ok(NodeRows::new(tree, bag.chunk_rows.max(1), chunks))
        })
        .collect()
}

pub(super) fn draw(runs: &[Run], bag: &Bag, input: &dyn RowSource) -> Vec<u32> {
    let mut rows = Vec::with_capacity(runs.iter().map(|run| run.rows.len()).sum());
    let highest = cutoff(bag.fraction);
    for run in runs {
        if bag.fraction >= 1.0 {
            rows.extend(run.rows.clone());
            continue;
        }
        let hasher = RowHasher::new(bag.seed, input.panel().keys[run.series]);
        let origin = input.panel().span(run.series).start as u32;
        // A mask first and the rows after, since a branch for each row would often guess wrong.
        for first in run.rows.clone().step_by(64) {
            let batch = first..run.rows.end.min(first.saturating_add(64));
            let is_drawn = |row: u32| hasher.at((row - origin) as usize) <= highest;
            let mask = batch.rev().fold(0, |mask, row| mask << 1 | u64::from(is_drawn(row)));
            rows.extend(set_bits(mask).map(|bit| first + bit));
        }
    }
    rows.shrink_to_fit();
    rows
}

fn descend(
    parent: NodeRows,
    route: &Route,
    input: &dyn RowSource,
    control: &Control,
) -> Result<Vec<NodeRows>> {
    let (lefts, rights): (Vec<Side>, Vec<Side>) = (parent.chunks.into_par_iter())
        .map(|chunk| {
            control
                .check()
                .map(|()| <(Side, Side)>::from(partition(&chunk, route, input, control.isa)))
        })
        .collect::<Result<_>>()?;
    let child = |mut parts: Vec<Side>| {
        let ranges =
            parts.iter_mut().filter_map(|part| part.ranges.take()).reduce(|mut all, more| {
                all.merge(&more);
                all
            });
        NodeRows {
            ranges,
            ..NodeRows::new(parent.tree, parent.chunk_rows, parts.into_iter().map(|part| part.rows))
        }
    };
    let sides = [lefts, rights].into_iter().zip(route.open);
    Ok(sides.filter_map(|(parts, open)| open.then(|| child(parts))).collect())
}
