use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use super::error::{Error, Result};
use super::isa::Isa;

/// What a running computation shares with whoever watches it.
#[derive(Debug, Default)]
pub struct Control {
    pub isa: Isa,
    cancelled: AtomicBool,
    progress_bits: AtomicU64,
}

impl Control {
    pub fn new(isa: Isa) -> Self {
        Self { isa, ..Self::default() }
    }

    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    /// Called between pieces of work that take well under a second.
    pub fn check(&self) -> Result<()> {
        if self.cancelled.load(Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }

    /// How far the current fit has come, from 0 to 1.
    pub fn progress(&self) -> f64 {
        f64::from_bits(self.progress_bits.load(Relaxed))
    }

    pub fn set_progress(&self, share: f64) {
        self.progress_bits.store(share.to_bits(), Relaxed);
    }
}
