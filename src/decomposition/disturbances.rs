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
    // The more zeros a series has, the more its sales are skewed, and the further out they lie.
    let n_values = extras.iter().filter(|extra| extra.sparse.is_finite()).count() as f64;
    let (for_outlier, for_shift, for_turn) = settings.thresholds;
    let for_outlier = for_outlier * n_values / n_sales.max(1.0);

    // Until it is found again, a known shift would make the errors after it look ordinary.
    let mut known_scale = f64::INFINITY;
    if extras.iter().any(|extra| extra.outlier + extra.shift + extra.turn > 0.0) {
        let known = Filter::new(dynamics, slope_variance, extras);
        known_scale = ordinary_scale(&known.innovations(values).0, &known, extras, n_rare);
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
        let filter = Filter::new(dynamics, slope_variance, extras);
        let (innovations, _) = filter.innovations(values);
        let scale = ordinary_scale(&innovations, &filter, extras, n_rare);
        let scale = scale.min(known_scale).max(settings.least_disturbance);

        let thresholds = [for_outlier * scale, for_shift * scale, for_turn * scale];
        let mut auxiliaries = filter.smooth(&innovations);
        auxiliaries[unsettled..].iter_mut().for_each(|row| row.turn = Evidence::default());
        let stretches: Vec<Stretch> =
            (auxiliaries.chunks(STRETCH_ROWS).zip(extras.chunks(STRETCH_ROWS)))
                .map(|(auxiliaries, extras)| Stretch::new(auxiliaries, extras, thresholds))
                .collect();
        if stretches.iter().all(|stretch| stretch.strength() <= 1.0) {
            return;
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
}

/// What one pass finds in some consecutive rows.
#[derive(Default)]
struct Stretch {
    outliers: Vec<Finding>,
    outlier: Finding,
    shift: Finding,
    turn: Finding,
}

impl Stretch {
    fn new(auxiliaries: &[Auxiliary], extras: &[Extra], thresholds: [f64; 3]) -> Self {
        let mut found = Self::default();
        for (row, (evidence, extra)) in auxiliaries.iter().zip(extras).enumerate() {
            let new = |evidence, known: f64, threshold| {
                Finding::new(row, evidence, threshold).filter(|_| known == 0.0)
            };
            if let Some(outlier) = new(evidence.outlier, extra.outlier, thresholds[0]) {
                found.outliers.push(outlier);
                found.outlier = found.outlier.stronger(outlier);
            }
            if let Some(shift) = new(evidence.shift, extra.shift, thresholds[1]) {
                found.shift = found.shift.stronger(shift);
            }
            if let Some(turn) = new(evidence.turn, extra.turn, thresholds[2]) {
                found.turn = found.turn.stronger(turn);
            }
        }
        found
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
