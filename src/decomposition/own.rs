//! What a series' own effects add to those that it shares.

use bytemuck::{cast_slice, cast_slice_mut};
use ndarray::Array2;
use pulp::{Simd, WithSimd};

use super::columns::{Step, first_states, zeros};
use super::design::{Selection, SeriesDesign};
use super::filter::Filter;
use super::settings::FilterSettings;
use super::shrinkage::{Marginal, Prior, Regression, posterior, shrink};
use crate::base::Isa;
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
}

impl OwnRegression<'_> {
    /// Terms are first screened as if all columns were orthogonal, which costs one pass. Only those
    /// that would not be shrunk to next to nothing enter the Gram matrix. A strong term can mask a
    /// weaker one, so a later round keeps the earlier terms and screens on what they leave.
    pub fn solve(&self, prior: &Prior, settings: &FilterSettings, isa: Isa) -> Own {
        let (informations, scores) = isa.run(Diagonal(self));
        let mut log_likelihoods = Array2::zeros((prior.terms.len(), prior.variances.len()));
        let mut probabilities = vec![0.0; prior.variances.len()];
        let mut kept = vec![];
        for (at, term) in prior.terms.iter().enumerate().filter(|&(at, _)| self.is_open[at]) {
            let marginal = Marginal::new(&informations[term.clone()], prior.variances, self.noise);
            let mut scores = scores[term.clone()].to_vec();
            marginal.log_likelihoods(&scores, &mut probabilities);
            log_likelihoods.row_mut(at).assign(&ndarray::aview1(&probabilities));
            // However rare the term is in the panel.
            let is_evident = probabilities.iter().any(|&log| log > settings.least_own_evidence);
            posterior(&mut probabilities, prior.log_weights[at]);
            let share = marginal.shrink(&mut scores, &probabilities) / term.len() as f64;
            let was_kept = self.earlier[term.clone()].iter().any(|&value| value != 0.0);
            if was_kept || is_evident || share > settings.least_own_share {
                kept.push(at);
            }
        }

        let terms: Vec<_> = kept.iter().map(|&at| prior.terms[at].clone()).collect();
        let columns = self.design.select(&terms);
        let mut coefficients = vec![0.0; self.design.width()];
        if !kept.is_empty() {
            let gram = isa.run(Gram { regression: self, columns: &columns, isa });
            let least_noise = settings.least_deviation.powi(2);
            let regression = Regression { gram: gram.view(), n_rows: self.n_rows, least_noise };
            let log_weights = kept.iter().map(|&at| prior.log_weights[at]).collect();
            let screened = Prior { terms: columns.terms.clone(), log_weights, ..*prior };
            let shrunk = shrink(&regression, &screened, isa);
            for (number, &at) in kept.iter().enumerate() {
                let found = &shrunk.coefficients[columns.terms[number].clone()];
                coefficients[terms[number].clone()].copy_from_slice(found);
                log_likelihoods.row_mut(at).assign(&shrunk.log_likelihoods.row(number));
            }
        }
        Own { coefficients, log_likelihoods }
    }
}

/// Each regressor's weighted sum of squares, and of products with the residual.
struct Diagonal<'a>(&'a OwnRegression<'a>);

impl WithSimd for Diagonal<'_> {
    type Output = (Vec<f64>, Vec<f64>);

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let OwnRegression { design, filter, residuals, weights, .. } = *self.0;
        let mut row = zeros(simd, design.width());
        let (mut informations, mut scores) = (row.clone(), row.clone());
        let mut states = first_states(simd, design.width());
        for (t, gain) in filter.gains.iter().enumerate() {
            design.fill(t, cast_slice_mut(&mut row));
            let step = Step::new(simd, gain, filter.persistence);
            let weight = simd.splat_f64s(weights[t]);
            let target = simd.splat_f64s(residuals[t]);
            let sums = informations.iter_mut().zip(&mut scores);
            for ((state, &values), (information, score)) in states.iter_mut().zip(&row).zip(sums) {
                let innovations = step.advance(state, values);
                let weighted = simd.mul_f64s(weight, innovations);
                *information = simd.mul_add_e_f64s(weighted, innovations, *information);
                *score = simd.mul_add_e_f64s(weighted, target, *score);
            }
        }
        (cast_slice(&informations).to_vec(), cast_slice(&scores).to_vec())
    }
}

/// The Gram matrix of these columns, and last the target.
struct Gram<'a> {
    regression: &'a OwnRegression<'a>,
    columns: &'a Selection,
    isa: Isa,
}

impl WithSimd for Gram<'_> {
    type Output = Array2<f64>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Array2<f64> {
        let OwnRegression { design, filter, weights, .. } = *self.regression;
        let width = self.columns.width;
        let mut products = Products::new(width + 1, self.isa);
        let (mut row, mut next) = (zeros(simd, width), zeros(simd, width));
        let mut states = first_states(simd, width);
        design.gather(0, self.columns, cast_slice_mut(&mut next));
        for (t, gain) in filter.gains.iter().enumerate() {
            // A row is gathered a step ahead, since a vector read of values just written stalls.
            std::mem::swap(&mut row, &mut next);
            design.gather((t + 1).min(weights.len() - 1), self.columns, cast_slice_mut(&mut next));
            let (step, root) = (Step::new(simd, gain, filter.persistence), weights[t].sqrt());
            let out = products.next_row();
            let slots = S::as_mut_simd_f64s(out).0;
            for ((state, &values), slot) in states.iter_mut().zip(&row).zip(slots) {
                *slot = simd.mul_f64s(simd.splat_f64s(root), step.advance(state, values));
            }
            out[width] = root * filter.innovations[t];
        }
        products.finish()
    }
}
