//! The slow level that effects are measured against.

/// The centred moving sum of `tops` over that of `bottoms`, NaN where the latter is nothing.
///
/// An even window takes half of a value at each end, so that it spans whole seasons. Near the ends
/// the level goes on along its slope: a shorter window would mistake a trend for a season.
pub fn centred_ratio(pairs: impl Iterator<Item = (f64, f64)>, window: usize) -> Vec<f64> {
    let mut sum = (0.0, 0.0);
    let add = |(top, bottom)| {
        sum = (sum.0 + top, sum.1 + bottom);
        sum
    };
    let sums: Vec<(f64, f64)> = [(0.0, 0.0)].into_iter().chain(pairs).map(add).collect();
    let (n, half) = (sums.len() - 1, window / 2);
    let ratio = |top: f64, bottom: f64| if bottom > 1e-3 { top / bottom } else { f64::NAN };
    if n <= 2 * half + 1 {
        return vec![ratio(sums[n].0, sums[n].1); n];
    }
    let (mut level, inner) = (vec![0.0; n], usize::from(window.is_multiple_of(2)));
    let ends = |inward: usize| sums[inward..].iter().zip(&sums[2 * half + 1 - inward..]);
    for (level, ((a, b), (c, d))) in level[half..].iter_mut().zip(ends(0).zip(ends(inner))) {
        *level = ratio(b.0 - a.0 + d.0 - c.0, b.1 - a.1 + d.1 - c.1);
    }
    let (first, last) = (half, n - half - 1);
    let span = window.min(last - first);
    let slope = |edge: f64, within: f64| {
        let slope = (edge - within) / span.max(half).max(1) as f64;
        // Never by more than half of the level, which a step near the end would exceed.
        let most = 0.5 * edge.abs() / half.max(1) as f64;
        if slope.is_nan() { 0.0 } else { slope.clamp(-most, most) }
    };
    let slopes = (slope(level[first], level[first + span]), slope(level[last], level[last - span]));
    for step in 1..=half {
        level[first - step] = level[first] + slopes.0 * step as f64;
        level[last + step] = level[last] + slopes.1 * step as f64;
    }
    level
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_with_a_season_gives_the_line_to_its_ends() {
        for season in [vec![3.0, -1.0, -2.0], vec![3.0, -1.0, -4.0, 2.0]] {
            let values = (0..30).map(|t| (100.0 + t as f64 + season[t % season.len()], 1.0));
            let level = centred_ratio(values, 2 * season.len());
            assert!(level.iter().zip(100..).all(|(a, b)| (a - f64::from(b)).abs() < 1e-9));
        }
    }
}
