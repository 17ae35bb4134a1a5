"""The files that hold episodes: JSON, tables and Minari datasets."""
