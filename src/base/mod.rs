//! What every stage shares: errors, cancelling, hashes, vectors, the panel and the tree.

mod control;
pub mod elementary;
mod error;
mod hash;
mod isa;
mod lanes;
mod panel;
mod tree;

pub use control::Control;
pub use error::{Error, Result, require};
pub use hash::{RowHasher, cutoff, key_of, mix};
pub use isa::{Block, Isa, LINE, prefetch, set_bits};
pub use lanes::{Lanes, Number};
pub use panel::{Column, Panel, RowWeights};
pub use tree::{Evidence, Node, NodeKind, Tree};
