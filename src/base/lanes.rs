//! Vectors that are written as numbers are, so that one formula serves one value or several.

use std::ops::{Add, Div, Mul, Sub};

use bytemuck::{cast_slice, cast_slice_mut, pod_read_unaligned};
use pulp::Simd;

/// An `f64`, or `Lanes` of them. Each lane gets exactly the result that an `f64` would.
pub trait Number:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    /// `value`, as a number of this one's type.
    fn constant(self, value: f64) -> Self;

    /// With the bits of each float changed.
    fn map_bits(self, change: impl Fn(u64) -> u64) -> Self;
}

impl Number for f64 {
    #[inline(always)]
    fn constant(self, value: f64) -> f64 {
        value
    }

    #[inline(always)]
    fn map_bits(self, change: impl Fn(u64) -> u64) -> f64 {
        f64::from_bits(change(self.to_bits()))
    }
}

/// As many floats as the processor takes in one instruction. Use it inside `Isa::run`.
#[derive(Clone, Copy)]
// So that a vector in a list does not straddle two cache lines.
#[repr(align(32))]
pub struct Lanes<S: Simd> {
    simd: S,
    values: S::f64s,
}

impl<S: Simd> Number for Lanes<S> {
    #[inline(always)]
    fn constant(self, value: f64) -> Self {
        Self::splat(self.simd, value)
    }

    #[inline(always)]
    fn map_bits(mut self, change: impl Fn(u64) -> u64) -> Self {
        for bits in cast_slice_mut::<_, u64>(self.lanes_mut()) {
            *bits = change(*bits);
        }
        self
    }
}

macro_rules! operators {
    ($($operator:ident $method:ident $instruction:ident,)*) => {$(
        impl<S: Simd> $operator for Lanes<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.with(self.simd.$instruction(self.values, other.values))
            }
        }
    )*};
}

operators!(Add add add_f64s, Sub sub sub_f64s, Mul mul mul_f64s, Div div div_f64s,);

impl<S: Simd> Lanes<S> {
    pub const COUNT: usize = S::F64_LANES;

    #[inline(always)]
    fn with(self, values: S::f64s) -> Self {
        Self { simd: self.simd, values }
    }

    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self { simd, values: simd.splat_f64s(value) }
    }

    #[inline(always)]
    pub fn from_fn(simd: S, value_of: impl Fn(usize) -> f64) -> Self {
        let mut found = Self::splat(simd, 0.0);
        for (lane, slot) in found.lanes_mut().iter_mut().enumerate() {
            *slot = value_of(lane);
        }
        found
    }

    /// From the start of `values`.
    #[inline(always)]
    pub fn load(simd: S, values: &[f64]) -> Self {
        Self { simd, values: pod_read_unaligned(cast_slice(&values[..Self::COUNT])) }
    }

    /// At the start of `out`.
    #[inline(always)]
    pub fn store(self, out: &mut [f64]) {
        out[..Self::COUNT].copy_from_slice(self.lanes());
    }

    /// All of `values` in order, and then `padding` up to a whole vector.
    #[inline(always)]
    pub fn pack(simd: S, values: &[f64], padding: f64) -> Vec<Self> {
        let mut packed = vec![Self::splat(simd, padding); values.len().div_ceil(Self::COUNT)];
        for (at, &value) in values.iter().enumerate() {
            packed[at / Self::COUNT].lanes_mut()[at % Self::COUNT] = value;
        }
        packed
    }

    /// One of the values that were packed.
    #[inline(always)]
    pub fn at(packed: &[Self], at: usize) -> f64 {
        packed[at / Self::COUNT].lanes()[at % Self::COUNT]
    }

    #[inline(always)]
    pub fn lanes(&self) -> &[f64] {
        cast_slice(std::slice::from_ref(&self.values))
    }

    #[inline(always)]
    pub fn lanes_mut(&mut self) -> &mut [f64] {
        cast_slice_mut(std::slice::from_mut(&mut self.values))
    }

    /// With zeros in the lanes where `one` is not above `other`.
    #[inline(always)]
    pub fn if_above(self, one: Self, other: Self) -> Self {
        let (is_above, zero) =
            (self.simd.less_than_f64s(other.values, one.values), self.constant(0.0));
        self.with(self.simd.select_f64s(is_above, self.values, zero.values))
    }

    /// `self + one * other`, in one instruction where there is one.
    #[inline(always)]
    pub fn plus_product(self, one: Self, other: Self) -> Self {
        self.with(self.simd.mul_add_e_f64s(one.values, other.values, self.values))
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        self.with(self.simd.max_f64s(self.values, other.values))
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        self.with(self.simd.min_f64s(self.values, other.values))
    }

    /// Whether some lane is above that of `other`.
    #[inline(always)]
    pub fn any_above(self, other: Self) -> bool {
        let is_above = self.simd.less_than_f64s(other.values, self.values);
        self.simd.first_true_m64s(is_above) < Self::COUNT
    }

    /// Of the lanes.
    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.simd.reduce_sum_f64s(self.values)
    }

    #[inline(always)]
    pub fn highest(self) -> f64 {
        self.simd.reduce_max_f64s(self.values)
    }
}

#[cfg(test)]
mod tests {
    use pulp::WithSimd;

    use super::*;
    use crate::base::Isa;

    struct Check;

    impl WithSimd for Check {
        type Output = ();

        fn with_simd<S: Simd>(self, simd: S) {
            fn formula<T: Number>(x: T) -> T {
                (x * x - x.constant(0.3)) / (x + x.constant(7.0))
            }
            let values: Vec<f64> = (1..12).map(|at| f64::from(at).sin()).collect();
            let packed: Vec<_> = Lanes::pack(simd, &values, 0.0).into_iter().map(formula).collect();
            let found: Vec<f64> = (0..values.len()).map(|at| Lanes::at(&packed, at)).collect();
            assert_eq!(found, values.into_iter().map(formula).collect::<Vec<_>>());

            let count = S::F64_LANES as f64;
            let rising = Lanes::from_fn(simd, |lane| lane as f64 + 1.0);
            assert_eq!((rising.highest(), rising.sum()), (count, count * (count + 1.0) / 2.0));
            assert!(rising.any_above(rising.constant(count - 0.5)));
            assert!(!rising.any_above(rising.constant(count)));
        }
    }

    #[test]
    fn each_lane_gets_what_a_float_would() {
        Isa::available().into_iter().for_each(|isa| isa.run(Check));
    }
}
