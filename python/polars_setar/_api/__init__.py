"""The public calls, `FittedModel`, its tables and the charts."""
