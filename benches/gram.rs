//! The Gram kernel's nanoseconds a row, on one thread, beside the time that the arithmetic alone
//! would take at this machine's measured multiply-add rate. Run with
//! `cargo bench --features bench`.

use std::hint::black_box;
use std::time::{Duration, Instant};

use criterion::{Bencher, Criterion, Throughput};
use polars_setar::base::{Control, Isa, Panel, mix};
use polars_setar::features::{Derived, Design, Feature, TargetTransform, Windows};
use polars_setar::gram::{Adjustment, Cuts, bin_sums, triangle};
use pulp::{Simd, WithSimd};

const N_ROWS: usize = 1 << 16;
const ROUNDS: usize = 100_000;
const CHAINS: usize = 12;

/// Independent multiply-adds on registers. Returns how many it did.
struct MultiplyAdds;

impl WithSimd for MultiplyAdds {
    type Output = usize;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> usize {
        let factor = simd.splat_f64s(black_box(0.5));
        let mut sums = black_box([factor; CHAINS]);
        for _ in 0..black_box(ROUNDS) {
            for sum in &mut sums {
                *sum = simd.mul_add_e_f64s(*sum, factor, factor);
            }
        }
        black_box(sums);
        ROUNDS * CHAINS * S::F64_LANES
    }
}

/// Lets criterion time `work`, and keeps the median nanoseconds a call for the summary.
fn median_nanos(criterion: &mut Criterion, name: &str, elements: usize, work: impl Fn()) -> f64 {
    let mut samples = vec![];
    let mut group = criterion.benchmark_group("gram");
    group.throughput(Throughput::Elements(elements as u64));
    group.bench_function(name, |bencher: &mut Bencher| {
        bencher.iter_custom(|calls| {
            let started = Instant::now();
            (0..calls).for_each(|_| work());
            let elapsed = started.elapsed();
            samples.push(elapsed.as_nanos() as f64 / calls as f64);
            elapsed
        });
    });
    samples.sort_by(f64::total_cmp);
    samples.get(samples.len() / 2).map_or(f64::NAN, |nanos| nanos / elements as f64)
}

fn main() -> polars_setar::base::Result<()> {
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    // Independent uniform values fill every bin, and every pair of bins, evenly.
    let values: Vec<f64> =
        (1..=N_ROWS as u64 + 128).map(|t| mix(t) as f64 / 2f64.powi(64)).collect();
    let ends = [0, values.len() as i64];
    let panel = Panel::new(&values, &ends, &ends[1..], &[0], vec![])?;
    let rows: Vec<u32> = (64..64 + N_ROWS as u32).collect();
    let chunks: Vec<Vec<u32>> = rows.chunks(16_384).map(<[u32]>::to_vec).collect();

    let (mut table, mut multiply_add) = (vec![], f64::NAN);
    for isa in Isa::available() {
        let control = Control::new(isa);
        let name = format!("{}/multiply-add", isa.name);
        let each = median_nanos(&mut criterion, &name, isa.run(MultiplyAdds), || {
            isa.run(MultiplyAdds);
        });
        multiply_add = each;
        for p in [10, 20, 50] {
            let design = Design {
                transform: TargetTransform::default(),
                features: (1..=p).map(|lag| Feature::Lag { lag }).collect(),
            };
            let derived = Derived::new(&panel, &design, &control)?;
            let windows = Windows::new(&panel, &derived);
            let grid: Vec<Cuts> =
                (0..p).map(|feature| Cuts::evenly(feature, 0.0, 1.0, 15)).collect();
            let nanos = median_nanos(&mut criterion, &format!("{}/{p}", isa.name), N_ROWS, || {
                black_box(
                    bin_sums(&windows, &chunks, &grid, Adjustment::default(), &control).is_ok(),
                );
            });
            let floor = each * (p * triangle(p + 1)) as f64;
            table.push(format!(
                "| {} | {p} | {nanos:.0} | {floor:.0} | {:.1} |",
                isa.name,
                nanos / floor
            ));
        }
    }
    println!("| instruction set | regressors | ns a row | floor | ratio |\n|---|---|---|---|---|");
    println!("{}", table.join("\n"));
    println!("\nNanoseconds for a multiply-add, with the last of those: {multiply_add:.4}");
    Ok(())
}
