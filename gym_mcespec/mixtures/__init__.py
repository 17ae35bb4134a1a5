"""Explaining a log by several tasks, each pursued in a group of its episodes. docs/method.md gives the equations."""
