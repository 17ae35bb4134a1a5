"""Reading the labels and observations of envs whose rules are not modelled."""
