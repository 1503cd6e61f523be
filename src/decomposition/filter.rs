//! The Kalman filter and disturbance smoother of a local linear trend with an AR(1) transient:
//!
//! ```text
//! z(t)           = level(t) + transient(t) + noise
//! level(t+1)     = level(t) + slope(t) + a shock
//! slope(t+1)     = slope(t) + a shock
//! transient(t+1) = persistence * transient(t) + a shock
//! ```
//!
//! All variances are in units of the series' one-step error variance.

use serde::Deserialize;

/// The variance of the first level, which is as good as unknown.
pub const DIFFUSE: f64 = 1e7;

/// The variance of each shock, and the transient's autoregressive coefficient.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq)]
pub struct Dynamics {
    pub noise: f64,
    pub level: f64,
    pub slope: f64,
    pub transient: f64,
    pub persistence: f64,
}

/// Variance that one row adds to the dynamics.
#[derive(Clone, Copy, Debug, Default)]
pub struct Extra {
    /// Of its noise, because its mean is low. Infinite for a hole.
    pub sparse: f64,
    /// Of its noise, and of the level's and the slope's next shock, because they were disturbed.
    pub outlier: f64,
    pub shift: f64,
    pub turn: f64,
}

impl Extra {
    /// How much of an ordinary observation the row is worth.
    #[inline(always)]
    pub fn worth(&self) -> f64 {
        1.0 / (1.0 + self.sparse + self.outlier)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct State {
    pub level: f64,
    pub slope: f64,
    pub transient: f64,
}

/// The covariance of the state, by the initials of its parts.
#[derive(Clone, Copy, Default)]
pub struct Covariance {
    pub ll: f64,
    pub ls: f64,
    pub lt: f64,
    pub ss: f64,
    pub st: f64,
    pub tt: f64,
}

/// How one row updates the state.
#[derive(Clone, Copy, Default)]
pub struct Gain {
    /// One over the variance of the innovation. Zero for a hole.
    pub precision: f64,
    pub level: f64,
    pub slope: f64,
    pub transient: f64,
}

impl State {
    /// Takes in a value and moves on one step. Returns the innovation.
    #[inline(always)]
    pub fn advance(&mut self, value: f64, gain: &Gain, persistence: f64) -> f64 {
        let innovation = value - self.level - self.transient;
        self.slope += gain.slope * innovation;
        self.level += gain.level * innovation + self.slope;
        self.transient = persistence * (self.transient + gain.transient * innovation);
        innovation
    }
}

impl Covariance {
    #[inline(always)]
    pub fn first(dynamics: &Dynamics, slope_variance: f64) -> Self {
        let stationary = dynamics.transient / (1.0 - dynamics.persistence.powi(2));
        Self { ll: DIFFUSE, ss: slope_variance, tt: stationary, ..Self::default() }
    }

    /// One step of the Riccati recursion.
    #[inline(always)]
    pub fn advance(&mut self, dynamics: &Dynamics, extra: &Extra) -> Gain {
        let (with_level, with_slope) = (self.ll + self.lt, self.ls + self.st);
        let with_transient = self.lt + self.tt;
        let noise = dynamics.noise + extra.sparse + extra.outlier;
        let precision = 1.0 / (with_level + with_transient + noise);
        let gain = Gain {
            precision,
            level: with_level * precision,
            slope: with_slope * precision,
            transient: with_transient * precision,
        };

        let ll = self.ll - gain.level * with_level;
        let ls = self.ls - gain.level * with_slope;
        let lt = self.lt - gain.level * with_transient;
        let ss = self.ss - gain.slope * with_slope;
        let st = self.st - gain.slope * with_transient;
        let tt = self.tt - gain.transient * with_transient;

        let persistence = dynamics.persistence;
        self.ll = ll + 2.0 * ls + ss + dynamics.level + extra.shift;
        self.ls = ls + ss;
        self.lt = persistence * (lt + st);
        self.ss = ss + dynamics.slope + extra.turn;
        self.st = persistence * st;
        self.tt = persistence * persistence * tt + dynamics.transient;
        gain
    }
}

/// The evidence for a disturbance of unknown size. Its estimate is `score / information`, and its
/// auxiliary residual is `score / sqrt(information)`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Evidence {
    pub score: f64,
    pub information: f64,
}

/// For an outlier in a row, and for a shift and a turn between that row and the next.
#[derive(Clone, Copy, Debug, Default)]
pub struct Auxiliary {
    pub outlier: Evidence,
    pub shift: Evidence,
    pub turn: Evidence,
}

/// A series' gains, which do not depend on its values, and so serve each regressor too.
pub struct Filter {
    pub gains: Vec<Gain>,
    pub persistence: f64,
    /// Of the slope after the last row.
    pub slope_variance: f64,
}

impl Filter {
    pub fn new(dynamics: &Dynamics, first_slope_variance: f64, extras: &[Extra]) -> Self {
        let mut covariance = Covariance::first(dynamics, first_slope_variance);
        let (dynamics, mut gains) = (*dynamics, vec![Gain::default(); extras.len()]);
        for (gain, extra) in gains.iter_mut().zip(extras) {
            *gain = covariance.advance(&dynamics, extra);
        }
        Self { gains, persistence: dynamics.persistence, slope_variance: covariance.ss }
    }

    /// The one-step errors, and the state that is predicted for the step after the last.
    pub fn innovations(&self, values: &[f64]) -> (Vec<f64>, State) {
        let mut state = State::default();
        let mut found = values.to_vec();
        for (value, gain) in found.iter_mut().zip(&self.gains) {
            *value = state.advance(*value, gain, self.persistence);
        }
        (found, state)
    }

    /// The backward pass of the disturbance smoother, whose r is `sum` and whose N is `variance`.
    pub fn smooth(&self, innovations: &[f64]) -> Vec<Auxiliary> {
        let mut found = vec![Auxiliary::default(); innovations.len()];
        let (mut sum, mut variance) = (State::default(), Covariance::default());
        let persistence = self.persistence;
        for ((row, gain), innovation) in found.iter_mut().zip(&self.gains).zip(innovations).rev() {
            row.shift = Evidence { score: sum.level, information: variance.ll };
            row.turn = Evidence { score: sum.slope, information: variance.ss };

            // Back through the transition.
            sum.slope += sum.level;
            sum.transient *= persistence;
            let Covariance { ll, ls, lt, ss, st, tt } = variance;
            let (ls, ss) = (ll + ls, ll + 2.0 * ls + ss);
            let (lt, st) = (persistence * lt, persistence * (lt + st));
            let tt = persistence * persistence * tt;

            // Back through the update.
            let with_level = ll * gain.level + ls * gain.slope + lt * gain.transient;
            let with_slope = ls * gain.level + ss * gain.slope + st * gain.transient;
            let with_transient = lt * gain.level + st * gain.slope + tt * gain.transient;
            let explained =
                gain.level * sum.level + gain.slope * sum.slope + gain.transient * sum.transient;
            let score = innovation * gain.precision - explained;
            let information = gain.precision
                + gain.level * with_level
                + gain.slope * with_slope
                + gain.transient * with_transient;
            row.outlier = Evidence { score, information };

            sum.level += score;
            sum.transient += score;
            variance = Covariance {
                ll: ll + information - 2.0 * with_level,
                ls: ls - with_slope,
                lt: lt + information - with_level - with_transient,
                ss,
                st: st - with_slope,
                tt: tt + information - 2.0 * with_transient,
            };
        }
        found
    }
}

/// The states of many regressors under one filter, laid out so that they advance as vectors.
pub struct ColumnStates {
    levels: Vec<f64>,
    slopes: Vec<f64>,
    transients: Vec<f64>,
}

impl ColumnStates {
    pub fn new(width: usize) -> Self {
        Self { levels: vec![0.0; width], slopes: vec![0.0; width], transients: vec![0.0; width] }
    }

    /// Replaces each value of `row` by its innovation.
    #[inline(always)]
    pub fn advance(&mut self, row: &mut [f64], gain: &Gain, persistence: f64) {
        let states = self.levels.iter_mut().zip(&mut self.slopes).zip(&mut self.transients);
        for (value, ((level, slope), transient)) in row.iter_mut().zip(states) {
            let mut state = State { level: *level, slope: *slope, transient: *transient };
            *value = state.advance(*value, gain, persistence);
            (*level, *slope, *transient) = (state.level, state.slope, state.transient);
        }
    }
}
