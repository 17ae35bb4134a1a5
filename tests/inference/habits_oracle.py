"""The model with habits, computed by brute force from its definition in docs/method.md.

It shares no code with the package. `moves`, `label` and paths are as for `tests.oracles.Tree`.
"""

import collections
import itertools
import math
from typing import Any, NamedTuple

from tests.oracles import holds

DISCOUNT = 0.97
MAX_TIME = 3.0


class Node(NamedTuple):
    """A state, with all that matters about the trace that led to it."""

    state: Any
    has_ended: bool
    future: tuple[bool, ...]

    @property
    def accepts(self):
        return self.future[0]

    @property
    def is_undecided(self):
        return len(set(self.future)) > 1


class Outcome(NamedTuple):
    """One outcome of an action, with some trace that leads to its node."""

    probability: float
    node: Node
    trace: tuple


class HabitsOracle:
    """Computes values, policies and likelihoods for one formula. `efforts` has an entry for each action in use.

    It tells traces apart by how the formula judges their continuations, so it needs no monitor. That is right for
    formulas which three more letters suffice to settle.
    """

    def __init__(self, moves, label, formula, letters, efforts):
        self.moves = moves
        self.label = label
        self.formula = formula
        self.letters = letters
        self.efforts = efforts
        self._endings = [ending for length in range(4) for ending in itertools.product(letters, repeat=length)]
        self._futures = {}
        self._solutions = {}

    def trace(self, path):
        return tuple(frozenset(self.label(state)) for state in path)

    def future(self, trace):
        """Return the verdict after each ending of a trace, the empty ending first."""
        if trace not in self._futures:
            self._futures[trace] = tuple(holds(self.formula, trace + ending) for ending in self._endings)
        return self._futures[trace]

    def has_held(self, path):
        return any(holds(self.formula, self.trace(path[: t + 1])) for t in range(len(path)))

    def _node(self, path):
        return Node(path[-1], False, self.future(self.trace(path)))

    def _options(self, node, trace):
        """Return the outcomes of each action in use at a node."""
        if node.has_ended:
            return {}
        options = {}
        for action, outcomes in self.moves(node.state).items():
            if action not in self.efforts:
                continue
            options[action] = []
            for probability, target, ends in outcomes:
                longer = trace + self.trace([target])
                options[action].append(Outcome(probability, Node(target, ends, self.future(longer)), longer))
        return options

    def _q_value(self, action, outcomes, values):
        expected = sum(outcome.probability * values[outcome.node] for outcome in outcomes)
        return DISCOUNT ** self.efforts[action] * expected

    def _solve(self, start, keeping):
        """Return the options and the value of each node that a start can reach."""
        if (start, keeping) in self._solutions:
            return self._solutions[start, keeping]

        queue = [(self._node([start]), self.trace([start]))]
        options = {}
        for node, trace in queue:
            if node not in options:
                options[node] = self._options(node, trace)
                queue += [(outcome.node, outcome.trace) for outcome in itertools.chain(*options[node].values())]

        values = {node: float(node.accepts) for node in options}
        open_nodes = [node for node in options if options[node] and node.is_undecided]
        for _ in range(700):
            for node in open_nodes:
                max_q = max(self._q_value(action, outcomes, values) for action, outcomes in options[node].items())
                if keeping:
                    values[node] = 1 - DISCOUNT + DISCOUNT * max_q
                elif not node.accepts:
                    values[node] = DISCOUNT * max_q
        self._solutions[start, keeping] = (options, values)
        return options, values

    def q_values(self, path):
        """Return the Q-value of each action on offer after a path. All are zero once the verdict is decided."""
        options, values = self._solve(path[0], self.has_held(path))
        node = self._node(path)
        if not node.is_undecided:
            return dict.fromkeys(options[node], 0.0)
        return {action: self._q_value(action, outcomes, values) for action, outcomes in options[node].items()}

    def path_counts(self, path):
        """Count the optimal paths to success that begin with each action, by listing them."""
        if self.has_held(path) or not self._is_deterministic(path[0]):
            return {}
        options, values = self._solve(path[0], False)

        def optimal_successors(node):
            successors = {}
            for action, outcomes in options[node].items():
                if DISCOUNT * self._q_value(action, outcomes, values) > values[node] * (1 - 1e-9) > 0:
                    successors[action] = outcomes[0].node
            return successors

        def count(node):
            if node.accepts:
                return 1
            return sum(count(successor) for successor in optimal_successors(node).values())

        return {action: count(successor) for action, successor in optimal_successors(self._node(path)).items()}

    def _is_deterministic(self, start):
        """Return whether each action has one outcome, wherever the actions in use lead."""
        queue = [start]
        for state in queue:
            for action, outcomes in self.moves(state).items():
                if action not in self.efforts:
                    continue
                possible = {(target, ends) for probability, target, ends in outcomes if probability}
                if len(possible) > 1:
                    return False
                queue += [target for target, ends in possible if not ends and target not in queue]
        return True

    def _flags(self, path, actions, action):
        """Return whether an action would change nothing, revisit, undo, repeat, and do as was last done here."""
        merged = collections.Counter()
        for probability, target, ends in self.moves(path[-1])[action]:
            merged[target, ends] += probability
        likely = [target for (target, ends), probability in merged.items() if probability > 0.5 and not ends]

        is_idle = likely == [path[-1]]
        moves_on = bool(likely) and not is_idle
        revisits = moves_on and likely[0] in path[:-1]
        undoes = moves_on and likely == path[-2:-1]
        repeats = actions[-1:] == [action]
        taken_here = [taken for state, taken in zip(path, actions) if state == path[-1]]
        return [is_idle, revisits, undoes, repeats, taken_here[-1:] == [action]]

    def policies(self, path, actions, demonstrator):
        """Return the policy while wandering, the policy while attending, and the centred log distance to success."""
        q_values = self.q_values(path)
        path_counts = self.path_counts(path)
        has_held = self.has_held(path)
        max_q = max(q_values.values())
        previous_action = actions[-1] if actions else None

        wandering = {}
        steering = {}
        for action, q_value in q_values.items():
            share = q_value / max_q if max_q else 1.0
            lost_steps = math.log(share, DISCOUNT) if share else math.inf
            time = 0.0 if has_held else min(MAX_TIME, lost_steps)
            risk = 1 - share / DISCOUNT**time
            habit = demonstrator.habit(self._flags(path, actions, action), previous_action, action)
            wandering[action] = math.exp(habit - demonstrator.beta_risk * risk)
            cost = demonstrator.beta_time * time + demonstrator.beta_risk_attending * risk
            steering[action] = wandering[action] * math.exp(-cost)
            if action in path_counts:
                steering[action] *= (path_counts[action] / max(path_counts.values())) ** demonstrator.beta_paths

        wandering = _normalised(wandering)
        steering = _normalised(steering)
        noise = demonstrator.noise
        attending = {action: noise * wandering[action] + (1 - noise) * steering[action] for action in q_values}
        log_distance = 0.0
        if max_q and not has_held:
            log_distance = math.log(1 + math.log(max_q, DISCOUNT)) - 1.5
        return wandering, attending, log_distance

    def explain(self, episodes, demonstrator):
        """Return the log likelihood and each step's probability of attention, by summing over all hidden sequences."""
        log_likelihood = 0.0
        attention = []
        taken_in = collections.defaultdict(list)
        concentration = demonstrator.concentration
        for path, actions in episodes:
            steps = []
            for t, action in enumerate(actions):
                *policies, log_distance = self.policies(path[: t + 1], actions[:t], demonstrator)
                earlier = taken_in[path[t]]
                emissions = [
                    (earlier.count(action) + concentration * policy[action]) / (len(earlier) + concentration)
                    for policy in policies
                ]
                steps.append((emissions, log_distance))
                earlier.append(action)

            sequences = itertools.product((False, True), repeat=len(steps))
            joint = {attends: _joint_probability(attends, steps, demonstrator) for attends in sequences}
            likelihood = sum(joint.values())
            log_likelihood += math.log(likelihood)
            for t in range(len(steps)):
                attention.append(sum(joint[attends] for attends in joint if attends[t]) / likelihood)
        return log_likelihood, attention


def _normalised(weights):
    total = sum(weights.values())
    return {action: weight / total for action, weight in weights.items()}


def _joint_probability(attends, steps, demonstrator):
    """Return the probability of one sequence of hidden states together with the recorded actions."""
    probability = 1.0
    for t, ((if_wandering, if_attending), log_distance) in enumerate(steps):
        if t == 0:
            logit = demonstrator.start_logit + demonstrator.enter_slope * log_distance
        elif attends[t - 1]:
            logit = demonstrator.stay_logit + demonstrator.stay_slope * log_distance
        else:
            logit = demonstrator.enter_logit + demonstrator.enter_slope * log_distance
        if attends[t]:
            probability *= if_attending / (1 + math.exp(-logit))
        else:
            probability *= if_wandering / (1 + math.exp(logit))
    return probability


def stop_log_likelihood(episodes):
    """Return the log likelihood of the stops of episodes, each of which is given as the names of its steps' phases."""
    went_on = collections.Counter()
    stopped = collections.Counter()
    for phases in episodes:
        went_on.update(phases[:-1])
        stopped.update(phases[-1:])
    log_likelihood = stopped["lost"] * math.log(0.1)
    for counter in (went_on, stopped):
        for phase, count in counter.items():
            log_likelihood += count * math.log(count / (went_on[phase] + stopped[phase]))
    return log_likelihood
