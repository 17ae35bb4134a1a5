"""A reward-machine interpreter that shares no code with the package. Like the format's own, it evaluates lines."""

import random


def _holds(guard: str, events: set[str]) -> bool:
    def literal(text: str) -> bool:
        return not literal(text[1:]) if text.startswith("!") else text == "True" or text in events

    return any(all(map(literal, term.split("&"))) for term in guard.split("|"))


def run(text: str, steps: list[set[str]]) -> list[float]:
    """The reward for the events after each step, until the episode ends."""
    state, terminals, *transitions = (eval(line, {"ConstantRewardFunction": float}) for line in text.splitlines())
    rewards = []
    for events in steps:
        taken = [(to, paid) for source, to, guard, paid in transitions if source == state and _holds(guard, events)]
        state, reward = taken[0] if taken else (None, 0.0)
        rewards.append(reward)
        if state is None or state in terminals:
            break
    return rewards


def random_machine(rng: random.Random, events: str) -> str:
    """Its guards overlap and leave gaps, it has two terminal states of which one pays, and it starts anywhere."""

    def guard() -> str:
        terms = [rng.sample(events, rng.randint(1, 2)) for _ in range(rng.randint(1, 2))]
        return "|".join("&".join(rng.choice(["", "!"]) + event for event in term) for term in terms)

    won, lost, *states = rng.sample(range(12), rng.randint(3, 6))
    lines = [
        f"({source},{target},'{guard()}',ConstantRewardFunction({5 * (target == won)}))"
        for source, later in zip([*states, won], [*states[1:], won, won])
        for target in [later, *rng.choices([*states, source, lost], k=3)]
    ]
    rng.shuffle(lines)
    return "\n".join([f"{states[0]} # initial state", f"[{won}, {lost}] # terminal states", *lines])
