//! Runs of zeros that a series' other zeros make improbable: stock-outs, and spells off the shelf.
//!
//! Zeros are taken to follow a Markov chain, so the length of a run is geometric. Runs are judged
//! from the shortest up, each by the ordinary ones before it, so that outages do not mask each
//! other. A closure that comes back with the calendar is no outage, and is learnt.

use std::ops::Range;

use rayon::prelude::*;

use crate::base::{Error, Panel, Result, require};

/// The chance that a zero follows a zero starts from this, which is worth `PRIOR_ZEROS` zeros.
const PRIOR_CHANCE: f64 = 0.25;
const PRIOR_ZEROS: f64 = 2.0;
/// As a share of its cycle: how far a closure may move. Easter moves by a tenth of a year.
const LEEWAY: f64 = 0.1;

/// The rows of the outages, in order. `effects` has each row's known effects, in logarithms, and
/// `cycles` the lengths in steps after which a closure may come back.
///
/// A run between two sales is an outage if fewer than `chance` runs as long are expected:
/// `number of runs x q^(length - 1) < chance`, where q is the chance that a zero follows a zero.
pub fn outage_rows(
    panel: &Panel,
    effects: &[f64],
    chance: f64,
    cycles: &[f64],
) -> Result<Vec<i64>> {
    require(effects.len() == panel.values.len(), Error::InconsistentPanel("the effects"))?;
    let of_series = |series| {
        let span = panel.span(series);
        let found = outages(panel.series(series), &effects[span.clone()], chance, cycles);
        found.into_iter().flatten().map(move |row| (span.start + row) as i64)
    };
    Ok((0..panel.n_series()).into_par_iter().flat_map_iter(of_series).collect())
}

/// The rows between two sales. A hole neither ends a run nor adds to its zeros.
struct Run {
    rows: Range<usize>,
    n_zeros: usize,
}

fn outages(amounts: &[f64], effects: &[f64], chance: f64, cycles: &[f64]) -> Vec<Range<usize>> {
    let mut runs = vec![];
    let (mut after_sale, mut n_zeros, mut n_sales, mut selling_effects) = (0, 0, 0.0, 0.0);
    for (row, (&amount, effect)) in amounts.iter().zip(effects).enumerate() {
        if amount > 0.0 {
            if n_zeros > 0 && n_sales > 0.0 {
                runs.push(Run { rows: after_sale..row, n_zeros });
            }
            (after_sale, n_zeros) = (row + 1, 0);
            n_sales += 1.0;
            selling_effects += effect;
        } else if amount == 0.0 {
            n_zeros += 1;
        }
    }
    let n_runs = runs.len() as f64;
    let usual_effect = selling_effects / n_sales;
    // A zero at a time when the effects expect little counts for that much less.
    let worth_of_row = |row: usize| (effects[row] - usual_effect).exp().min(1.0);
    let zeros_of = |run: &Run| run.rows.clone().filter(|&row| amounts[row] == 0.0);
    let worth_of = |run: &Run| zeros_of(run).map(worth_of_row).sum();
    // The chance that a zero follows a sale. One is at least as likely to follow a zero.
    let first_zeros = runs.iter().flat_map(|run| zeros_of(run).next());
    let starting = first_zeros.map(worth_of_row).sum::<f64>() / n_sales;

    runs.sort_by_key(|run| run.n_zeros);
    let mut found = vec![];
    let mut ordinary_zeros = PRIOR_ZEROS;
    let mut ordinary_repeats = PRIOR_CHANCE * PRIOR_ZEROS;
    for run in runs {
        let n_zeros = run.n_zeros as f64;
        let repeating = (ordinary_repeats / ordinary_zeros).max(starting);
        let is_improbable = |length: f64| n_runs * repeating.powi(length as i32 - 1) < chance;
        if !is_improbable(n_zeros) {
            ordinary_zeros += n_zeros;
            ordinary_repeats += n_zeros - 1.0;
        } else if is_improbable(worth_of(&run))
            && !cycles.iter().any(|&cycle| recurs(amounts, &run.rows, cycle))
        {
            found.push(run.rows);
        }
    }
    found.sort_by_key(|rows| rows.start);
    found
}

/// Whether each of the two cycles either side, as far as the series has them, has a stretch with no
/// sale at about the same place and at least half as long.
fn recurs(amounts: &[f64], rows: &Range<usize>, cycle: f64) -> bool {
    let (length, leeway) = (rows.len() as f64, LEEWAY * cycle);
    if length + leeway > cycle {
        return false;
    }
    let is_closed_from = |start: f64| {
        let first = (start - leeway).round().max(0.0) as usize;
        let end = ((start + length + leeway).round() as usize).min(amounts.len());
        let mut stretches = amounts[first..end].split(|&amount| amount > 0.0);
        stretches.any(|stretch| 2 * stretch.len() >= rows.len())
    };
    let starts = [-2.0, -1.0, 1.0, 2.0].map(|n_cycles| rows.start as f64 + n_cycles * cycle);
    let is_inside = |&start: &f64| start >= 0.0 && start + length <= amounts.len() as f64;
    let mut seen = starts.into_iter().filter(is_inside).peekable();
    seen.peek().is_some() && seen.all(is_closed_from)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_zeros(runs: &[Range<usize>]) -> Vec<f64> {
        (0..200).map(|row| f64::from(!runs.iter().any(|run| run.contains(&row)))).collect()
    }

    fn found(runs: &[Range<usize>]) -> Vec<Range<usize>> {
        outages(&with_zeros(runs), &[0.0; 200], 0.01, &[7.0, 100.0])
    }

    #[test]
    fn only_a_long_run_between_sales_is_an_outage() {
        assert_eq!(found(&[0..20, 30..31, 50..57, 180..200]), vec![50..57]);
        assert!(found(&[30..31, 50..53]).is_empty());
    }

    #[test]
    fn outages_do_not_mask_each_other() {
        let spells = [20..29, 50..57, 180..187];
        assert_eq!(found(&spells), spells);
    }

    #[test]
    fn a_closure_that_comes_back_with_a_cycle_is_no_outage() {
        assert!(found(&[50..57, 150..157]).is_empty());
        assert!(found(&[50..57, 159..167]).is_empty());
    }

    #[test]
    fn a_slow_movers_gaps_are_no_outages() {
        let sales = [0, 2, 9, 19, 34, 42, 70, 81, 110, 122, 140, 199];
        let amounts: Vec<f64> = (0..200).map(|row| f64::from(sales.contains(&row))).collect();
        assert!(outages(&amounts, &[0.0; 200], 0.01, &[]).is_empty());
    }

    #[test]
    fn zeros_that_the_effects_expect_are_no_outage() {
        let amounts = with_zeros(&[10..11, 50..57]);
        let effects: Vec<f64> = amounts.iter().map(|amount| 5.0 * (amount - 1.0)).collect();
        assert!(outages(&amounts, &effects, 0.01, &[]).is_empty());
    }
}
