"""Task specifications: formulas of LTL on finite traces, their monitors, their English readings, and their files.

`spec.Spec` is the public face of this package. Text is parsed (`parser`) into a syntax tree (`formula`), which is
translated (`translate`) into a minimal DFA (`automaton`). That DFA is the spec's *monitor*. It reads one *letter* for
each state of an episode, the start included, and a letter says which atoms are true there.
"""
