"""The steps between a prepared history and a forecaster, shared by every call and the cluster."""
