use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::adjust::Adjustment;
use super::cuts::Cuts;
use super::kernel::bin_sums;
use super::sums::{BinSums, n_bins, triangle};
use crate::base::{Control, Isa, Panel, mix};
use crate::features::{Derived, Design, Feature, TargetTransform, Windows};

/// One row, one regressor and one entry at a time.
fn naive_sums(values: &[f64], lags: &[usize], rows: &[u32], grid: &[Cuts]) -> BinSums {
    let width = lags.len() + 1;
    let mut sums = BinSums::zeros(width, n_bins(grid));
    for &t in rows {
        let row: Vec<f64> = lags.iter().chain(&[0]).map(|lag| values[t as usize - lag]).collect();
        let mut first_bin = 0;
        for cuts in grid {
            let bin =
                first_bin + cuts.thresholds.iter().filter(|&&cut| cut <= row[cuts.feature]).count();
            sums.counts[bin] += 1;
            for i in 0..width {
                for j in 0..=i {
                    sums.grams[bin * triangle(width) + triangle(i) + j] += row[i] * row[j];
                }
            }
            first_bin += cuts.n_bins();
        }
    }
    sums
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(0), ..ProptestConfig::default() })]

    /// Small whole numbers make every sum exact, and put many values right on a threshold.
    #[test]
    fn the_kernel_equals_a_naive_loop(
        seed: u64,
        n_lags in 1usize..36,
        lag_step in 1usize..3,
        n_rows in 1usize..5000,
        n_thresholds in prop::sample::select(vec![2usize, 3, 8, 15, 40]),
        is_skewed: bool,
        is_even: bool,
    ) {
        let lags: Vec<usize> = (1..=n_lags).map(|lag| lag * lag_step).collect();
        let draw = |t: usize| mix(seed.wrapping_add(t as u64));
        let values: Vec<f64> = (0..n_rows + n_lags * lag_step)
            .map(|t| if is_skewed && draw(t) % 64 > 0 { draw(t) % 2 } else { (draw(t) >> 8) % 43 } as f64)
            .collect();
        let ends = [0, values.len() as i64];
        let panel = Panel::new(&values, &ends, &ends[1..], &[0], vec![]).unwrap();
        let design = Design { transform: TargetTransform::default(), features: lags.iter().copied().map(|lag| Feature::Lag { lag }).collect() };
        let derived = Derived::new(&panel, &design, &Control::default()).unwrap();
        let rows: Vec<u32> = derived.runs[0].rows.clone().filter(|&t| draw(t as usize) >> 61 > 0).collect();
        let chunks: Vec<Vec<u32>> = rows.chunks(3000).map(<[u32]>::to_vec).collect();
        let grid: Vec<Cuts> = (0..n_lags)
            .filter(|feature| feature % 7 != 3)
            .map(|feature| Cuts::evenly(feature, 0.0, 42.0, n_thresholds))
            .map(|cuts| Cuts { even_over: cuts.even_over.filter(|_| is_even), ..cuts })
            .collect();

        let naive = naive_sums(&values, &lags, &rows, &grid);
        for isa in Isa::available() {
            let windows = Windows::new(&panel, &derived);
            let fast = bin_sums(&windows, &chunks, &grid, Adjustment::default(), &Control::new(isa)).unwrap();
            prop_assert_eq!(&fast.counts, &naive.counts, "{}", isa.name);
            prop_assert!(fast.grams == naive.grams, "{}", isa.name);
        }
    }
}

#[test]
fn long_windows_slide_and_a_spike_takes_no_digits_from_its_neighbours() {
    let (lags, spike): (Vec<usize>, usize) = ((1..=60).collect(), 1500);
    let mut values: Vec<f64> = (0..4000).map(|t| (mix(t) % 10 + t / 700 * 7) as f64).collect();
    values[spike] = 1e30;
    let panel = Panel::new(&values, &[0, 4000], &[4000], &[0], vec![]).unwrap();
    let features = lags.iter().copied().map(|lag| Feature::Lag { lag }).collect();
    let design = Design { transform: TargetTransform::default(), features };
    let derived = Derived::new(&panel, &design, &Control::default()).unwrap();
    // Only the oldest lags of a run's first rows hold the spike.
    let rows: Vec<u32> = (60..4000).filter(|t| !(spike as u32..1555).contains(t)).collect();
    let grid = [0, 23].map(|feature| Cuts::evenly(feature, 0.0, 48.0, 3));

    let naive = naive_sums(&values, &lags, &rows, &grid);
    for isa in Isa::available() {
        let (windows, control) = (Windows::new(&panel, &derived), Control::new(isa));
        let chunks = std::slice::from_ref(&rows);
        let fast = bin_sums(&windows, chunks, &grid, Adjustment::default(), &control).unwrap();
        assert_eq!(fast.counts, naive.counts);
        assert!(fast.grams.iter().zip(&naive.grams).all(|(a, b)| (a - b).abs() <= 1e-14 * b));
    }
}
