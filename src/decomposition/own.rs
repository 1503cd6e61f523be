//! What a series' own effects add to those that it shares.

use std::ops::Range;

use ndarray::Array2;
use pulp::{Simd, WithSimd};

use super::columns::{FilteredColumns, Selection, from_row};
use super::design::SeriesDesign;
use super::filter::Filter;
use super::marginal::{Grid, Marginal, Prior, posterior};
use super::settings::FilterSettings;
use super::shrinkage::{Regression, shrink};
use super::table::ROWS;
use crate::base::{Isa, Lanes, Number};
use crate::gram::Products;

/// A regression of one series' innovations on those of its regressors.
pub struct OwnRegression<'a> {
    pub design: &'a SeriesDesign<'a>,
    /// Of the working values less the shared effects.
    pub filter: &'a Filter,
    /// The own coefficients of the round before, and the innovations that they leave.
    pub earlier: &'a [f64],
    pub residuals: &'a [f64],
    /// Of each row, its precision included.
    pub weights: &'a [f64],
    pub n_rows: f64,
    pub noise: f64,
    /// For each term, whether the series is old enough to have a version of its own.
    pub is_open: &'a [bool],
}

pub struct Own {
    pub coefficients: Vec<f64>,
    /// For each term and variance.
    pub log_likelihoods: Array2<f64>,
    /// The effective number of parameters, over the number of rows.
    pub leverage: f64,
}

impl OwnRegression<'_> {
    /// Only the terms that pass a screen enter the Gram matrix. A strong term can mask a weaker one,
    /// so a later round keeps the earlier terms, and screens the others on what those leave.
    pub fn solve(&self, prior: &Prior, settings: &FilterSettings, isa: Isa) -> Own {
        let was_kept =
            |&at: &usize| self.earlier[prior.terms[at].clone()].iter().any(|&b| b != 0.0);
        let (mut kept, others): (Vec<usize>, Vec<usize>) =
            (0..prior.terms.len()).filter(|&at| self.is_open[at]).partition(was_kept);
        let mut log_likelihoods = Array2::zeros((prior.terms.len(), prior.variances.len()));
        let screened = isa.run(Screen(self, &prior.only(&others), settings));
        for (at, (found, passes)) in others.into_iter().zip(screened) {
            log_likelihoods.row_mut(at).assign(&ndarray::aview1(&found));
            kept.extend(passes.then_some(at));
        }
        kept.sort_unstable();

        let mut coefficients = vec![0.0; self.design.width()];
        let mut leverage = 0.0;
        if !kept.is_empty() {
            let of_kept = prior.only(&kept);
            let (gram, terms) = isa.run(Gram(self, &of_kept.terms, isa));
            let least_noise = settings.least_deviation.powi(2);
            let regression = Regression { gram: gram.view(), n_rows: self.n_rows, least_noise };
            let packed = Prior { terms, ..of_kept };
            let shrunk = shrink(&regression, &packed, isa);
            leverage = shrunk.degrees_of_freedom.iter().sum::<f64>() / self.n_rows.max(1.0);
            for (number, &at) in kept.iter().enumerate() {
                let found = &shrunk.coefficients[packed.terms[number].clone()];
                coefficients[prior.terms[at].clone()].copy_from_slice(found);
                log_likelihoods.row_mut(at).assign(&shrunk.log_likelihoods.row(number));
            }
        }
        Own { coefficients, log_likelihoods, leverage }
    }

    /// Each column's weighted sum of squares, and of products with the residual.
    #[inline(always)]
    fn diagonal<S: Simd>(&self, simd: S, selection: &Selection) -> [Vec<f64>; 2] {
        let zeros = vec![Lanes::splat(simd, 0.0); selection.windows.len()];
        let (mut informations, mut scores) = (zeros.clone(), zeros);
        let mut columns = FilteredColumns::new(simd, self.design, self.filter, selection);
        for first in (0..self.weights.len()).step_by(ROWS) {
            let (weights, targets) =
                (from_row(self.weights, first), from_row(self.residuals, first));
            columns.advance(
                first,
                #[inline(always)]
                |at, innovations| {
                    let (mut information, mut score) = (informations[at], scores[at]);
                    for (row, innovation) in innovations.into_iter().enumerate() {
                        let weighted = innovation * innovation.constant(weights[row]);
                        information = information.plus_product(weighted, innovation);
                        score = score.plus_product(weighted, innovation.constant(targets[row]));
                    }
                    (informations[at], scores[at]) = (information, score);
                },
            );
        }
        [informations, scores].map(|by_window| {
            let mut values = vec![0.0; selection.width];
            selection.unpack(&by_window, &mut values);
            values
        })
    }
}

/// Judges each term as if all columns were orthogonal, which costs one pass. It gives the term's
/// log-likelihoods, and whether it would keep more than next to nothing of its estimate.
struct Screen<'a>(&'a OwnRegression<'a>, &'a Prior<'a>, &'a FilterSettings);

impl WithSimd for Screen<'_> {
    type Output = Vec<(Vec<f64>, bool)>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let Self(regression, prior, settings) = self;
        let selection = Selection::new::<S>(&prior.terms, regression.design.n_calendar());
        let [informations, mut scores] = regression.diagonal(simd, &selection);
        let (grid, mut found) = (Grid::new(simd, prior), vec![]);
        let (mut packed, mut probabilities) = (grid.zeros(), grid.zeros());
        for (term, log_weights) in selection.terms.iter().zip(&grid.log_weights) {
            let marginal = Marginal::new(&informations[term.clone()], &grid, regression.noise);
            let scores = &mut scores[term.clone()];
            marginal.log_likelihoods(scores, &mut packed);
            posterior(&packed, log_weights, &mut probabilities);
            let share = marginal.shrink(scores, &probabilities) / term.len() as f64;
            let logs: Vec<f64> =
                (0..prior.variances.len()).map(|k| Lanes::at(&packed, k)).collect();
            // However rare the term is in the panel.
            let is_evident = logs.iter().any(|&log| log > settings.least_own_evidence);
            found.push((logs, is_evident || share > settings.least_own_share));
        }
        found
    }
}

/// The Gram matrix of these terms' columns, and last the target; and where each term lies in it.
struct Gram<'a>(&'a OwnRegression<'a>, &'a [Range<usize>], Isa);

impl WithSimd for Gram<'_> {
    type Output = (Array2<f64>, Vec<Range<usize>>);

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let Self(&OwnRegression { design, filter, weights, .. }, terms, isa) = self;
        let selection = Selection::new::<S>(terms, design.n_calendar());
        let mut columns = FilteredColumns::new(simd, design, filter, &selection);
        let mut products = Products::new(selection.width + 1, isa);
        for first in (0..weights.len()).step_by(ROWS) {
            let roots = from_row(weights, first).map(f64::sqrt);
            let mut rows = products.next_rows::<ROWS>();
            // Each window writes over the spare lanes of the one before it, and so does the target.
            columns.advance(
                first,
                #[inline(always)]
                |at, innovations| {
                    let place = selection.windows[at].place;
                    for (row, innovation) in innovations.into_iter().enumerate() {
                        (innovation * innovation.constant(roots[row]))
                            .store(&mut rows[row][place..]);
                    }
                },
            );
            for (row, target) in from_row(&filter.innovations, first).into_iter().enumerate() {
                rows[row][selection.width] = roots[row] * target;
            }
        }
        (products.finish(), selection.terms)
    }
}
