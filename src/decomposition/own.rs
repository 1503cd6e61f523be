//! What a series' own effects add to those that it shares.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, s};

use super::design::{Selection, SeriesDesign};
use super::filter::{ColumnStates, Filter};
use super::settings::FilterSettings;
use super::shrinkage::{Marginal, Prior, Regression, posterior, shrink};
use crate::base::Isa;

/// Rows whose products are summed at a time.
pub const CHUNK_ROWS: usize = 256;

/// A regression of one series' innovations on those of its regressors.
pub struct OwnRegression<'a> {
    pub design: &'a SeriesDesign<'a>,
    pub filter: &'a Filter,
    /// Of the working values less the shared effects.
    pub innovations: &'a [f64],
    /// Of each row, its precision included.
    pub weights: &'a [f64],
    pub n_rows: f64,
    pub noise: f64,
    /// For each term, whether the series is old enough to have a version of its own.
    pub is_open: &'a [bool],
}

pub struct Own {
    pub coefficients: Vec<f64>,
    /// Outside which the coefficients are zero.
    pub columns: Selection,
    /// For each term and variance.
    pub log_likelihoods: Array2<f64>,
}

impl OwnRegression<'_> {
    /// Terms are first screened as if all columns were orthogonal, which costs one pass. Only those
    /// that would not be shrunk to next to nothing enter the Gram matrix.
    pub fn solve(&self, prior: &Prior, settings: &FilterSettings, isa: Isa) -> Own {
        let all = self.design.select(&prior.terms);
        let (informations, scores) = isa.run(
            #[inline(always)]
            || self.diagonal(&all),
        );
        let mut log_likelihoods = Array2::zeros((prior.terms.len(), prior.variances.len()));
        let mut probabilities = vec![0.0; prior.variances.len()];
        let mut kept = vec![];
        for (at, term) in all.terms.iter().enumerate().filter(|&(at, _)| self.is_open[at]) {
            let marginal = Marginal::new(&informations[term.clone()], prior.variances, self.noise);
            let mut scores = scores[term.clone()].to_vec();
            marginal.log_likelihoods(&scores, &mut probabilities);
            log_likelihoods.row_mut(at).assign(&ndarray::aview1(&probabilities));
            posterior(&mut probabilities, prior.log_weights[at]);
            let share = marginal.shrink(&mut scores, &probabilities) / term.len() as f64;
            if share > settings.least_own_share {
                kept.push(at);
            }
        }

        let terms: Vec<_> = kept.iter().map(|&at| prior.terms[at].clone()).collect();
        let columns = self.design.select(&terms);
        let mut coefficients = vec![0.0; self.design.width()];
        if !kept.is_empty() {
            let gram = self.gram(&columns, isa);
            let least_noise = settings.least_deviation.powi(2);
            let regression = Regression { gram: gram.view(), n_rows: self.n_rows, least_noise };
            let log_weights = kept.iter().map(|&at| prior.log_weights[at]).collect();
            let screened = Prior { terms: columns.terms.clone(), log_weights, ..*prior };
            let shrunk = shrink(&regression, &screened);
            for (number, &at) in kept.iter().enumerate() {
                let found = &shrunk.coefficients[columns.terms[number].clone()];
                coefficients[terms[number].clone()].copy_from_slice(found);
                log_likelihoods.row_mut(at).assign(&shrunk.log_likelihoods.row(number));
            }
        }
        Own { coefficients, columns, log_likelihoods }
    }

    /// Each regressor's weighted sum of squares, and of products with the target.
    #[inline(always)]
    fn diagonal(&self, columns: &Selection) -> (Vec<f64>, Vec<f64>) {
        let width = columns.width;
        let [mut row, mut informations, mut scores] = [(); 3].map(|()| vec![0.0; width]);
        let mut states = ColumnStates::new(width);
        for (t, gain) in self.filter.gains.iter().enumerate() {
            self.design.gather(t, columns, &mut row);
            states.advance(&mut row, gain, self.filter.persistence);
            let (weight, target) = (self.weights[t], self.innovations[t]);
            for ((value, information), score) in row.iter().zip(&mut informations).zip(&mut scores)
            {
                *information += weight * value * value;
                *score += weight * value * target;
            }
        }
        (informations, scores)
    }

    /// Of these columns, and last the target.
    fn gram(&self, columns: &Selection, isa: Isa) -> Array2<f64> {
        let width = columns.width;
        let mut gram = Array2::zeros((width + 1, width + 1));
        let mut chunk = Array2::zeros((CHUNK_ROWS.min(self.weights.len()), width + 1));
        let mut states = ColumnStates::new(width);
        for first in (0..self.weights.len()).step_by(CHUNK_ROWS) {
            let times = first..self.weights.len().min(first + CHUNK_ROWS);
            let rows = chunk.as_slice_mut().unwrap_or_default().chunks_mut(width + 1);
            isa.run(
                #[inline(always)]
                || {
                    for (t, row) in times.clone().zip(rows) {
                        self.design.gather(t, columns, row);
                        states.advance(row, &self.filter.gains[t], self.filter.persistence);
                        row[width] = self.innovations[t];
                        let root = self.weights[t].sqrt();
                        row.iter_mut().for_each(|value| *value *= root);
                    }
                },
            );
            let rows = chunk.slice(s![..times.len(), ..]);
            general_mat_mul(1.0, &rows.t(), &rows, 1.0, &mut gram);
        }
        gram
    }
}
