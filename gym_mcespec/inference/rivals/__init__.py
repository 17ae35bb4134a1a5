"""Rival rollouts: each episode is compared with other rollouts from its start, which are played in the env itself.

`gathering` collects the rivals once. It has a `Schedule` make the jobs and a `Stepper` play them. `scoring` then ranks
each episode among its rivals under any number of specs.
"""
