"""The structural model of `AutoSetar`, as it is saved and applied."""
