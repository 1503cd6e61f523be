"""Fitted trees as frames and words."""
