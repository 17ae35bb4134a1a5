"""Readers that turn files and Python objects into records of episodes, and the writer of the recorder's logs.

`reading` has the entry points. `sources` and `objects` tell the format, and pass the data to its reader. Whatever has
a row for each step (CSV, arrays, data frames, JSON steps) becomes a `tables.Table`, whose column names are listed in
`columns`, and `tables.read_table` turns that into episodes. `autoreset` then undoes what a vector env did to them.

In this package "vector" always means a vector env, which steps several envs at once.
"""
