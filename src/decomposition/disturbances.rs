//! Outliers, shifts and turns, found from the smoother's auxiliary residuals.
//!
//! A disturbance is extra variance in one shock. It starts from zero at a threshold, and grows
//! smoothly with the evidence, so no value is on a cliff between kept and set aside.

use statrs::distribution::{ContinuousCDF, Normal};

use super::filter::{Auxiliary, Dynamics, Evidence, Extra, Filter};
use super::settings::FilterSettings;

/// Below this, the rows say nothing about a disturbance, and its score is rounding.
const LEAST_INFORMATION: f64 = 1e-5;
/// A pass takes the strongest disturbance in each stretch of this many rows.
const STRETCH_ROWS: usize = 128;

#[derive(Clone, Copy, Default)]
struct Finding {
    row: usize,
    /// The squared auxiliary residual over the squared threshold.
    strength: f64,
    information: f64,
}

impl Finding {
    /// None below the threshold.
    #[inline(always)]
    fn new(row: usize, evidence: Evidence, threshold: f64) -> Option<Self> {
        let Evidence { score, information } = evidence;
        let least = information * threshold * threshold;
        let is_found = score * score > least && information > LEAST_INFORMATION;
        is_found.then(|| Self { row, strength: score * score / least, information })
    }

    /// `steepness * (strength - 1)^2` times the variance of the disturbance's estimate.
    fn variance(&self, settings: &FilterSettings) -> f64 {
        settings.steepness * (self.strength - 1.0).powi(2) / self.information
    }

    /// Of two that are level, the `earlier`.
    fn stronger(self, earlier: Self) -> Self {
        if earlier.strength >= self.strength { earlier } else { self }
    }
}

/// Sets the disturbances of `extras` afresh, the strongest first. `n_sales` counts the values that
/// are not zero. Returns the values, filtered with those disturbances.
pub fn find(
    values: &[f64],
    extras: &mut [Extra],
    dynamics: Dynamics,
    slope_variance: f64,
    n_sales: usize,
    settings: &FilterSettings,
) -> Filter {
    let n_sales = n_sales as f64;
    let n_rare = settings.rare_count + settings.rare_share * n_sales;
    let n_rare = n_rare.min(settings.largest_rare_share * n_sales);
    // The more zeros a series has, the more its sales are skewed, and the further out they lie.
    let n_values = extras.iter().filter(|extra| extra.sparse.is_finite()).count() as f64;
    let (for_outlier, for_shift, for_turn) = settings.thresholds;
    let for_outlier = for_outlier * n_values / n_sales.max(1.0);

    // Until it is found again, a known shift would make the errors after it look ordinary.
    let mut known_scale = f64::INFINITY;
    if extras.iter().any(|extra| extra.outlier + extra.shift + extra.turn > 0.0) {
        let known = Filter::new(values, extras, dynamics, slope_variance);
        known_scale = ordinary_scale(&known, extras, n_rare);
    }
    for extra in extras.iter_mut() {
        *extra = Extra { sparse: extra.sparse, ..Extra::default() };
    }

    // A turn is extrapolated, so it must have been seen to last.
    let mut worth = 0.0;
    let has_lasted = |extra: &Extra| {
        worth += extra.worth();
        worth > settings.turn_settlings * settings.settling
    };
    let unsettled = extras.iter().rposition(has_lasted).unwrap_or(0).saturating_sub(1);

    for _ in 0..settings.most_passes {
        let filter = Filter::new(values, extras, dynamics, slope_variance);
        let scale = ordinary_scale(&filter, extras, n_rare);
        let scale = scale.min(known_scale).max(settings.least_disturbance);

        let thresholds = [for_outlier * scale, for_shift * scale, for_turn * scale];
        let mut stretches = vec![Stretch::default(); values.len().div_ceil(STRETCH_ROWS)];
        filter.smooth(|t, mut evidence| {
            if t >= unsettled {
                evidence.turn = Evidence::default();
            }
            stretches[t / STRETCH_ROWS].note(t % STRETCH_ROWS, evidence, &extras[t], thresholds);
        });
        if stretches.iter().all(|stretch| stretch.strength() <= 1.0) {
            return filter;
        }
        // A disturbance shows in the rows around it too, so a stretch waits for a stronger neighbour.
        for (at, (stretch, extras)) in
            stretches.iter().zip(extras.chunks_mut(STRETCH_ROWS)).enumerate()
        {
            let neighbours = &stretches[at.saturating_sub(1)..stretches.len().min(at + 2)];
            if neighbours.iter().all(|other| other.strength() <= stretch.strength()) {
                stretch.take_strongest(extras, settings);
            }
        }
    }
    Filter::new(values, extras, dynamics, slope_variance)
}

/// What one pass finds in some consecutive rows.
#[derive(Clone, Default)]
struct Stretch {
    outliers: Vec<Finding>,
    outlier: Finding,
    shift: Finding,
    turn: Finding,
}

impl Stretch {
    /// Rows come from the last to the first.
    #[inline(always)]
    fn note(&mut self, row: usize, evidence: Auxiliary, extra: &Extra, thresholds: [f64; 3]) {
        let new = |evidence, known: f64, threshold| {
            Finding::new(row, evidence, threshold).filter(|_| known == 0.0)
        };
        if let Some(outlier) = new(evidence.outlier, extra.outlier, thresholds[0]) {
            self.outliers.push(outlier);
            self.outlier = self.outlier.stronger(outlier);
        }
        if let Some(shift) = new(evidence.shift, extra.shift, thresholds[1]) {
            self.shift = self.shift.stronger(shift);
        }
        if let Some(turn) = new(evidence.turn, extra.turn, thresholds[2]) {
            self.turn = self.turn.stronger(turn);
        }
    }

    fn strength(&self) -> f64 {
        self.outlier.strength.max(self.shift.strength).max(self.turn.strength)
    }

    /// A shift or a turn makes the rows around it look like outliers, and a large outlier its
    /// neighbours. So only the outliers that beat all of these are taken together.
    fn take_strongest(&self, extras: &mut [Extra], settings: &FilterSettings) {
        let lasting = self.shift.strength.max(self.turn.strength);
        if self.outlier.strength >= lasting {
            let least = lasting.max(self.outlier.strength / 2.0);
            for each in self.outliers.iter().filter(|each| each.strength >= least) {
                extras[each.row].outlier = each.variance(settings);
            }
        } else if self.shift.strength >= self.turn.strength {
            extras[self.shift.row].shift = self.shift.variance(settings);
        } else {
            extras[self.turn.row].turn = self.turn.variance(settings);
        }
    }
}

/// The size of an ordinary one-step error, given that at most `n_rare` are not ordinary.
///
/// It is the larger of the winsorised root mean square, and of the scale at which a normal sample
/// would have the same `n_rare`-th largest error. By the second, frequent spikes are ordinary.
fn ordinary_scale(filter: &Filter, extras: &[Extra], n_rare: f64) -> f64 {
    let squares: Vec<f64> = filter.squares().collect();
    let n_errors = (extras.iter().map(Extra::worth).sum::<f64>() - 1.0).max(1.0);
    let is_found = |extra: &&Extra| extra.outlier + extra.shift > 0.0;
    let n_left = (n_rare - extras.iter().filter(is_found).count() as f64).max(0.0);

    let rank = (n_left as usize).min(squares.len() - 1);
    let (above, below) = largest(&squares, rank);
    let largest_ordinary = above + n_left.fract() * (below - above);

    let winsorised = squares.iter().map(|square| square.min(largest_ordinary)).sum::<f64>();
    let tail = ((n_rare + 1.0) / (n_errors + 1.0) / 2.0).min(0.25);
    let by_tail = largest_ordinary.sqrt() / Normal::standard().inverse_cdf(1.0 - tail);
    (winsorised / n_errors).sqrt().max(by_tail)
}

/// The value with `rank` larger ones, and the one after it or zero. None is negative.
fn largest(values: &[f64], rank: usize) -> (f64, f64) {
    // Only values above the least that is kept can matter, and those soon become rare.
    let (n_kept, mut kept, mut least) = (rank + 2, vec![0.0; rank + 2], 0.0);
    let cut = |kept: &mut Vec<f64>| {
        let least = *kept.select_nth_unstable_by(n_kept - 1, |a, b| b.total_cmp(a)).1;
        kept.truncate(n_kept);
        least
    };
    for &value in values {
        if value > least {
            kept.push(value);
            if kept.len() == 3 * n_kept {
                least = cut(&mut kept);
            }
        }
    }
    let below = cut(&mut kept);
    (kept[..=rank].iter().copied().fold(f64::INFINITY, f64::min), below)
}

#[test]
fn the_largest_values_are_those_of_a_sort() {
    let values: Vec<f64> = (1..300).map(|at| (crate::base::mix(at) % 150) as f64).collect();
    let mut sorted = [&values[..], &[0.0]].concat();
    sorted.sort_by(|a, b| b.total_cmp(a));
    for rank in [0, 1, 7, 100, 298] {
        assert_eq!(largest(&values, rank), (sorted[rank], sorted[rank + 1]));
    }
}
