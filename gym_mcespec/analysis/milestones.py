"""Milestones: the atoms that the world forces on the way to satisfying a spec, such as the key before the door."""

from collections.abc import Sequence

from gym_mcespec.analysis.reachability import Reachability, accepted_by
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.logic.spec import Spec, is_constant
from gym_mcespec.results.ranking import Ranking
from gym_mcespec.search.atoms import distinct_atoms


def find_milestones(ranking: Ranking, reachability: Reachability) -> tuple[str, ...]:
    """Return the atoms that every trace passes if it satisfies the best spec, in the order observed."""
    spec = ranking.best.spec
    successes = [demo for demo, is_satisfied in zip(ranking.problem.demos, ranking.best.verdicts) if is_satisfied]
    if not successes:
        return ()
    traces = Traces(successes)
    first_times = _first_times(traces)

    candidates = []
    for name, times in first_times.items():
        is_reached_by_all = len(times) == len(successes)
        always_holds_at_start = not any(times)
        # Facing a thing always comes before using it, so it says nothing of its own.
        is_mere_facing = name.startswith("facing_") and name not in spec.atoms
        if is_reached_by_all and not always_holds_at_start and not is_mere_facing:
            candidates.append(name)
    forced = _unavoidable(spec, candidates, reachability)
    forced = distinct_atoms([*reachability.letters, *traces.alphabet, frozenset()], forced)

    # `open_door` adds nothing to an `open_red_door` of the spec's that always comes with it.
    times_of_spec_atoms = [first_times[name] for name in spec.atoms if name in first_times]
    forced = [name for name in forced if name in spec.atoms or first_times[name] not in times_of_spec_atoms]
    return tuple(sorted(forced, key=lambda name: sum(first_times[name])))


def _first_times(traces: Traces) -> dict[str, list[int]]:
    """Return, for each atom, the step at which it first holds in each of the traces that have it."""
    first_times: dict[str, list[int]] = {}
    for letters in traces.letters:
        first_in_trace: dict[str, int] = {}
        for time, letter in enumerate(letters):
            for name in traces.alphabet[letter]:
                first_in_trace.setdefault(name, time)
        for name, time in first_in_trace.items():
            first_times.setdefault(name, []).append(time)
    return first_times


def _unavoidable(spec: Spec, atoms: Sequence[str], reachability: Reachability) -> list[str]:
    """Return those of the atoms without which no trace in the layouts satisfies the spec."""
    queries = {}
    for name in atoms:
        avoiding = Spec(f"G !{name}")
        # What the spec itself demands needs no look at the world.
        is_demanded = name in spec.atoms and is_constant(spec & avoiding)
        if not is_demanded:
            queries[name] = accepted_by(spec, avoiding)
    answers = reachability.are_possible(list(queries.values()))
    avoidable = {name for name, is_possible in zip(queries, answers) if is_possible}
    return [name for name in atoms if name not in avoidable]
