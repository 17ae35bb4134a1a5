"""A reward-machine interpreter that shares no code with the package. Like the format's own, it evaluates lines."""

import random


def _literal_holds(literal: str, events: set[str]) -> bool:
    if literal.startswith("!"):
        return not _literal_holds(literal[1:], events)
    return literal == "True" or literal in events


def _guard_holds(guard: str, events: set[str]) -> bool:
    terms = [term.split("&") for term in guard.split("|")]
    return any(all(_literal_holds(literal, events) for literal in term) for term in terms)


def _evaluate_lines(text: str) -> list:
    return [eval(line, {"ConstantRewardFunction": float}) for line in text.splitlines()]


def run(text: str, steps: list[set[str]]) -> list[float]:
    """Return the reward for the events after each step, until the episode ends, as the `reward_machines` code does.

    All terminal states are one. A pair of states has one guard and one reward, those of its last line. A step that no
    guard matches goes to the terminal state, and gets that pair's reward although its guard does not hold.
    """
    state, terminals, *transitions = _evaluate_lines(text)
    pairs = {}
    for source, target, guard, reward in transitions:
        pairs[source, "end" if target in terminals else target] = guard, reward
    rewards = []
    for events in steps:
        targets = [pair[1] for pair, (guard, _) in pairs.items() if pair[0] == state and _guard_holds(guard, events)]
        target = targets[0] if targets else "end"
        _, reward = pairs.get((state, target), ("", 0.0))
        rewards.append(reward)
        if target == "end":
            break
        state = target
    return rewards


def run_as_meant(text: str, steps: list[set[str]]) -> list[float]:
    """Return the rewards if every line counts, and a step that matches no guard fails."""
    state, terminals, *transitions = _evaluate_lines(text)
    rewards = []
    for events in steps:
        for source, target, guard, reward in transitions:
            if source == state and _guard_holds(guard, events):
                rewards.append(reward)
                state = target
                break
        else:
            return [*rewards, 0.0]
        if state in terminals:
            break
    return rewards


def _random_guard(rng: random.Random, events: str) -> str:
    terms = [rng.sample(events, rng.randint(1, 2)) for _ in range(rng.randint(1, 2))]
    return "|".join("&".join(rng.choice(["", "!"]) + event for event in term) for term in terms)


def random_machine(rng: random.Random, events: str) -> str:
    """Write a machine whose guards overlap and leave gaps, with two terminal states of which one pays."""
    won, lost, *states = rng.sample(range(12), rng.randint(3, 6))
    lines = []
    # Each state can lead to the next, and the last to the win. Even the win gets transitions, which must be ignored.
    for source, next_state in zip([*states, won], [*states[1:], won, won]):
        for target in [next_state, *rng.choices([*states, source, lost], k=3)]:
            reward = 5 if target == won else 0
            lines.append(f"({source},{target},'{_random_guard(rng, events)}',ConstantRewardFunction({reward}))")
    rng.shuffle(lines)
    return "\n".join([f"{states[0]} # initial state", f"[{won}, {lost}] # terminal states", *lines])
