//! Where the grower gets its sums. It never sees a row, so the rows can be here or on shards.
//!
//! A source holds the *frontier*: the open nodes of the trees being grown, in order. Commands move
//! it down a level, and queries ask about its nodes. Answers from disjoint rows merge.

mod extremes;
mod frontier;
mod memory;
mod partition;
mod protocol;
mod remote;
mod sampling;
mod stored;

pub use extremes::Ranges;
pub use frontier::Frontier;
pub use memory::MemorySource;
pub use protocol::{
    About, Answer, Bag, Command, Query, Route, Source, within_budget, wrong_answer,
};
pub use remote::{RemoteSource, serve};
pub use sampling::Sample;
pub use stored::StoredRows;
