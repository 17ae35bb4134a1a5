"""The engines that list states, and run dynamic programming over pairs of a state and a monitor state.

| part | the paper's model | the model with habits |
|---|---|---|
| engine, over all layouts | `paper_engine` | `value_engine` |
| one explored layout | `paper_layout` | `value_layout` |
| kernels | `backup`, `closed_form` | `value_iteration`, `q_values`, `path_counts`, `simulation` |

Both share `arrays`, `pruning` and `layouts`, and keep their layouts in threads (`pools`) or on Dask (`cluster`).
"""
