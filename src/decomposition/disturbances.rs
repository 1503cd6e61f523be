//! Outliers, shifts and turns, found from the smoother's auxiliary residuals.
//!
//! A disturbance is extra variance in one shock. It starts from zero at a threshold, and grows
//! smoothly with the evidence, so no value is on a cliff between kept and set aside.

use statrs::distribution::{ContinuousCDF, Normal};

use super::filter::{Dynamics, Evidence, Extra, Filter};
use super::settings::FilterSettings;

/// Below this, the rows say nothing about a disturbance, and its score is rounding.
const LEAST_INFORMATION: f64 = 1e-5;

#[derive(Clone, Copy, Default)]
struct Finding {
    row: usize,
    /// The squared auxiliary residual over the squared threshold.
    strength: f64,
    information: f64,
}

impl Finding {
    fn new(row: usize, evidence: Evidence, threshold: f64) -> Self {
        let Evidence { score, information } = evidence;
        if information < LEAST_INFORMATION {
            return Self::default();
        }
        Self { row, strength: score * score / (information * threshold * threshold), information }
    }

    /// `steepness * (strength - 1)^2` times the variance of the disturbance's estimate.
    fn variance(&self, settings: &FilterSettings) -> f64 {
        settings.steepness * (self.strength - 1.0).powi(2) / self.information
    }

    fn stronger(self, other: Self) -> Self {
        if other.strength > self.strength { other } else { self }
    }
}

/// Sets the disturbances of `extras` afresh, the strongest first. `n_sales` counts the values that
/// are not zero.
pub fn find(
    values: &[f64],
    extras: &mut [Extra],
    dynamics: &Dynamics,
    slope_variance: f64,
    n_sales: usize,
    settings: &FilterSettings,
) {
    let n_sales = n_sales as f64;
    let n_rare = settings.rare_count + settings.rare_share * n_sales;
    let n_rare = n_rare.min(settings.largest_rare_share * n_sales);
    let (for_outlier, for_shift, for_turn) = settings.thresholds;

    // Until it is found again, a known shift would make the errors after it look ordinary.
    let known = Filter::new(dynamics, slope_variance, extras);
    let known_scale = ordinary_scale(&known.innovations(values).0, &known, extras, n_rare);
    for extra in extras.iter_mut() {
        *extra = Extra { sparse: extra.sparse, ..Extra::default() };
    }

    for _ in 0..settings.most_passes {
        let filter = Filter::new(dynamics, slope_variance, extras);
        let (innovations, _) = filter.innovations(values);
        let scale = ordinary_scale(&innovations, &filter, extras, n_rare);
        let scale = scale.min(known_scale).max(settings.least_disturbance);

        let (mut outliers, mut shift, mut turn) = (vec![], Finding::default(), Finding::default());
        for (row, (evidence, extra)) in filter.smooth(&innovations).iter().zip(&*extras).enumerate()
        {
            let outlier = Finding::new(row, evidence.outlier, for_outlier * scale);
            if outlier.strength > 1.0 && extra.outlier == 0.0 {
                outliers.push(outlier);
            }
            if extra.shift == 0.0 {
                shift = shift.stronger(Finding::new(row, evidence.shift, for_shift * scale));
            }
            if extra.turn == 0.0 {
                turn = turn.stronger(Finding::new(row, evidence.turn, for_turn * scale));
            }
        }

        // A shift or a turn makes the rows around it look like outliers, and a large outlier its
        // neighbours. So only those that beat all of these are taken in one pass.
        let lasting = shift.stronger(turn).strength;
        let strongest = outliers.iter().fold(0.0, |most: f64, each| most.max(each.strength));
        if strongest.max(lasting) <= 1.0 {
            return;
        } else if strongest >= lasting {
            for each in outliers.iter().filter(|each| each.strength >= lasting.max(strongest / 2.0))
            {
                extras[each.row].outlier = each.variance(settings);
            }
        } else if shift.strength >= turn.strength {
            extras[shift.row].shift = shift.variance(settings);
        } else {
            extras[turn.row].turn = turn.variance(settings);
        }
    }
}

/// The size of an ordinary one-step error, given that at most `n_rare` are not ordinary.
///
/// It is the larger of the winsorised root mean square, and of the scale at which a normal sample
/// would have the same `n_rare`-th largest error. By the second, frequent spikes are ordinary.
fn ordinary_scale(innovations: &[f64], filter: &Filter, extras: &[Extra], n_rare: f64) -> f64 {
    let mut squares: Vec<f64> =
        innovations.iter().zip(&filter.gains).map(|(v, gain)| v * v * gain.precision).collect();
    let n_errors = (extras.iter().map(Extra::worth).sum::<f64>() - 1.0).max(1.0);
    let is_found = |extra: &&Extra| extra.outlier + extra.shift > 0.0;
    let n_left = (n_rare - extras.iter().filter(is_found).count() as f64).max(0.0);

    let rank = (n_left as usize).min(squares.len() - 1);
    let (_, &mut above, rest) = squares.select_nth_unstable_by(rank, |a, b| b.total_cmp(a));
    let below = rest.iter().copied().fold(0.0, f64::max);
    let largest_ordinary = above + n_left.fract() * (below - above);

    let winsorised = squares.iter().map(|square| square.min(largest_ordinary)).sum::<f64>();
    let tail = ((n_rare + 1.0) / (n_errors + 1.0) / 2.0).min(0.25);
    let by_tail = largest_ordinary.sqrt() / Normal::standard().inverse_cdf(1.0 - tail);
    (winsorised / n_errors).sqrt().max(by_tail)
}
