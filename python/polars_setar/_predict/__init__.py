"""The one forecast sequence: members, blend, bounds, distribution."""
