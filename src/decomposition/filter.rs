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

/// How one row's innovation moves the state that is predicted for the next: the Kalman gain.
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
        self.level = self.level + self.slope + gain.level * innovation;
        self.slope += gain.slope * innovation;
        self.transient = persistence * self.transient + gain.transient * innovation;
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
        let Self { ll, ls, lt, ss, st, tt } = *self;
        let persistence = dynamics.persistence;
        let noise = dynamics.noise + extra.sparse + extra.outlier;
        let precision = 1.0 / ((ll + lt) + (lt + tt + noise));

        // The covariance of this row's value with each part of the next state.
        let with_slope = ls + st;
        let with_level = ll + lt + with_slope;
        let with_transient = persistence * (lt + tt);
        let gain = Gain {
            precision,
            level: with_level * precision,
            slope: with_slope * precision,
            transient: with_transient * precision,
        };

        self.ll = (ll + ls) + (ls + ss) + (dynamics.level + extra.shift) - gain.level * with_level;
        self.ls = ls + ss - gain.level * with_slope;
        self.lt = persistence * (lt + st) - gain.level * with_transient;
        self.ss = ss + (dynamics.slope + extra.turn) - gain.slope * with_slope;
        self.st = persistence * st - gain.slope * with_transient;
        self.tt =
            persistence * persistence * tt + dynamics.transient - gain.transient * with_transient;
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

/// A filtered series. Its gains do not depend on its values, and so serve each regressor too.
pub struct Filter {
    pub gains: Vec<Gain>,
    pub persistence: f64,
    /// The one-step errors.
    pub innovations: Vec<f64>,
    /// Predicted for the step after the last, with the variance of its slope.
    pub state: State,
    pub slope_variance: f64,
}

impl Filter {
    pub fn new(
        values: &[f64],
        extras: &[Extra],
        dynamics: Dynamics,
        first_slope_variance: f64,
    ) -> Self {
        let mut covariance = Covariance::first(&dynamics, first_slope_variance);
        let (mut state, persistence) = (State::default(), dynamics.persistence);
        let (mut gains, mut innovations) = (Vec::with_capacity(values.len()), values.to_vec());
        for (value, extra) in innovations.iter_mut().zip(extras) {
            let gain = covariance.advance(&dynamics, extra);
            *value = state.advance(*value, &gain, persistence);
            gains.push(gain);
        }
        Self { gains, persistence, innovations, state, slope_variance: covariance.ss }
    }

    /// Runs other values through the same gains.
    pub fn refilter(&mut self, values: &[f64]) {
        let (mut state, persistence) = (State::default(), self.persistence);
        for ((slot, value), gain) in self.innovations.iter_mut().zip(values).zip(&self.gains) {
            *slot = state.advance(*value, gain, persistence);
        }
        self.state = state;
    }

    /// Each innovation's square over its variance.
    pub fn squares(&self) -> impl Iterator<Item = f64> {
        self.innovations.iter().zip(&self.gains).map(|(v, gain)| v * v * gain.precision)
    }

    /// The backward pass of the disturbance smoother, whose r is `sum` and whose N is `variance`.
    /// It visits each row from the last, and is inlined so that what `visit` ignores costs nothing.
    #[inline(always)]
    pub fn smooth(&self, mut visit: impl FnMut(usize, Auxiliary)) {
        let (mut sum, mut variance) = (State::default(), Covariance::default());
        let persistence = self.persistence;
        for (t, (gain, innovation)) in self.gains.iter().zip(&self.innovations).enumerate().rev() {
            let Covariance { ll, ls, lt, ss, st, tt } = variance;
            let with_level = ll * gain.level + ls * gain.slope + lt * gain.transient;
            let with_slope = ls * gain.level + ss * gain.slope + st * gain.transient;
            let with_transient = lt * gain.level + st * gain.slope + tt * gain.transient;
            let score = (innovation * gain.precision - gain.slope * sum.slope)
                - (gain.level * sum.level + gain.transient * sum.transient);
            let information = (gain.precision + gain.level * with_level)
                + (gain.slope * with_slope + gain.transient * with_transient);
            let found = Auxiliary {
                outlier: Evidence { score, information },
                shift: Evidence { score: sum.level, information: ll },
                turn: Evidence { score: sum.slope, information: ss },
            };
            visit(t, found);

            // Back through the transition.
            let (with_slope, with_transient) =
                (with_level + with_slope, persistence * with_transient);
            sum.slope += sum.level;
            sum.level += score;
            sum.transient = persistence * sum.transient + score;
            variance = Covariance {
                ll: ll - 2.0 * with_level + information,
                ls: ll + ls - with_slope,
                lt: persistence * lt - with_level - with_transient + information,
                ss: ll + 2.0 * ls + ss,
                st: persistence * (lt + st) - with_slope,
                tt: persistence * persistence * tt - 2.0 * with_transient + information,
            };
        }
    }
}
