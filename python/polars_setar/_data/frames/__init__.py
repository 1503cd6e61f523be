"""Between users' frames and the engine's arrays.

The stages run one way. A `DataSpec` holds the checked arguments. `read_rows` parses and sorts a
frame into `Rows`. `lay_out` cuts them at a cutoff and only then fills holes, giving `Slots`.
`prepare` encodes those as a `History`: the engine's `Panel`, the `Layout` that was learnt or
imposed, and the `SeriesState` from which `horizon` and `output` carry each series on.
"""
