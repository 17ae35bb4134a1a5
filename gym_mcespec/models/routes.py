"""Whether a player keeps to a route. In one layout a habit can explain that as well as a task can."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from gym_mcespec.demos.demo import Demo

_STEADY = 0.8  # of the steps
ROUTE = (
    "The player keeps to a steady route, and with so few layouts a habit would explain that about as well as a task. "
    "Episodes from another layout or start would settle it."
)


def keeps_to_a_route(demos: Sequence[Demo]) -> bool:
    """Whether most steps lead somewhere new, and are what other episodes mostly did in the same place."""
    done: dict[object, Counter[int]] = defaultdict(Counter)
    for demo in demos:
        seen = set()
        for state, action, following in zip(demo.states, demo.actions, demo.states[1:]):
            seen.add(state)
            if following not in seen:
                done[demo.circuit, demo.mission, state][action] += 1
    steady = sum(most for counts in done.values() if (most := max(counts.values())) > 1)
    steps = sum(len(demo.actions) for demo in demos)
    return steps > len(demos) and steady > _STEADY * steps  # a single step is no route
