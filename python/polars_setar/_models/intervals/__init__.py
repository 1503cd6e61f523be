"""The saved part that turns a forecast into a distribution."""
