"""The sequence by which a saved model forecasts. Files depend on its numbers."""
