"""Episodes, log formats and replay."""
