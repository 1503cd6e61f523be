use super::design::Design;
use super::estimates::EstimateTables;
use super::settings::FilterSettings;
use crate::base::Panel;

/// A panel of amounts, with what is already known of it.
pub struct Work<'a> {
    pub panel: &'a Panel<'a>,
    pub design: &'a Design<'a>,
    /// For each row, the effects that are taken as given.
    pub shared: &'a [f64],
    /// None to start afresh.
    pub estimates: Option<EstimateTables<'a>>,
    pub settings: &'a FilterSettings,
}
