//! Means of lags, from sums that run along each phase of a stride.

/// At each `t`, the sum of a series' values at `t`, `t - stride`, ..
pub struct RunningSums<T> {
    pub stride: usize,
    pub sums: T,
}

impl RunningSums<&mut [f64]> {
    #[inline(always)]
    pub fn record(&mut self, t: usize, value: f64) {
        self.sums[t] = value + t.checked_sub(self.stride).map_or(0.0, |at| self.sums[at]);
    }

    /// The mean of up to `count` lags before `t`, of the values from `first` on. None without any.
    #[inline(always)]
    pub fn mean(&self, t: usize, count: usize, first: usize) -> Option<f64> {
        let (stride, n_values) = (self.stride, t.saturating_sub(first));
        let count = if n_values >= stride * count { count } else { n_values / stride };
        let earlier = t.checked_sub(stride * (count + 1)).map_or(0.0, |at| self.sums[at]);
        (count > 0).then(|| (self.sums[t - stride] - earlier) / count as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mean_takes_the_lags_that_exist() {
        let mut running = RunningSums { stride: 2, sums: &mut [0.0; 8][..] };
        (0..8).for_each(|t| running.record(t, t as f64));
        let means = [1, 2, 5, 7].map(|t| running.mean(t, 2, 0));
        assert_eq!(means, [None, Some(0.0), Some(2.0), Some(4.0)]);
    }
}
