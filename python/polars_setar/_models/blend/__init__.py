"""The saved part that turns the members' forecasts into one."""
