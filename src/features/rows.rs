//! What the sums are taken over.

use super::runs::Run;
use crate::base::Panel;

/// Training rows, each named by a position in a panel and read on demand.
pub trait RowSource: Sync {
    fn panel(&self) -> &Panel<'_>;

    /// The usable rows, ordered by series key so that storage order cannot change a sum.
    fn runs(&self) -> &[Run];

    /// Entries in a row: the regressors, then the target.
    fn width(&self) -> usize;

    /// Writes `rows` to `out`, `stride` apart.
    fn load(&self, rows: &[u32], out: &mut [f64], stride: usize);

    /// Writes one regressor of each of `rows`, exactly as `load` would.
    fn load_feature(&self, feature: usize, rows: &[u32], out: &mut [f64]);

    /// Asks for rows that will be read soon.
    fn prefetch(&self, _rows: &[u32]) {}

    /// The buffer in which each row already lies, oldest lag first and ending at its position.
    fn in_place(&self) -> Option<&[f64]> {
        None
    }

    /// Whether working a row out takes so long that it is better kept.
    fn is_costly(&self) -> bool {
        false
    }

    fn n_rows(&self) -> usize {
        self.runs().iter().map(|run| run.rows.len()).sum()
    }
}
