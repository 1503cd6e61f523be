use bytemuck::{Pod, Zeroable};
use pulp::{Arch, Simd, WithSimd};

/// An instruction set that this processor has been seen to support.
#[derive(Clone, Copy, Debug)]
pub struct Isa {
    pub name: &'static str,
    arch: Arch,
}

impl Isa {
    /// Slowest first.
    pub fn available() -> Vec<Self> {
        let mut found = vec![("portable", Some(Arch::Scalar))];
        #[cfg(target_arch = "x86_64")]
        found.extend([
            ("avx2", pulp::x86::V3::try_new().map(Arch::V3)),
            ("avx512", pulp::x86::V4::try_new().map(Arch::V4)),
        ]);
        #[cfg(target_arch = "aarch64")]
        found.push(("neon", pulp::aarch64::Neon::try_new().map(Arch::Neon)));
        found.into_iter().filter_map(|(name, arch)| Some(Self { name, arch: arch? })).collect()
    }

    /// The floats in a vector.
    pub fn n_lanes(self) -> usize {
        struct Count;
        impl WithSimd for Count {
            type Output = usize;

            fn with_simd<S: Simd>(self, _: S) -> usize {
                S::F64_LANES
            }
        }
        self.run(Count)
    }

    /// Runs `kernel` compiled for this instruction set. Only code inlined into it benefits, which
    /// is why kernels mark their helpers `#[inline(always)]`.
    pub fn run<K: WithSimd>(self, kernel: K) -> K::Output {
        self.arch.dispatch(kernel)
    }

    /// The same for a closure that is marked `#[inline(always)]`. Asking for `FnOnce` matters: any
    /// other closure is called through a shim, which is not inlined and so stays portable.
    pub fn call<T>(self, kernel: impl FnOnce() -> T) -> T {
        self.run(kernel)
    }
}

impl Default for Isa {
    fn default() -> Self {
        Self::available().pop().unwrap_or(Self { name: "portable", arch: Arch::Scalar })
    }
}

/// A hint to bring an address into the second-level cache.
#[inline(always)]
pub fn prefetch(address: *const f64) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction, and it never faults on any address.
    unsafe {
        std::arch::x86_64::_mm_prefetch(address.cast(), std::arch::x86_64::_MM_HINT_T1);
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// The positions of a mask's ones, ascending.
#[inline(always)]
pub fn set_bits(mut mask: u64) -> impl Iterator<Item = u32> {
    (0..mask.count_ones()).map(move |_| {
        let lowest = mask.trailing_zeros();
        mask &= mask - 1;
        lowest
    })
}

/// Floats in the widest vector, and in a cache line.
pub const LINE: usize = 8;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Line([f64; LINE]);

/// A row-major matrix whose rows start on cache lines, so that they can be read as vectors.
pub struct Block {
    lines: Vec<Line>,
    pub stride: usize,
}

impl Block {
    pub fn filled(n_rows: usize, width: usize, value: f64) -> Self {
        let stride = width.next_multiple_of(LINE);
        Self { lines: vec![Line([value; LINE]); n_rows * stride / LINE], stride }
    }

    #[inline(always)]
    pub fn view<T: Pod>(&self) -> &[T] {
        bytemuck::cast_slice(&self.lines)
    }

    #[inline(always)]
    pub fn view_mut<T: Pod>(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.lines)
    }

    /// The rows from `first` on, as one slice.
    #[inline(always)]
    pub fn rows_from(&mut self, first: usize) -> &mut [f64] {
        let start = first * self.stride;
        &mut self.view_mut()[start..]
    }
}
