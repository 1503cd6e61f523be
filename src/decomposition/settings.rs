use serde::Deserialize;

use super::filter::Dynamics;

/// The fields of `FilterSettings` in Python, which gives the unit and reason of each.
#[derive(Clone, Debug, Deserialize)]
#[cfg_attr(test, derive(Default))]
pub struct FilterSettings {
    pub candidates: Vec<Dynamics>,
    pub log_priors: Vec<f64>,
    pub neutral: Dynamics,
    pub likelihood_span: usize,
    pub likelihood_power: f64,
    pub slope_deviation: f64,
    pub least_deviation: f64,
    pub half_life: f64,
    pub huber: f64,
    pub poisson_share: f64,
    pub quiet_share: f64,
    pub most_quietness: f64,
    pub zero_amount: f64,
    pub least_mean: f64,
    pub least_sale_mean: f64,
    pub rare_selling: f64,
    pub least_step: f64,
    pub starting_window: usize,
    pub starting_weight: f64,
    pub informative_excess: f64,
    pub thresholds: (f64, f64, f64),
    pub steepness: f64,
    pub least_disturbance: f64,
    pub rare_count: f64,
    pub rare_share: f64,
    pub largest_rare_share: f64,
    pub most_passes: usize,
    pub settling: f64,
    pub turn_settlings: f64,
    pub doubt_settlings: f64,
    pub persistence_power: f64,
    pub least_own_share: f64,
    pub least_own_evidence: f64,
    pub selling_share: f64,
}

impl FilterSettings {
    /// The weights of a series' rows in a regression, which halve with each half-life of age.
    pub fn age_weights(&self, n: usize) -> Vec<f64> {
        let kept = 0.5_f64.powf(1.0 / self.half_life);
        let mut weights: Vec<f64> =
            std::iter::successors(Some(1.0), |weight| Some(weight * kept)).take(n).collect();
        weights.reverse();
        weights
    }
}
