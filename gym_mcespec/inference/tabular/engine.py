from gym_mcespec.inference.tabular.paper_engine import TabularPaperEngine as Tabular  # noqa: F401  # SHIM
