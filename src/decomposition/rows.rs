//! Arithmetic on all of a series' rows, in a form that the compiler turns into vectors.

/// `each_row!(isa, a = these, b = those => a - b)` is the formula's value in each row. It should
/// call only what is marked `#[inline(always)]`.
macro_rules! each_row {
    ($isa:expr, $($name:ident = $column:expr),+ => $formula:expr) => {{
        let n_rows = [$($column.len()),+][0];
        let ($($name,)+) = ($(&$column[..n_rows],)+);
        $isa.call(
            #[inline(always)]
            move || {
                let mut found = Vec::<f64>::with_capacity(n_rows);
                let ($($name,)+) = ($(&$name[..n_rows],)+);
                for (t, slot) in found.spare_capacity_mut()[..n_rows].iter_mut().enumerate() {
                    let ($($name,)+) = ($($name[t],)+);
                    slot.write($formula);
                }
                // SAFETY: the loop has written that many values.
                unsafe { found.set_len(n_rows) };
                found
            },
        )
    }};
}

pub(super) use each_row;

/// Their sum, in several parts so that no addition waits for the one before it.
pub fn total(values: &[f64]) -> f64 {
    const PARTS: usize = 8;
    let ((groups, rest), mut sums) = (values.as_chunks::<PARTS>(), [0.0; PARTS]);
    for group in groups {
        sums.iter_mut().zip(group).for_each(|(sum, value)| *sum += value);
    }
    sums.iter().chain(rest).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Isa;

    #[test]
    fn they_equal_plain_loops_at_any_length() {
        for (isa, n) in Isa::available().into_iter().flat_map(|isa| (0..40).map(move |n| (isa, n)))
        {
            let values: Vec<f64> = (0..n).map(f64::from).collect();
            let found = each_row!(isa, one = values, other = values => one * other - 1.0);
            assert_eq!(found, values.iter().map(|value| value * value - 1.0).collect::<Vec<_>>());
            assert_eq!(total(&found), found.iter().sum::<f64>());
        }
    }
}
