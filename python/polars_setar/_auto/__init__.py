"""AutoSetar: its settings, its candidates, and how they are scored and blended."""
