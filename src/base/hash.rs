//! Hashes that decide which rows a tree sees. Changing them changes every forest's numbers.

/// The key of a series, from the bytes that name it.
pub fn key_of(name: &[u8]) -> u64 {
    xxhash_rust::xxh3::xxh3_64(name)
}

/// SplitMix64's finaliser: a bijection that maps 0 to 0.
#[inline(always)]
pub fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

/// A uniform draw for each position of one series, wherever that series is stored.
#[derive(Clone, Copy)]
pub struct RowHasher(u64);

impl RowHasher {
    /// The seed of the draws that pick samples, which must not depend on a tree's bag.
    pub const SAMPLING: u64 = 0x5341_4d50_4c49_4e47;

    #[inline(always)]
    pub fn new(seed: u64, series_key: u64) -> Self {
        Self(mix(seed ^ series_key))
    }

    #[inline(always)]
    pub fn at(self, position: usize) -> u64 {
        mix(self.0.wrapping_add((position as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)))
    }
}

/// The largest hash among the lowest `share` of all hashes.
pub fn cutoff(share: f64) -> u64 {
    // The cast saturates, so a share of 1 admits everything.
    (share * 2f64.powi(64)) as u64
}
