//! The Kalman filter and disturbance smoother of a local linear trend with an AR(1) transient:
//!
//! ```text
//! z(t)           = level(t) + transient(t) + noise
//! level(t+1)     = level(t) + slope(t) + a shock
//! slope(t+1)     = slope(t) + a shock
//! transient(t+1) = persistence * transient(t) + a shock
//! ```
//!
//! All variances are in units of the series' one-step error variance. A number `T` is a
//! float, or a vector of them that takes several filters through the same steps.

use pulp::Simd;
use serde::Deserialize;

use super::rows::total;
use crate::base::{Lanes, Number};

/// The variance of the first level, which is as good as unknown.
pub const DIFFUSE: f64 = 1e7;

/// The variance of each shock, and the transient's autoregressive coefficient.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq)]
pub struct Dynamics<T = f64> {
    pub noise: T,
    pub level: T,
    pub slope: T,
    pub transient: T,
    pub persistence: T,
}

impl<S: Simd> Dynamics<Lanes<S>> {
    /// One in each lane. They start again if there are too few.
    #[inline(always)]
    pub fn side_by_side(simd: S, each: &[Dynamics]) -> Self {
        let field =
            |of: fn(&Dynamics) -> f64| Lanes::from_fn(simd, |at| of(&each[at % each.len()]));
        Self {
            noise: field(|d| d.noise),
            level: field(|d| d.level),
            slope: field(|d| d.slope),
            transient: field(|d| d.transient),
            persistence: field(|d| d.persistence),
        }
    }
}

/// For each row, the variance that it adds to the dynamics.
#[derive(Clone, Debug, Default)]
pub struct Extras<T = f64> {
    /// Of its noise, because its mean is low. Infinite for a hole.
    pub sparse: Vec<T>,
    /// Of its noise, and of the level's and the slope's next shock, because they were disturbed.
    pub outlier: Vec<T>,
    pub shift: Vec<T>,
    pub turn: Vec<T>,
}

/// The same for one row, by the shock that it is added to.
pub struct Extra<T = f64> {
    pub noise: T,
    level: T,
    slope: T,
}

impl<T: Number> Extras<T> {
    #[inline(always)]
    pub fn undisturbed(sparse: Vec<T>) -> Self {
        let zeros = sparse.first().map_or(vec![], |first| vec![first.constant(0.0); sparse.len()]);
        Self { sparse, outlier: zeros.clone(), shift: zeros.clone(), turn: zeros }
    }

    #[inline(always)]
    pub fn row(&self, t: usize) -> Extra<T> {
        Extra { noise: self.sparse[t] + self.outlier[t], level: self.shift[t], slope: self.turn[t] }
    }
}

impl Extras {
    pub fn has_disturbances(&self) -> bool {
        [&self.outlier, &self.shift, &self.turn].into_iter().any(|each| total(each) > 0.0)
    }
}

impl Extra {
    #[inline(always)]
    pub fn in_every_lane<S: Simd>(&self, simd: S) -> Extra<Lanes<S>> {
        let (level, slope) = (Lanes::splat(simd, self.level), Lanes::splat(simd, self.slope));
        Extra { noise: Lanes::splat(simd, self.noise), level, slope }
    }
}

/// How much of an ordinary observation a row with these extra variances is worth.
#[inline(always)]
pub fn worth<T: Number>(sparse: T, outlier: T) -> T {
    let one = sparse.constant(1.0);
    one / (one + sparse + outlier)
}

#[derive(Clone, Copy, Debug, Default)]
pub struct State<T = f64> {
    pub level: T,
    pub slope: T,
    pub transient: T,
}

/// How one row's innovation moves the state that is predicted for the next: the Kalman gain.
pub type Gain<T = f64> = State<T>;

/// The covariance of the state, by the initials of its parts.
#[derive(Clone, Copy)]
pub struct Covariance<T> {
    ll: T,
    ls: T,
    lt: T,
    ss: T,
    st: T,
    tt: T,
}

impl<T: Number> State<T> {
    #[inline(always)]
    pub fn all(value: T) -> Self {
        Self { level: value, slope: value, transient: value }
    }

    /// Takes in a value and moves on one step. Returns the innovation.
    #[inline(always)]
    pub fn advance(&mut self, value: T, gain: &Gain<T>, persistence: T) -> T {
        let innovation = value - self.level - self.transient;
        self.level = self.level + self.slope + gain.level * innovation;
        self.slope = self.slope + gain.slope * innovation;
        self.transient = persistence * self.transient + gain.transient * innovation;
        innovation
    }
}

impl<T: Number> Covariance<T> {
    #[inline(always)]
    fn all(value: T) -> Self {
        Self { ll: value, ls: value, lt: value, ss: value, st: value, tt: value }
    }

    #[inline(always)]
    pub fn first(dynamics: &Dynamics<T>, slope_variance: T) -> Self {
        let Dynamics { transient, persistence, .. } = *dynamics;
        let stationary = transient / (transient.constant(1.0) - persistence * persistence);
        let (diffuse, zero) = (transient.constant(DIFFUSE), transient.constant(0.0));
        Self { ll: diffuse, ss: slope_variance, tt: stationary, ..Self::all(zero) }
    }

    /// One over the variance of the row's innovation.
    #[inline(always)]
    pub fn precision(&self, dynamics: &Dynamics<T>, extra: &Extra<T>) -> T {
        let Self { ll, lt, tt, .. } = *self;
        ll.constant(1.0) / ((ll + lt) + (lt + tt + (dynamics.noise + extra.noise)))
    }

    /// One step of the Riccati recursion, given the row's precision.
    #[inline(always)]
    pub fn advance(&mut self, dynamics: &Dynamics<T>, extra: &Extra<T>, precision: T) -> Gain<T> {
        let Self { ll, ls, lt, ss, st, tt } = *self;
        let persistence = dynamics.persistence;

        // The covariance of this row's value with each part of the next state.
        let with_slope = ls + st;
        let with_level = ll + lt + with_slope;
        let with_transient = persistence * (lt + tt);
        let gain = Gain {
            level: with_level * precision,
            slope: with_slope * precision,
            transient: with_transient * precision,
        };

        self.ll = (ll + ls) + (ls + ss) + (dynamics.level + extra.level) - gain.level * with_level;
        self.ls = ls + ss - gain.level * with_slope;
        self.lt = persistence * (lt + st) - gain.level * with_transient;
        self.ss = ss + (dynamics.slope + extra.slope) - gain.slope * with_slope;
        self.st = persistence * st - gain.slope * with_transient;
        self.tt =
            persistence * persistence * tt + dynamics.transient - gain.transient * with_transient;
        gain
    }
}

/// The evidence for a disturbance of unknown size. Its estimate is `score / information`, and its
/// auxiliary residual is `score / sqrt(information)`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Evidence<T = f64> {
    pub score: T,
    pub information: T,
}

impl<T: Number> Evidence<T> {
    /// Positive if the auxiliary residual is past a threshold, which is given squared.
    #[inline(always)]
    pub fn beyond(&self, threshold: T) -> T {
        self.score * self.score - self.information * threshold
    }
}

/// For an outlier in a row, and for a shift and a turn between that row and the next.
#[derive(Clone, Copy, Debug)]
pub struct Auxiliary<T = f64> {
    pub outlier: Evidence<T>,
    pub shift: Evidence<T>,
    pub turn: Evidence<T>,
}

/// A filtered series. Its gains do not depend on its values, and so serve each regressor too.
pub struct Filter<T = f64> {
    /// One over the variance of each innovation. Zero for a hole.
    pub precisions: Vec<T>,
    pub gains: Vec<Gain<T>>,
    pub persistence: T,
    /// The one-step errors.
    pub innovations: Vec<T>,
    /// Predicted for the step after the last, with the variance of its slope.
    pub state: State<T>,
    pub slope_variance: T,
}

impl<T: Number> Filter<T> {
    /// `slope_variance` is that of the first slope.
    #[inline(always)]
    pub fn new(values: &[T], extras: &Extras<T>, dynamics: Dynamics<T>, slope_variance: T) -> Self {
        let (persistence, state) = (dynamics.persistence, State::all(slope_variance));
        let (precisions, gains, innovations) = (vec![], vec![], vec![]);
        let mut filter =
            Self { precisions, gains, persistence, innovations, state, slope_variance };
        filter.run(values, extras, dynamics, slope_variance);
        filter
    }

    /// The same, in the memory of an earlier filter.
    #[inline(always)]
    pub fn run(
        &mut self,
        values: &[T],
        extras: &Extras<T>,
        dynamics: Dynamics<T>,
        slope_variance: T,
    ) {
        let (n_rows, zero) = (values.len(), slope_variance.constant(0.0));
        let mut covariance = Covariance::first(&dynamics, slope_variance);
        let mut state = State::all(zero);
        self.precisions.resize(n_rows, zero);
        self.gains.resize(n_rows, state);
        self.innovations.resize(n_rows, zero);
        let outs = self.precisions.iter_mut().zip(&mut self.gains).zip(&mut self.innovations);
        for (t, ((precision, gain), innovation)) in outs.enumerate() {
            let extra = extras.row(t);
            *precision = covariance.precision(&dynamics, &extra);
            *gain = covariance.advance(&dynamics, &extra, *precision);
            *innovation = state.advance(values[t], gain, dynamics.persistence);
        }
        (self.persistence, self.state) = (dynamics.persistence, state);
        self.slope_variance = covariance.ss;
    }

    /// Runs other values through the same gains.
    pub fn refilter(&mut self, values: &[T]) {
        let (mut state, persistence) =
            (State::all(self.persistence.constant(0.0)), self.persistence);
        for ((slot, value), gain) in self.innovations.iter_mut().zip(values).zip(&self.gains) {
            *slot = state.advance(*value, gain, persistence);
        }
        self.state = state;
    }

    /// The backward pass of the disturbance smoother, whose r is `sum` and whose N is `variance`.
    /// It visits each row from the last, and is inlined so that what `visit` ignores costs nothing.
    #[inline(always)]
    pub fn smooth(&self, mut visit: impl FnMut(usize, Auxiliary<T>)) {
        let (persistence, zero) = (self.persistence, self.persistence.constant(0.0));
        let (mut sum, mut variance) = (State::all(zero), Covariance::all(zero));
        let rows = self.gains.iter().zip(&self.precisions).zip(&self.innovations);
        for (t, ((gain, &precision), &innovation)) in rows.enumerate().rev() {
            let Covariance { ll, ls, lt, ss, st, tt } = variance;
            let with_level = ll * gain.level + ls * gain.slope + lt * gain.transient;
            let with_slope = ls * gain.level + ss * gain.slope + st * gain.transient;
            let with_transient = lt * gain.level + st * gain.slope + tt * gain.transient;
            let score = (innovation * precision - gain.slope * sum.slope)
                - (gain.level * sum.level + gain.transient * sum.transient);
            let information = (precision + gain.level * with_level)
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
            sum = State {
                level: sum.level + score,
                slope: sum.slope + sum.level,
                transient: persistence * sum.transient + score,
            };
            variance = Covariance {
                ll: ll - (with_level + with_level) + information,
                ls: ll + ls - with_slope,
                lt: persistence * lt - with_level - with_transient + information,
                ss: ll + (ls + ls) + ss,
                st: persistence * (lt + st) - with_slope,
                tt: persistence * persistence * tt - (with_transient + with_transient)
                    + information,
            };
        }
    }
}
