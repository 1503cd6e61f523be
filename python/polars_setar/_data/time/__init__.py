"""The one owner of the time grid: reading times, inferring their grid, checking and continuing it.

Inside the package a time is a whole number of ticks of a `Clock`. A `TimeFormat` turns a user's
column into ticks and back, a `Grid` is a frequency, and a `Timeline` joins the two.
"""
