/// Why a fit or forecast stopped.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cancelled")]
    Cancelled,
    #[error("no series is long enough to give a training row")]
    NoRows,
    #[error("the panel's arrays disagree: {0}")]
    InconsistentPanel(&'static str),
    #[error("the model's options disagree: {0}")]
    InconsistentDesign(&'static str),
    #[error("a tree is malformed: {0}")]
    MalformedTree(&'static str),
    #[error("a shard's message is unusable: {0}")]
    BadMessage(String),
    #[error("the shards could not be reached")]
    Unreachable,
}

pub type Result<T> = std::result::Result<T, Error>;

impl From<postcard::Error> for Error {
    fn from(cause: postcard::Error) -> Self {
        Self::BadMessage(cause.to_string())
    }
}

pub fn require(holds: bool, otherwise: Error) -> Result<()> {
    if holds { Ok(()) } else { Err(otherwise) }
}
