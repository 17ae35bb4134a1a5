"""Whether a demonstrator keeps to a steady route. In one layout, a habit explains that as well as a task does."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence

from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.models.config import GuessConfig

STEADY_ROUTE = (
    "The player keeps to a steady route, and with so few layouts a habit would explain that about as well as a task. "
    "Episodes from another layout or start would settle it."
)


def keeps_to_a_route(demos: Sequence[Trajectory], config: GuessConfig) -> bool:
    """Return whether most steps lead somewhere new, and are what other episodes mostly did in the same state."""
    actions_by_state: dict[Hashable, Counter[int]] = defaultdict(Counter)
    for demo in demos:
        states = demo.state_keys()
        visited = set()
        for state, action, next_state in zip(states, demo.actions, states[1:]):
            visited.add(state)
            if next_state not in visited:
                actions_by_state[demo.mission, state][action] += 1

    commonest_counts = [max(counts.values()) for counts in actions_by_state.values()]
    n_steady_steps = sum(count for count in commonest_counts if count > 1)
    n_steps = sum(demo.n_steps for demo in demos)
    if n_steps <= len(demos):  # a single step is no route
        return False
    return n_steady_steps > config.min_route_share * n_steps
