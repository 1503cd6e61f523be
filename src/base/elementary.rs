//! The logarithm and the exponential without a branch or a table, so that they can be
//! vector instructions. Those of the standard library are calls, which take one value at a time.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use super::lanes::Number;

const MANTISSA_BITS: u32 = f64::MANTISSA_DIGITS - 1;
/// Added to this, a small number is rounded, and then stands in the low bits of the sum.
pub const ROUNDER: f64 = (3u64 << 51) as f64;
/// `log 2` in two parts. The first has few digits, so that its whole multiples are exact. The
/// second has the rest, with the digits that `LN_2` rounds away.
const LN_2_HIGH: f64 = f64::from_bits(LN_2.to_bits() >> 32 << 32);
const LN_2_LOW: f64 = (LN_2 - LN_2_HIGH) + 2.319_046_813_846_299_6e-17;

/// `c[0] + c[1] x + c[2] x^2 + ...`, by Horner's rule on the even and the odd powers side by side.
#[inline(always)]
fn polynomial<T: Number, const PAIRS: usize>(x: T, coefficients: &[[f64; 2]; PAIRS]) -> T {
    let (square, last) = (x * x, coefficients[PAIRS - 1]);
    let (mut even, mut odd) = (x.constant(last[0]), x.constant(last[1]));
    for pair in coefficients[..PAIRS - 1].iter().rev() {
        even = even * square + x.constant(pair[0]);
        odd = odd * square + x.constant(pair[1]);
    }
    even + x * odd
}

/// Of a finite number that is at least `f64::MIN_POSITIVE`.
///
/// With `x = 2^k m` and m near 1, it is `k log 2 + 2 (s + s^3 / 3 + ...)`, for `s = (m-1) / (m+1)`.
#[inline(always)]
pub fn ln<T: Number>(x: T) -> T {
    const SERIES: [[f64; 2]; 5] = [
        [2.0, 2.0 / 3.0],
        [2.0 / 5.0, 2.0 / 7.0],
        [2.0 / 9.0, 2.0 / 11.0],
        [2.0 / 13.0, 2.0 / 15.0],
        [2.0 / 17.0, 2.0 / 19.0],
    ];
    let (one, lowest) = (1.0_f64.to_bits(), FRAC_1_SQRT_2.to_bits());
    let moved = x.map_bits(|bits| bits.wrapping_add(one - lowest));
    let biased = moved.map_bits(|bits| ROUNDER.to_bits() | (bits >> MANTISSA_BITS));
    let k = biased - x.constant(ROUNDER + (one >> MANTISSA_BITS) as f64);
    let m = moved.map_bits(|bits| (bits & ((1 << MANTISSA_BITS) - 1)) + lowest);
    let s = (m - x.constant(1.0)) / (m + x.constant(1.0));
    k * x.constant(LN_2) + s * polynomial(s * s, &SERIES)
}

/// Of a number between -700 and 700.
///
/// With `x = k log 2 + r` and r near 0, it is `2^k (1 + r + r^2 / 2! + ...)`.
#[inline(always)]
pub fn exp<T: Number>(x: T) -> T {
    const SERIES: [[f64; 2]; 7] = {
        let (mut series, mut factorial, mut power) = ([[1.0; 2]; 7], 1.0, 1);
        while power < 14 {
            factorial *= power as f64;
            series[power / 2][power % 2] = 1.0 / factorial;
            power += 1;
        }
        series
    };
    let rounded = x * x.constant(LOG2_E) + x.constant(ROUNDER);
    let k = rounded - x.constant(ROUNDER);
    let r = (x - k * x.constant(LN_2_HIGH)) - k * x.constant(LN_2_LOW);
    let two_to_k = rounded.map_bits(|bits| (bits << MANTISSA_BITS).wrapping_add(1.0_f64.to_bits()));
    two_to_k * polynomial(r, &SERIES)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::mix;

    #[test]
    fn they_equal_the_standard_librarys_up_to_rounding() {
        assert_eq!((ln(1.0), exp(0.0)), (0.0, 1.0));
        assert!(exp(f64::NAN).is_nan());
        let is_close = |one: f64, other: f64| (one / other - 1.0).abs() <= 4.0 * f64::EPSILON;
        assert!([f64::MIN_POSITIVE, f64::MAX].iter().all(|&x| is_close(ln(x), x.ln())));
        for seed in 1..30_000 {
            let size = [1e-6, 1.0, 700.0][seed as usize % 3];
            let x = size * ((mix(seed) >> 11) as f64 / (1_u64 << 52) as f64 - 1.0);
            assert!(is_close(exp(x), x.exp()), "exp of {x}");
            assert!(is_close(ln(x.exp()), x.exp().ln()), "ln of the exp of {x}");
        }
    }
}
