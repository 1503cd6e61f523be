//! Tells a passing disturbance from a lasting change.
//!
//! One scan serves both. A run of values that leaves the recent level abruptly, and by far more
//! than the series' noise, is an episode. If the series has come back, the episode is set aside.
//! If it has stayed away long enough, the history before it is brought to the new level. If it is
//! too early to tell, the history is brought part of the way.

use std::ops::Range;

use serde::Deserialize;

use super::term::Mode;
use crate::features::mean_size;

#[derive(Clone, Debug, Deserialize)]
pub struct Robustness {
    /// The steps after which a change has lasted.
    pub lasting: usize,
    /// The values that the recent level is the mean of.
    pub reference: usize,
    /// The season, then any longer cycles. What returns after one of them is no disturbance.
    pub cycles: Vec<usize>,
    /// Whether a series of this panel that sells after a long silence usually goes on selling.
    pub starts_last: bool,
    /// Standard errors that an episode must exceed, under factors and under shifts.
    pub significance: (f64, f64),
    /// The ratio to the level that it must exceed, if it is short and if it has lasted.
    pub least_ratio: (f64, f64),
    /// Added, as a share of the usual value, before taking logarithms.
    pub log_offset: f64,
    /// With this many runs of zeros, or episodes of one kind, they are the series' nature.
    pub recurring: usize,
    /// With this share of zeros too it is a slow mover, whose bursts are ordinary.
    pub slow_share: f64,
    /// Zeros before the first sale are history unless the rest makes them this unlikely.
    pub launch_chance: f64,
    /// The share of that significance that the latest values need, since they steer the forecast.
    pub latest_share: f64,
    /// How many of the series' usual moves between stretches a long episode must exceed.
    pub wanders: f64,
    /// A value over this many times the level before a rise did not belong to that level.
    pub widest_level: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Spike,
    Dip,
    Outage,
    BeforeLaunch,
    Unsettled,
    LevelShift,
}

#[derive(Clone, Debug)]
pub struct Episode {
    pub kind: Kind,
    /// The values to set aside, which for a level shift is none, from where it begins.
    pub rows: Range<usize>,
    /// The level before it, and during it.
    pub before: f64,
    pub during: f64,
    /// The level that the history before it is brought to.
    pub followed: f64,
}

/// With up to this many cycles, one disturbance bends the fitted season, so medians correct it.
const FEW_CYCLES: usize = 12;
/// The median size of the difference of two normal values, in standard deviations.
const MEDIAN_DIFFERENCE: f64 = 0.954;

fn median(values: &mut [f64]) -> f64 {
    if values.is_empty() {
        return 0.0;
    }
    let is_even = values.len().is_multiple_of(2);
    let (below, &mut middle, _) = values.select_nth_unstable_by(values.len() / 2, f64::total_cmp);
    let lower = below.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    if is_even { lower.midpoint(middle) } else { middle }
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len().max(1) as f64
}

/// `values` are free of effects, and NaN where they say nothing of the level.
pub fn find_episodes(values: &[f64], mode: Mode, settings: &Robustness) -> Vec<Episode> {
    let mut rows: Vec<usize> = (0..values.len()).filter(|&t| !values[t].is_nan()).collect();
    let mut episodes = vec![];
    if let Some(launch) = launch_of(values, &rows, settings) {
        let (kind, before, during, followed) = (Kind::BeforeLaunch, 0.0, 0.0, 0.0);
        episodes.push(Episode { kind, rows: 0..rows[launch], before, during, followed });
        rows.drain(..launch);
    }
    if rows.len() >= 2 * settings.reference.max(2) {
        Scan::new(values, rows, mode, settings).run(&mut episodes);
    }
    episodes
}

fn launch_of(values: &[f64], rows: &[usize], settings: &Robustness) -> Option<usize> {
    let launch = rows.iter().position(|&t| values[t] != 0.0).filter(|&launch| launch > 0)?;
    let n_zeros = rows[launch..].iter().filter(|&&t| values[t] == 0.0).count();
    let n_after = rows.len() - launch;
    // The chance of that many zeros in a row, at a rate that is known only from what followed.
    let chance: f64 =
        (0..launch).map(|i| (n_zeros + 1 + i) as f64 / (n_after + 2 + i) as f64).product();
    let is_proven = chance < settings.launch_chance && n_after - n_zeros >= 3;
    let is_expected = settings.starts_last && launch >= settings.lasting && n_zeros == 0;
    (is_proven || is_expected).then_some(launch)
}

struct Scan<'a> {
    settings: &'a Robustness,
    mode: Mode,
    rows: Vec<usize>,
    /// The values at those rows, and the same on a scale where their noise is even.
    plain: Vec<f64>,
    even: Vec<f64>,
    /// Of a value, for an episode downward and upward.
    noise: [f64; 2],
    /// The variance of the part of that which neighbouring values share.
    slow_variance: f64,
    /// How far the mean usually moves from one lasting stretch to the next.
    wander: f64,
}

impl<'a> Scan<'a> {
    fn new(values: &[f64], rows: Vec<usize>, mode: Mode, settings: &'a Robustness) -> Self {
        let mut plain: Vec<f64> = rows.iter().map(|&t| values[t]).collect();
        let n_sales = plain.iter().filter(|&&value| value != 0.0).count();
        let offset = settings.log_offset * mean_size(&plain) * plain.len() as f64 / n_sales as f64;
        let evened =
            |value: f64| if mode == Mode::Shift { value } else { (value.max(0.0) + offset).ln() };
        let mut even: Vec<f64> = plain.iter().map(|&value| evened(value)).collect();
        let n_zero_runs = plain.windows(2).filter(|pair| pair[0] != 0.0 && pair[1] == 0.0).count();
        // A few brief sales among zeros never made a level that they could be disturbances of.
        let n_sale_runs = n_zero_runs + usize::from(plain.last() != Some(&0.0));
        let is_sparse = 2 * n_sales < plain.len() && n_sales < settings.reference * n_sale_runs;
        let has_zeros = n_zero_runs >= settings.recurring || is_sparse;
        let season = settings.cycles.first().copied().unwrap_or(1);
        if season > 1 && !has_zeros && (3..=FEW_CYCLES).contains(&(rows.len() / season)) {
            let profile = median_profile(&even, &rows, season);
            for ((plain, even), row) in plain.iter_mut().zip(&mut even).zip(&rows) {
                let bend = profile[row % season];
                *plain = if mode == Mode::Shift { *plain - bend } else { *plain * (-bend).exp() };
                *even = evened(*plain);
            }
        }

        // The longer lag brings in trend and wandering, and a step still touches few of the pairs.
        let changes = |lag: usize| even.iter().zip(&even[lag..]).map(|(a, b)| (a - b).abs());
        let every = (even.len() / 512) | 1;
        let typical = |lag| median(&mut changes(lag).step_by(every).collect::<Vec<_>>());
        let [quick, slow] = [1, settings.reference / 2].map(|lag| typical(lag) / MEDIAN_DIFFERENCE);
        let (usual, slow_variance) = (quick.max(slow), (slow * slow - quick * quick).max(0.0));
        let with_zeros = (changes(1).map(|d| d * d).sum::<f64>() / (2 * even.len()) as f64).sqrt();
        let is_slow = (plain.len() - n_sales) as f64 > settings.slow_share * plain.len() as f64;
        let noise = match (has_zeros, is_slow) {
            (false, _) => [usual; 2],
            (true, false) => [usual.max(with_zeros), usual],
            (true, true) => [usual.max(with_zeros), f64::INFINITY],
        };
        let stretches: Vec<f64> = even.rchunks_exact(settings.lasting.max(2)).map(mean).collect();
        let mut moves: Vec<f64> =
            stretches.windows(2).map(|pair| (pair[0] - pair[1]).abs()).collect();
        let wander = if moves.len() >= settings.recurring { median(&mut moves) } else { 0.0 };
        Self { settings, mode, rows, plain, even, noise, slow_variance, wander }
    }

    fn run(mut self, episodes: &mut Vec<Episode>) {
        let (width, lasting) = (self.settings.reference.max(2), self.settings.lasting.max(2));
        // The series so far, without what was set aside, and at the latest level.
        let mut calm_even = vec![median(&mut self.even[..=width].to_vec()); width];
        let mut calm_plain = vec![median(&mut self.plain[..=width].to_vec()); width];
        let (mut total, mut local_noise, mut t) = (calm_even[0] * width as f64, 0.0, 0);
        let least = self.least_size(lasting);
        while t < self.even.len() {
            let level = total / width as f64;
            let step = self.even[t] - level;
            let noise = self.noise[usize::from(step > 0.0)].max(local_noise);
            let latest = mean(&calm_even[calm_even.len() - 2..]);
            let found = (step.abs() > noise.max(0.6 * least))
                .then(|| self.judge(t, level, latest, noise))
                .flatten();
            let Some((kind, end)) = found else {
                // Noise varies along a series, as when its counts become small.
                local_noise += (1.1 * step.abs() - local_noise) / (2 * width) as f64;
                total += self.even[t] - calm_even[calm_even.len() - width];
                calm_even.push(self.even[t]);
                calm_plain.push(self.plain[t]);
                t += 1;
                continue;
            };
            let before = mean(&calm_plain[calm_plain.len().saturating_sub(lasting)..]);
            let episode = self.describe(kind, t..end, before);
            if episode.rows.is_empty() {
                let rise = median(&mut self.even[t..t + width.min(end - t)].to_vec()) - level;
                calm_even.iter_mut().rev().take(width).for_each(|value| *value += rise);
                calm_plain.iter_mut().rev().take(lasting).for_each(|v| *v = episode.followed);
                total += rise * width as f64;
                self.even[t] = level + rise;
            } else {
                t = end;
            }
            episodes.push(episode);
        }
    }

    fn least_size(&self, n_values: usize) -> f64 {
        let (short, lasted) = self.settings.least_ratio;
        match self.mode {
            Mode::Shift => 0.0,
            Mode::Factor if n_values >= self.settings.lasting => lasted.ln(),
            Mode::Factor => short.ln(),
        }
    }

    /// The kind and the end of the episode that starts at `start`, if one does.
    fn judge(&self, start: usize, level: f64, latest: f64, noise: f64) -> Option<(Kind, usize)> {
        let (settings, n) = (self.settings, self.even.len());
        let (sign, longest) = ((self.even[start] - level).signum(), 3 * settings.lasting);
        let jump = sign * (self.even[start] - latest);
        if jump < 0.6 * self.least_size(longest) {
            return None;
        }
        let n_zeros = self.plain[start..].iter().take_while(|&&value| value == 0.0).count();
        // One odd value the other way, such as a day's zero, must not end a long change.
        let calm_noise = noise.min(self.noise[1]);
        let away = |value: f64| (sign * (value - level)).max(-calm_noise);
        // The run that a level of its own would explain best.
        let (mut sum, mut best, mut length) = (0.0, 0.0, 0);
        for (count, value) in (1..).zip(&self.even[start..]).take(longest.max(n_zeros)) {
            sum += away(*value);
            let gain = sum * sum.abs() / count as f64;
            if gain > best {
                (best, length) = (gain, count);
            } else if gain < 0.6 * best && count > length + 1 {
                break;
            }
        }
        let offset = |rows: Range<usize>| {
            self.even[rows.clone()].iter().map(|&value| away(value)).sum::<f64>()
                / rows.len().max(1) as f64
        };
        let size = offset(start..start + length);
        let is_latest = start + settings.reference.max(3) >= n;
        let is_lone_rise = is_latest && length == 1 && sign > 0.0;
        let needed = match self.mode {
            Mode::Factor if is_lone_rise => settings.significance.0 * settings.latest_share,
            Mode::Factor => settings.significance.0,
            Mode::Shift => settings.significance.1,
        };
        let stands_out = |size: f64, count: usize| {
            let (share, is_short) = (1.0 / count as f64, count < settings.lasting);
            // A short run does not average away what its values share.
            let shared = f64::from(is_short) * self.slow_variance * (1.0 - share);
            let error = (noise * noise * (share + 1.0 / settings.reference as f64) + shared).sqrt();
            let ordinary = f64::from(2 * count >= settings.lasting) * self.wander;
            size > (needed * error)
                .max(settings.wanders * ordinary)
                .max(self.least_size(count))
                .max(1e-9 * level.abs())
        };
        let slack = if length >= settings.lasting { 0.5 * calm_noise } else { 0.0 };
        let is_abrupt = jump.min(offset(start..start + 1)) + slack >= 0.6 * size;
        if !is_abrupt || !stands_out(size, length) || self.recurs(start, length, sign * size) {
            return None;
        }

        let end = start + length;
        let n_after = settings.reference.min(n - end);
        let after = offset(end..end + n_after);
        // The longer it went on, the more it takes to believe that it is over.
        let evidence =
            n_after as f64 * ((size - after).powi(2) - after.powi(2)) / calm_noise.powi(2);
        let is_over = n_after > 0 && (evidence > (length - 1).min(9) as f64 || length == n_zeros);
        let lasted = start..(start + settings.lasting).min(n);
        if is_over && 2 * n_zeros <= length && !self.is_rare(start..end, sign * size) {
            None
        } else if is_over {
            let down = if 2 * n_zeros > length { Kind::Outage } else { Kind::Dip };
            Some((if sign > 0.0 { Kind::Spike } else { down }, end))
        } else if lasted.len() < settings.lasting {
            stands_out(offset(lasted.clone()), lasted.len()).then_some((Kind::Unsettled, n))
        } else {
            let half = start + lasted.len() / 2;
            let holds = offset(half..lasted.end).min(offset(start..half)) > 0.6 * size;
            let end = lasted.end.max(start + n_zeros);
            (holds && stands_out(size, length.max(lasted.len()))).then_some((Kind::LevelShift, end))
        }
    }

    /// Whether a run differs from the values far around it, and not just from an odd spell before.
    fn is_rare(&self, run: Range<usize>, size: f64) -> bool {
        let reach = 2 * run.len().max(self.settings.reference);
        let before = &self.even[run.start.saturating_sub(reach)..run.start];
        let after = &self.even[run.end..self.even.len().min(run.end + reach)];
        let mut around = [before, after].concat();
        // Where the run fills much of the history, the rest has no better claim to be the usual.
        around.len() >= run.len() && (mean(&self.even[run]) - median(&mut around)) / size > 0.6
    }

    /// Whether the same steps of the cycle before or after stood out in the same way.
    fn recurs(&self, start: usize, length: usize, size: f64) -> bool {
        let (first, last) = (self.rows[start], self.rows[start + length - 1]);
        let at = |row: usize| self.rows.partition_point(|&known| known < row);
        let cycles = self.settings.cycles.iter().filter(|&&cycle| cycle > 2 * (last + 1 - first));
        cycles.flat_map(|&cycle| [first.checked_sub(cycle), Some(first + cycle)]).flatten().any(
            |row| {
                let (from, to) = (at(row), at(row + last + 1 - first));
                let mut earlier =
                    self.even[from.saturating_sub(self.settings.reference)..from].to_vec();
                let other = mean(&self.even[from..to]) - median(&mut earlier);
                from < to && from > 0 && (0.5..2.0).contains(&(other / size))
            },
        )
    }

    fn describe(&self, kind: Kind, at: Range<usize>, before: f64) -> Episode {
        let mut values = self.plain[at.clone()].to_vec();
        let mut rows = self.rows[at.start]..self.rows[at.end - 1] + 1;
        let during = match kind {
            Kind::LevelShift => mean(&values).midpoint(median(&mut values)),
            _ => mean(&values),
        };
        let is_factor = self.mode == Mode::Factor;
        let trust = (at.len() - 1) as f64 / (self.settings.lasting.max(2) - 1) as f64;
        let followed = match kind {
            Kind::LevelShift => {
                rows.end = rows.start;
                during
            }
            Kind::Unsettled if is_factor && during > before && before > 0.0 => {
                before * (during / before).powf(trust)
            }
            Kind::Unsettled => before + trust * (during - before),
            _ => before,
        };
        Episode { kind, rows, before, during, followed }
    }
}

/// For each phase, the median of how far its values lie from their own cycle's median.
fn median_profile(values: &[f64], rows: &[usize], season: usize) -> Vec<f64> {
    let mut by_phase = vec![vec![]; season];
    for (cycle, rows) in values.rchunks(season).zip(rows.rchunks(season)) {
        let level = median(&mut cycle.to_vec());
        cycle.iter().zip(rows).for_each(|(value, row)| by_phase[row % season].push(value - level));
    }
    by_phase.iter_mut().map(|gaps| if gaps.len() < 3 { 0.0 } else { median(gaps) }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::mix;

    fn kinds(change: impl Fn(usize, f64) -> f64) -> Vec<(Kind, Range<usize>)> {
        let settings = Robustness {
            lasting: 12,
            reference: 6,
            cycles: vec![],
            starts_last: true,
            significance: (5.0, 7.0),
            least_ratio: (2.0, 1.5),
            log_offset: 0.05,
            recurring: 4,
            slow_share: 0.2,
            launch_chance: 1e-5,
            latest_share: 0.6,
            wanders: 4.0,
            widest_level: 4.0,
        };
        let noisy = |t: usize| 95.0 + (mix(t as u64 + 1) % 11) as f64;
        let values: Vec<f64> = (0..80).map(|t| change(t, noisy(t))).collect();
        let episodes = find_episodes(&values, Mode::Factor, &settings);
        episodes.into_iter().map(|episode| (episode.kind, episode.rows)).collect()
    }

    #[test]
    fn an_episode_is_judged_by_whether_it_ended_and_how_long_it_lasted() {
        let times =
            |rows: Range<usize>, by: f64| kinds(|t, y| if rows.contains(&t) { by * y } else { y });
        assert_eq!(times(30..31, 5.0), [(Kind::Spike, 30..31)]);
        assert_eq!(times(20..70, 0.0), [(Kind::Outage, 20..70)]);
        assert_eq!(times(60..80, 0.5), [(Kind::LevelShift, 60..60)]);
        assert_eq!(times(77..80, 0.2), [(Kind::Unsettled, 77..80)]);
        assert_eq!(times(0..40, 0.0), [(Kind::BeforeLaunch, 0..40)]);
        assert_eq!(times(0..79, 0.0), [(Kind::BeforeLaunch, 0..79)]);
    }

    #[test]
    fn growth_and_the_zeros_of_a_slow_mover_are_ordinary() {
        assert_eq!(kinds(|t, y| y * 1.1_f64.powi(t as i32)), []);
        assert_eq!(kinds(|t, y| if mix(t as u64).is_multiple_of(4) { y } else { 0.0 }), []);
        assert_eq!(kinds(|t, y| if [9, 40, 41].contains(&t) { y } else { 0.0 }), []);
    }
}
