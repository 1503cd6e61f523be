//! Outliers, shifts and turns, found from the smoother's auxiliary residuals.
//!
//! A disturbance is extra variance in one shock. It starts from zero at a threshold, and grows
//! smoothly with the evidence, so no value is on a cliff between kept and set aside.
//!
//! A lane of a vector is a series. A shorter one is filled up with holes, which change nothing.

use pulp::{Simd, WithSimd};

use super::filter::{Auxiliary, Dynamics, Evidence, Extras, Filter, Gain, State, worth};
use super::findings::{Findings, Kind};
use super::scale::{Rarity, ordinary_scales};
use super::settings::FilterSettings;
use crate::base::{Isa, Lanes, Number};

/// A squared threshold that nothing reaches.
const NEVER: f64 = f64::MAX;

/// One series, which has rows.
pub struct Search<'a> {
    pub values: Vec<f64>,
    pub extras: &'a mut Extras,
    pub dynamics: Dynamics,
    pub slope_variance: f64,
    /// The values that are not zero.
    pub n_sales: usize,
}

/// Sets each series' disturbances afresh, the strongest first. Returns the values, filtered with
/// those disturbances. Those filters have no last state.
pub fn find(searches: &mut [Search], settings: &FilterSettings, isa: Isa) -> Vec<Filter> {
    searches.chunks_mut(isa.n_lanes()).flat_map(|batch| isa.run(Passes(batch, settings))).collect()
}

/// What a series' disturbances are judged by.
struct Standard {
    rarity: Rarity,
    /// In ordinary errors: for an outlier, a shift and a turn.
    thresholds: [f64; 3],
    /// The first row that is too late for a turn.
    unsettled: usize,
    /// The ordinary error with the disturbances of the round before. Until it is found again, a
    /// known shift would make the errors after it look ordinary.
    known_scale: f64,
}

impl Standard {
    fn new(lane: usize, search: &Search, settings: &FilterSettings) -> Self {
        let (n_sales, sparse) = (search.n_sales as f64, &search.extras.sparse);
        let n_rare = settings.rare_count + settings.rare_share * n_sales;
        let n_rare = n_rare.min(settings.largest_rare_share * n_sales);
        // The more zeros a series has, the more its sales are skewed, and the further out they lie.
        let n_values = sparse.iter().filter(|sparse| sparse.is_finite()).count() as f64;
        let (for_outlier, for_shift, for_turn) = settings.thresholds;
        // A turn is extrapolated, so it must have been seen to last.
        let mut since = 0.0;
        let has_lasted = |&sparse: &f64| {
            since += worth(sparse, 0.0);
            since > settings.turn_settlings * settings.settling
        };
        Self {
            rarity: Rarity { lane, n_rows: sparse.len(), n_rare },
            thresholds: [for_outlier * n_values / n_sales.max(1.0), for_shift, for_turn],
            unsettled: sparse.iter().rposition(has_lasted).unwrap_or(0).saturating_sub(1),
            known_scale: f64::INFINITY,
        }
    }
}

struct Passes<'a, 'b>(&'a mut [Search<'b>], &'a FilterSettings);

impl WithSimd for Passes<'_, '_> {
    type Output = Vec<Filter>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<Filter> {
        let Self(searches, settings) = self;
        let standard = |(lane, search)| Standard::new(lane, search, settings);
        let mut open: Vec<Standard> = searches.iter().enumerate().map(standard).collect();
        let mut batch = Batch::new(simd, searches);
        if searches.iter().any(|search| search.extras.has_disturbances()) {
            batch.set_known_disturbances(searches);
            batch.refilter();
            let scales = batch.scales(&open);
            for ((standard, search), scale) in open.iter_mut().zip(&*searches).zip(scales) {
                if search.extras.has_disturbances() {
                    standard.known_scale = scale;
                }
            }
            batch.extras = Extras::undisturbed(batch.extras.sparse);
        }
        for search in searches.iter_mut() {
            *search.extras = Extras::undisturbed(std::mem::take(&mut search.extras.sparse));
        }

        batch.refilter();
        for _ in 0..settings.most_passes {
            let mut findings = batch.findings(&open, settings).into_iter();
            open.retain(|standard| {
                let taken = findings.next().map_or(vec![], |each| each.taken());
                let lane = standard.rarity.lane;
                for each in &taken {
                    let variance = each.variance(settings);
                    batch.extras.of_kind(each.kind)[each.row].lanes_mut()[lane] = variance;
                    searches[lane].extras.of_kind(each.kind)[each.row] = variance;
                }
                !taken.is_empty()
            });
            if open.is_empty() {
                break;
            }
            batch.refilter();
        }
        let of_lane = |(lane, search): (usize, &Search)| batch.filter_of(lane, search.values.len());
        searches.iter().enumerate().map(of_lane).collect()
    }
}

impl<T> Extras<T> {
    fn of_kind(&mut self, kind: Kind) -> &mut [T] {
        match kind {
            Kind::Outlier => &mut self.outlier,
            Kind::Shift => &mut self.shift,
            Kind::Turn => &mut self.turn,
        }
    }
}

/// Some series side by side.
struct Batch<S: Simd> {
    simd: S,
    values: Vec<Lanes<S>>,
    extras: Extras<Lanes<S>>,
    dynamics: Dynamics<Lanes<S>>,
    slope_variance: Lanes<S>,
    filter: Filter<Lanes<S>>,
}

/// Writes one column of each series into its lane.
fn interleave<S: Simd>(
    out: &mut [Lanes<S>],
    all: &[Search],
    of: for<'a> fn(&'a Search) -> &'a [f64],
) {
    for (lane, search) in all.iter().enumerate().take(S::F64_LANES) {
        out.iter_mut().zip(of(search)).for_each(|(slot, &value)| slot.lanes_mut()[lane] = value);
    }
}

impl<S: Simd> Batch<S> {
    /// Without disturbances.
    #[inline(always)]
    fn new(simd: S, searches: &[Search]) -> Self {
        let n_rows = searches.iter().map(|search| search.values.len()).max().unwrap_or(0);
        let mut values = vec![Lanes::splat(simd, 0.0); n_rows];
        let mut sparse = vec![Lanes::splat(simd, f64::INFINITY); n_rows];
        interleave(&mut values, searches, |search| &search.values);
        interleave(&mut sparse, searches, |search| &search.extras.sparse);
        let each: Vec<Dynamics> = searches.iter().map(|search| search.dynamics).collect();
        let (dynamics, extras) = (Dynamics::side_by_side(simd, &each), Extras::undisturbed(sparse));
        let slope_variance =
            Lanes::from_fn(simd, |lane| searches[lane % each.len()].slope_variance);
        let filter = Filter::new(&[], &extras, dynamics, slope_variance);
        Self { simd, values, extras, dynamics, slope_variance, filter }
    }

    fn set_known_disturbances(&mut self, searches: &[Search]) {
        interleave(&mut self.extras.outlier, searches, |search| &search.extras.outlier);
        interleave(&mut self.extras.shift, searches, |search| &search.extras.shift);
        interleave(&mut self.extras.turn, searches, |search| &search.extras.turn);
    }

    #[inline(always)]
    fn refilter(&mut self) {
        self.filter.run(&self.values, &self.extras, self.dynamics, self.slope_variance);
    }

    #[inline(always)]
    fn scales(&self, open: &[Standard]) -> Vec<f64> {
        let series: Vec<Rarity> = open.iter().map(|standard| standard.rarity).collect();
        ordinary_scales(self.simd, &self.filter, &self.extras, &series)
    }

    /// One pass of the smoother, for the series that are still open.
    #[inline(always)]
    fn findings(&self, open: &[Standard], settings: &FilterSettings) -> Vec<Findings> {
        let mut thresholds = [Lanes::splat(self.simd, NEVER); 3];
        for (standard, scale) in open.iter().zip(self.scales(open)) {
            let scale = scale.min(standard.known_scale).max(settings.least_disturbance);
            for (squared, threshold) in thresholds.iter_mut().zip(standard.thresholds) {
                squared.lanes_mut()[standard.rarity.lane] = (threshold * scale).powi(2);
            }
        }
        let mut suspects = vec![];
        self.filter.smooth(
            #[inline(always)]
            |t, found| {
                let [for_outlier, for_shift, for_turn] = thresholds;
                let most = found.outlier.beyond(for_outlier).max(found.shift.beyond(for_shift));
                if most.max(found.turn.beyond(for_turn)).any_above(most.constant(0.0)) {
                    suspects.push((t, found));
                }
            },
        );
        open.iter().map(|standard| self.findings_of(standard, &suspects, &thresholds)).collect()
    }

    /// What is already known is not found again.
    fn findings_of(
        &self,
        standard: &Standard,
        suspects: &[(usize, Auxiliary<Lanes<S>>)],
        thresholds: &[Lanes<S>; 3],
    ) -> Findings {
        let Rarity { lane, n_rows, .. } = standard.rarity;
        let mut findings = Findings::new(n_rows);
        for (t, found) in suspects.iter().filter(|(t, _)| *t < n_rows) {
            let unless_known = |evidence: &Evidence<Lanes<S>>, known: &[Lanes<S>]| Evidence {
                score: evidence.score.lanes()[lane] * f64::from(known[*t].lanes()[lane] == 0.0),
                information: evidence.information.lanes()[lane],
            };
            let mut evidence = Auxiliary {
                outlier: unless_known(&found.outlier, &self.extras.outlier),
                shift: unless_known(&found.shift, &self.extras.shift),
                turn: unless_known(&found.turn, &self.extras.turn),
            };
            if *t >= standard.unsettled {
                evidence.turn = Evidence::default();
            }
            findings.note(*t, evidence, thresholds.each_ref().map(|each| each.lanes()[lane]));
        }
        findings
    }

    fn filter_of(&self, lane: usize, n_rows: usize) -> Filter {
        let (filter, of) = (&self.filter, |value: &Lanes<S>| value.lanes()[lane]);
        let gain_of = |gain: &Gain<Lanes<S>>| Gain {
            level: of(&gain.level),
            slope: of(&gain.slope),
            transient: of(&gain.transient),
        };
        Filter {
            precisions: filter.precisions[..n_rows].iter().map(of).collect(),
            gains: filter.gains[..n_rows].iter().map(gain_of).collect(),
            persistence: of(&filter.persistence),
            innovations: filter.innovations[..n_rows].iter().map(of).collect(),
            state: State::all(f64::NAN),
            slope_variance: f64::NAN,
        }
    }
}
