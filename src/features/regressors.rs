/// All that the grower knows of a design.
#[derive(Clone, Debug)]
pub struct Regressors {
    pub is_indicator: Vec<bool>,
    /// One that the others are known to determine.
    pub redundant: Option<usize>,
}
