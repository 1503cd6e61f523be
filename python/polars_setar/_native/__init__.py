"""The typed bridge to the Rust kernels, and `Shards`."""
