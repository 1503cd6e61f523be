//! Grows trees a level at a time, from a source's sums.

use rayon::prelude::*;

use super::conditioning::choose_basis;
use super::grid::Grid;
use super::plan::{Growth, TreePlan};
use super::split::{Candidate, best_split, later_wins};
use crate::base::{Control, Error, Evidence, Node, NodeKind, Panel, Result, Tree};
use crate::features::{Derived, Design, Regressors, RowSource, Windows};
use crate::gram::{Basis, Cuts, Fit, HuberWeights, Sums, triangle};
use crate::source::{
    About, Answer, Bag, Command, Frontier, MemorySource, Query, Route, Sample, Source, StoredRows,
    within_budget, wrong_answer,
};

/// A fit is exact when its error is this share of the target's sum of squares: rounding.
const EXACT: f64 = 1e-13;
/// The most bytes of sums in one answer. A wide node asks about a few regressors at a time.
const ANSWER_BYTES: usize = 24 << 20;

/// Grows trees on a panel in memory.
pub fn fit(
    panel: &Panel,
    design: &Design,
    growth: &Growth,
    control: &Control,
) -> Result<Vec<Tree>> {
    let derived = Derived::new(panel, design, control)?;
    fit_rows(&Windows::new(panel, &derived), &design.regressors(), growth, control)
}

/// Grows trees on any rows in memory.
pub fn fit_rows(
    input: &dyn RowSource,
    design: &Regressors,
    growth: &Growth,
    control: &Control,
) -> Result<Vec<Tree>> {
    let bags: Vec<Bag> = growth.trees.iter().map(|plan| plan.bag).collect();
    let stored = if input.is_costly() { StoredRows::new(input, &bags, control)? } else { None };
    let input = stored.as_ref().map_or(input, |stored| stored);
    let mut source = MemorySource { input, frontier: &mut Frontier::default(), control };
    grow(&mut source, design, growth, control)
}

/// Grows trees on any source.
pub fn grow(
    source: &mut impl Source,
    design: &Regressors,
    growth: &Growth,
    control: &Control,
) -> Result<Vec<Tree>> {
    growth.check(design.is_indicator.len())?;
    control.set_progress(0.0);
    let mut trees = vec![];
    let mut sample = None;
    let mut last_basis: Option<(&[usize], Option<Basis>)> = None;
    let mut n_done = 0;
    for plans in growth.warmups.chunks(1).chain(growth.trees.chunks(source.trees_at_once())) {
        let counts = plant(source, plans)?;
        let sample = match &mut sample {
            Some(sample) => sample,
            empty => empty.insert(root_sample(source, design)?),
        };
        let mut bases = vec![];
        for (root, plan) in plans.iter().enumerate() {
            let basis = match last_basis.take() {
                Some((features, basis)) if features == plan.features => basis,
                _ => {
                    let (redundant, gram) = (design.redundant, || gram_of(source, root));
                    choose_basis(sample, &plan.features, redundant, gram, control)?
                }
            };
            bases.push(basis.clone());
            last_basis = Some((&plan.features, basis));
        }
        source.apply(Command::Rebase(bases.clone()))?;
        let grower = Grower { design, growth, plans, bases, control };
        let mut grown = grower.run(source, &counts, n_done)?;
        if n_done < growth.warmups.len() {
            let weights =
                grown.pop().and_then(|warmup| HuberWeights::new(warmup, growth.tolerance));
            source.apply(Command::Reweigh(weights))?;
        }
        trees.extend(grown);
        n_done += plans.len();
    }
    Ok(trees)
}

/// Starts the trees, and returns their row counts.
fn plant(source: &mut impl Source, plans: &[TreePlan]) -> Result<Vec<u64>> {
    let queries: Vec<Query> =
        (0..plans.len()).map(|node| Query { node, about: About::Count }).collect();
    let mut bags: Vec<Bag> = plans.iter().map(|plan| plan.bag).collect();
    loop {
        source.apply(Command::Plant(bags.clone()))?;
        let counts = source.ask(&queries, |_, answer| match answer {
            Answer::Count(count) => Ok(count),
            _ => Err(wrong_answer()),
        })?;
        // A bag too small to determine one fit is of no use, so that tree takes every row.
        let mut enlarged = false;
        for ((bag, plan), &count) in bags.iter_mut().zip(plans).zip(&counts) {
            if bag.fraction < 1.0 && count <= plan.features.len() as u64 {
                (bag.fraction, enlarged) = (1.0, true);
            }
        }
        if !enlarged {
            return if counts.contains(&0) { Err(Error::NoRows) } else { Ok(counts) };
        }
    }
}

fn root_sample(source: &mut impl Source, design: &Regressors) -> Result<Sample> {
    let size = (4 * design.is_indicator.len()).max(512);
    let mut samples = source.ask(
        &[Query { node: 0, about: About::Sample { size } }],
        |_, answer| match answer {
            Answer::Sample(sample) => Ok(sample),
            _ => Err(wrong_answer()),
        },
    )?;
    samples.pop().ok_or_else(wrong_answer)
}

fn gram_of(source: &mut impl Source, node: usize) -> Result<Vec<f64>> {
    let query = Query { node, about: About::Sums(vec![]) };
    let mut grams = source.ask(&[query], |_, answer| match answer {
        Answer::Sums(sums) => Ok(sums.grams),
        _ => Err(wrong_answer()),
    })?;
    grams.pop().ok_or_else(wrong_answer)
}

/// A node of the frontier.
struct Open {
    tree: usize,
    at: usize,
    n_rows: u64,
    /// None for a root, whose sums come with its first search.
    fitted: Option<Fitted>,
}

/// A node's fit, as if it were a leaf.
struct Fitted {
    node: Node,
    is_exact: bool,
    /// The sums that its coefficients solve, with its ancestors' share. Only kept for shrinkage.
    leaning: Sums,
}

/// What one search of a node found.
struct Search {
    total: Option<Sums>,
    best: Option<Candidate>,
}

/// What becomes of an open node.
struct Verdict {
    node: Node,
    split: Option<(Candidate, Evidence, [Fitted; 2])>,
}

struct Grower<'a> {
    design: &'a Regressors,
    growth: &'a Growth,
    plans: &'a [TreePlan],
    bases: Vec<Option<Basis>>,
    control: &'a Control,
}

impl Grower<'_> {
    fn run(&self, source: &mut impl Source, counts: &[u64], n_done: usize) -> Result<Vec<Tree>> {
        let mut trees: Vec<Vec<Option<Node>>> = vec![vec![None]; counts.len()];
        let mut frontier: Vec<Open> = (counts.iter().enumerate())
            .map(|(tree, &n_rows)| Open { tree, at: 0, n_rows, fitted: None })
            .collect();
        let mut depth = 0;
        while !frontier.is_empty() {
            let grids = self.grids(source, &frontier, depth)?;
            let searches = self.search(source, &frontier, grids)?;
            let verdicts: Vec<Verdict> = (frontier.par_iter_mut().zip(searches))
                .map(|(open, search)| self.judge(open, search, depth))
                .collect::<Result<_>>()?;
            depth += 1;

            let (mut next, mut routes) = (vec![], vec![]);
            for (index, (open, Verdict { mut node, split })) in
                frontier.iter().zip(verdicts).enumerate()
            {
                let (tree, nodes) = (open.tree, &mut trees[open.tree]);
                if let Some((Candidate { feature, threshold, .. }, evidence, children)) = split {
                    node.kind = NodeKind::Split { feature, threshold, left: nodes.len(), evidence };
                    let open = children.map(|child| {
                        let (at, n_rows) = (nodes.len(), child.node.n_rows);
                        let is_open = !child.is_exact && self.plans[tree].has_room(n_rows, depth);
                        if is_open {
                            nodes.push(None);
                            next.push(Open { tree, at, n_rows, fitted: Some(child) });
                        } else {
                            nodes.push(Some(child.node));
                        }
                        is_open
                    });
                    if open.contains(&true) {
                        let with_ranges = matches!(self.growth.grid, Grid::Range { .. });
                        routes.push(Route { node: index, feature, threshold, open, with_ranges });
                    }
                }
                nodes[open.at] = Some(node);
            }
            source.apply(Command::Descend(routes))?;
            frontier = next;
            let still_open: f64 =
                frontier.iter().map(|open| open.n_rows as f64 / counts[open.tree] as f64).sum();
            let finished = (n_done + counts.len()) as f64 - still_open;
            self.control.set_progress(
                finished / (self.growth.warmups.len() + self.growth.trees.len()) as f64,
            );
        }
        (trees.into_iter())
            .map(|nodes| {
                Tree::new(nodes.into_iter().flatten().collect(), self.design.is_indicator.len())
            })
            .collect()
    }

    /// Each open node's thresholds. A root with no room to split gets none.
    fn grids(
        &self,
        source: &mut impl Source,
        frontier: &[Open],
        depth: u32,
    ) -> Result<Vec<Vec<Cuts>>> {
        let (about, count) = match self.growth.grid {
            Grid::Range { n_thresholds } => (About::Ranges, n_thresholds),
            Grid::Quantile { n_thresholds, sample_size } => {
                (About::Sample { size: sample_size }, n_thresholds)
            }
        };
        let queries: Vec<Query> = (frontier.iter().enumerate())
            .filter(|(_, open)| self.plans[open.tree].has_room(open.n_rows, depth))
            .map(|(node, _)| Query { node, about: about.clone() })
            .collect();
        let found = source.ask(&queries, |at, answer| {
            let mut grid = vec![];
            for &feature in &self.plans[frontier[queries[at].node].tree].split_features {
                let is_indicator = self.design.is_indicator[feature];
                grid.push(match &answer {
                    Answer::Ranges(ranges) => {
                        Cuts::over_range(feature, is_indicator, ranges, count)
                    }
                    Answer::Sample(sample) => {
                        Cuts::at_quantiles(feature, is_indicator, sample, count)
                    }
                    _ => return Err(wrong_answer()),
                });
            }
            grid.retain(|cuts| !cuts.thresholds.is_empty());
            Ok(grid)
        })?;
        let mut grids = vec![vec![]; frontier.len()];
        for (query, grid) in queries.iter().zip(found) {
            grids[query.node] = grid;
        }
        Ok(grids)
    }

    fn search(
        &self,
        source: &mut impl Source,
        frontier: &[Open],
        grids: Vec<Vec<Cuts>>,
    ) -> Result<Vec<Search>> {
        let bytes_per_bin = 8 * triangle(self.design.is_indicator.len() + 1);
        let mut queries = vec![];
        for (node, grid) in grids.into_iter().enumerate() {
            if grid.is_empty() && frontier[node].fitted.is_none() {
                queries.push(Query { node, about: About::Sums(vec![]) });
            }
            for group in within_budget(&grid, ANSWER_BYTES, |cuts| cuts.n_bins() * bytes_per_bin) {
                queries.push(Query { node, about: About::Sums(grid[group].to_vec()) });
            }
        }
        let found = source.ask(&queries, |at, answer| {
            let (About::Sums(grid), Answer::Sums(sums)) = (&queries[at].about, answer) else {
                return Err(wrong_answer());
            };
            let open = &frontier[queries[at].node];
            Ok(Search {
                total: open
                    .fitted
                    .is_none()
                    .then(|| sums.total(0..grid.first().map_or(1, Cuts::n_bins))),
                best: best_split(
                    &sums,
                    grid,
                    self.plans[open.tree].min_samples_leaf,
                    self.control,
                )?,
            })
        })?;
        let mut searches: Vec<Search> =
            frontier.iter().map(|_| Search { total: None, best: None }).collect();
        for (query, Search { total, best }) in queries.iter().zip(found) {
            let search = &mut searches[query.node];
            search.total = search.total.take().or(total);
            search.best = match (search.best.take(), best) {
                (Some(earlier), Some(later)) if !later_wins(earlier.sse, later.sse) => {
                    Some(earlier)
                }
                (earlier, later) => later.or(earlier),
            };
        }
        Ok(searches)
    }

    fn judge(&self, open: &mut Open, search: Search, depth: u32) -> Result<Verdict> {
        self.control.check()?;
        let root = || search.total.map(|total| self.fit_node(open.tree, &total, None));
        let parent = open.fitted.take().or_else(root).ok_or_else(wrong_answer)?;
        let split = search.best.filter(|_| !parent.is_exact).and_then(|best| {
            let evidence =
                self.plans[open.tree].accept(open.n_rows, depth, parent.node.sse, best.sse)?;
            let children =
                best.sides.each_ref().map(|side| self.fit_node(open.tree, side, Some(&parent)));
            Some((best, evidence, children))
        });
        Ok(Verdict { node: parent.node, split })
    }

    fn fit_node(&self, tree: usize, sums: &Sums, parent: Option<&Fitted>) -> Fitted {
        let (basis, shrinkage) = (self.bases[tree].as_ref(), self.growth.shrinkage);
        let width = self.plans[tree].features.len() + 1;
        let mut fit = Fit::new(&sums.gram, width);
        let sse = fit.sse;
        let mut leaning = if shrinkage > 0.0 { sums.clone() } else { Sums::default() };
        let noise = basis.map_or(0.0, |basis| basis.noise * sums.n_rows as f64);
        let is_exact = fit.is_exact || sse <= noise.max(EXACT * sums.target_squares());
        if let Some(parent) = parent.filter(|_| shrinkage > 0.0) {
            // Rows like the parent's, which its own coefficients fit best, pull toward those.
            let weight = shrinkage / (parent.leaning.n_rows as f64 + shrinkage);
            for (entry, inherited) in leaning.gram.iter_mut().zip(&parent.leaning.gram) {
                *entry += weight * inherited;
            }
            fit = Fit::new(&leaning.gram, width);
        }
        let solved = fit.coefficients();
        let coefficients = basis.map_or_else(|| solved.clone(), |basis| basis.restore(&solved));
        let node = Node { n_rows: sums.n_rows, sse, kind: NodeKind::Leaf { coefficients } };
        Fitted { node, is_exact, leaning }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::features::{Feature, TargetTransform};
    use crate::source::{RemoteSource, serve};

    fn tent_map(first: f64) -> impl Iterator<Item = f64> {
        std::iter::successors(Some(first), |last| Some(1.9 * last.min(1.0 - last))).take(400)
    }

    #[test]
    fn two_shards_grow_the_tree_that_one_panel_does() {
        let values: Vec<f64> = tent_map(0.3).chain(tent_map(0.41)).collect();
        let features = vec![Feature::Lag { lag: 1 }, Feature::Intercept];
        let design = Design { transform: TargetTransform::default(), features };
        let plan = TreePlan { max_depth: Some(1), ..TreePlan::paper(2) };
        let (growth, control) = (Growth::of(vec![plan]), Control::default());
        let whole = Panel::new(&values, &[0, 400, 800], &[400, 800], &[1, 2], vec![]).unwrap();
        let local = fit(&whole, &design, &growth, &control).unwrap();

        let mut shards = [(&values[..400], &[1]), (&values[400..], &[2])].map(|(values, key)| {
            let panel = Panel::new(values, &[0, 400], &[400], key, vec![]).unwrap();
            let derived = Derived::new(&panel, &design, &control).unwrap();
            (panel, derived, Frontier::default())
        });
        let exchange = |commands: Vec<Vec<u8>>, queries: Vec<u8>| {
            (shards.iter_mut())
                .map(|(panel, derived, frontier)| {
                    let input = &Windows::new(panel, derived);
                    let mut source = MemorySource { input, frontier, control: &control };
                    serve(&mut source, &commands, &queries)
                })
                .collect()
        };
        let mut source = RemoteSource::new(exchange, 3, 1 << 20);
        let remote = grow(&mut source, &design.regressors(), &growth, &control).unwrap();

        assert_eq!(local[0].nodes().len(), 3);
        for row in [[0.2, 1.0], [0.8, 1.0]] {
            assert!((local[0].predict(&row) - remote[0].predict(&row)).abs() < 1e-12);
        }
    }
}
