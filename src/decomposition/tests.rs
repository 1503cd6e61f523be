//! The kernels against dense linear algebra.
