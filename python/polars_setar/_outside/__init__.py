"""Models that no file can hold: a user's function, Chronos-2, and blends of any models."""
