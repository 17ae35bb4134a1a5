"""The formats in which specs are read and written: our JSON, reward machines, HOA, LTLf and Graphviz."""
