"""Time grids, and the way from a frame to a `Panel` and back."""
