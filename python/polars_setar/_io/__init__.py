"""Model files with their migrations, and .tsf files."""
