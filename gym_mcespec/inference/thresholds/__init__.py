"""Proposing threshold atoms, by what sets the episodes apart from their blind rivals. docs/method.md explains how.

`proposal` puts the parts together. `catalogue` lists the signals, `contrast` finds the best threshold on each,
`endings` explains where the env ends a rollout, and `zones` finds the places that the episodes visit or go round.
"""
