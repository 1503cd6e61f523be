//! Runs of zeros that a series' other zeros make improbable: stock-outs, and spells off the shelf.
//!
//! Zeros are taken to follow a Markov chain, so the length of a run is geometric. Each run is judged
//! by the series' other runs. So a closure that has happened twice is no outage, and is learnt.

use std::ops::Range;

use rayon::prelude::*;

use crate::base::{Error, Panel, Result, require};

/// The chance that a zero follows a zero starts from this, which is worth `PRIOR_ZEROS` zeros.
const PRIOR_CHANCE: f64 = 0.25;
const PRIOR_ZEROS: f64 = 2.0;

/// The rows of the outages, in order. `effects` has each row's known effects, in logarithms.
///
/// A run between two sales is an outage if fewer than `chance` runs as long are expected:
/// `number of runs x q^(length - 1) < chance`, where q is the chance that a zero follows a zero.
pub fn outage_rows(panel: &Panel, effects: &[f64], chance: f64) -> Result<Vec<i64>> {
    require(effects.len() == panel.values.len(), Error::InconsistentPanel("the effects"))?;
    let of_series = |series| {
        let span = panel.span(series);
        let found = outages(panel.series(series), &effects[span.clone()], chance);
        found.into_iter().flatten().map(move |row| (span.start + row) as i64)
    };
    Ok((0..panel.n_series()).into_par_iter().flat_map_iter(of_series).collect())
}

fn outages(amounts: &[f64], effects: &[f64], chance: f64) -> Vec<Range<usize>> {
    // Each run's rows and its number of zeros. A hole neither ends a run nor adds to it.
    let mut runs: Vec<(Range<usize>, f64)> = vec![];
    let (mut after_sale, mut n_zeros, mut n_sales, mut selling_effects) = (0, 0.0, 0.0, 0.0);
    for (row, (&amount, effect)) in amounts.iter().zip(effects).enumerate() {
        if amount > 0.0 {
            if n_zeros > 0.0 && n_sales > 0.0 {
                runs.push((after_sale..row, n_zeros));
            }
            (after_sale, n_zeros) = (row + 1, 0.0);
            n_sales += 1.0;
            selling_effects += effect;
        } else if amount == 0.0 {
            n_zeros += 1.0;
        }
    }
    let (n_runs, usual_effect) = (runs.len() as f64, selling_effects / n_sales);
    let all_zeros: f64 = runs.iter().map(|(_, n_zeros)| n_zeros).sum();
    let is_outage = |(rows, n_zeros): &(Range<usize>, f64)| {
        let other_zeros = all_zeros - n_zeros;
        let n_repeats = other_zeros - (n_runs - 1.0);
        let repeating = (n_repeats + PRIOR_CHANCE * PRIOR_ZEROS) / (other_zeros + PRIOR_ZEROS);
        let is_improbable = |length: f64| n_runs * repeating.powi(length as i32 - 1) < chance;
        // A zero at a time when the effects expect little counts for that much less.
        let zeros = rows.clone().filter(|&row| amounts[row] == 0.0);
        let worths = zeros.map(|row| (effects[row] - usual_effect).exp().min(1.0));
        *n_zeros > 1.0 && is_improbable(*n_zeros) && is_improbable(worths.sum())
    };
    runs.into_iter().filter(is_outage).map(|(rows, _)| rows).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_zeros(runs: &[Range<usize>]) -> Vec<f64> {
        (0..200).map(|row| f64::from(!runs.iter().any(|run| run.contains(&row)))).collect()
    }

    #[test]
    fn only_a_lone_long_run_between_sales_is_an_outage() {
        let found = |runs: &[Range<usize>]| outages(&with_zeros(runs), &[0.0; 200], 0.01);
        assert_eq!(found(&[0..20, 30..31, 50..57, 180..200]), vec![50..57]);
        assert!(found(&[30..31, 50..53]).is_empty());
        assert!(found(&[50..57, 150..157]).is_empty());
    }

    #[test]
    fn zeros_that_the_effects_expect_are_no_outage() {
        let amounts = with_zeros(&[10..11, 50..57]);
        let effects: Vec<f64> = amounts.iter().map(|amount| 5.0 * (amount - 1.0)).collect();
        assert!(outages(&amounts, &effects, 0.01).is_empty());
    }
}
