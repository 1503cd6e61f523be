//! Many regressors under one series' filter, advanced a vector of columns at a time.

use pulp::Simd;

use super::filter::Gain;

/// The level, slope and transient of one vector of columns.
pub type ColumnState<S> = [<S as Simd>::f64s; 3];

/// Enough vectors of zeros for this many columns.
#[inline(always)]
pub fn zeros<S: Simd>(simd: S, width: usize) -> Vec<S::f64s> {
    vec![simd.splat_f64s(0.0); width.div_ceil(S::F64_LANES)]
}

#[inline(always)]
pub fn first_states<S: Simd>(simd: S, width: usize) -> Vec<ColumnState<S>> {
    vec![[simd.splat_f64s(0.0); 3]; width.div_ceil(S::F64_LANES)]
}

/// One row of the filter: `State::advance` for vectors.
pub struct Step<S: Simd> {
    simd: S,
    gains: ColumnState<S>,
    persistence: S::f64s,
}

impl<S: Simd> Step<S> {
    #[inline(always)]
    pub fn new(simd: S, gain: &Gain, persistence: f64) -> Self {
        let gains = [
            simd.splat_f64s(gain.level),
            simd.splat_f64s(gain.slope),
            simd.splat_f64s(gain.transient),
        ];
        Self { simd, gains, persistence: simd.splat_f64s(persistence) }
    }

    /// Returns the innovations.
    #[inline(always)]
    pub fn advance(&self, state: &mut ColumnState<S>, values: S::f64s) -> S::f64s {
        let (simd, [level, slope, transient]) = (self.simd, *state);
        let innovations = simd.sub_f64s(simd.sub_f64s(values, level), transient);
        let faded = simd.mul_f64s(self.persistence, transient);
        *state = [
            simd.mul_add_e_f64s(self.gains[0], innovations, simd.add_f64s(level, slope)),
            simd.mul_add_e_f64s(self.gains[1], innovations, slope),
            simd.mul_add_e_f64s(self.gains[2], innovations, faded),
        ];
        innovations
    }
}
