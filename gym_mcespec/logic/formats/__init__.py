"""Specs in other tools' formats: reward machines, HOA, LTLf and Graphviz."""
