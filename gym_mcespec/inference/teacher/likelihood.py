"""The likelihood of the recorded actions and its gradient, by the forward-backward algorithm over attention."""

from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.inference.teacher.costs import Costs

# The teacher's parameters, besides its habit's. Those from START to STAY_FAR are log odds of attending.
N_PARAMETERS = 11
(
    HASTE,  # the log of what a lost step costs while it attends
    CARE,  # what losing the spec costs at all times
    FURTHER_CARE,  # and on top of that while it attends
    NOISE,  # the log odds that a single action is as if it wandered, while it attends
    START,  # at an episode's first step
    ENTER,  # after a step of wandering
    ENTER_FAR,  # the slope of both by the log distance to success
    STAY,  # after a step of attending
    STAY_FAR,
    VARIETY,  # the log of the visits to a state after which its own past there weighs as much as its policy
    BREADTH,  # 1 if it takes each best way equally often, and 0 if each best action
) = range(N_PARAMETERS)


class Choices(NamedTuple):
    """What the likelihood needs of the steps, whatever the spec."""

    firsts: np.ndarray
    actions: np.ndarray
    situations: np.ndarray  # [step, action]: places in the habit's odds; -1 if the action is not on offer
    visits: np.ndarray  # the earlier steps from the same place, in any episode
    repeats: np.ndarray  # those of them that took the same action


class Forward(NamedTuple):
    """By step, and then by whether the teacher attends."""

    chances: np.ndarray  # of the recorded action, given all before it
    policies: np.ndarray  # [step, attends, action], before noise
    emissions: np.ndarray  # the recorded action's chance, noise and memory included
    switches: np.ndarray  # the chance of attending now, by whether it did at the step before
    beliefs: np.ndarray  # [step]: the chance that it attends, given the actions up to and with this one


class Backward(NamedTuple):
    attention: np.ndarray  # [step]: the chance that it attends, given the whole episode
    by_parameters: np.ndarray  # [step, parameter]: each step's share of the gradient
    by_log_odds: np.ndarray  # [step, action]: likewise


@njit(nogil=True, inline="always")
def _logistic(log_odds: float) -> float:
    return 1.0 / (1.0 + np.exp(-log_odds))


@njit(nogil=True, inline="always")
def action_odds(
    habit: float,
    time: float,
    risk: float,
    narrowing: float,
    haste: float,
    care: float,
    further_care: float,
    breadth: float,
) -> tuple[float, float]:
    """While the teacher wanders, and while it attends. Most actions cost nothing, and `exp` is slow."""
    wandering = habit * np.exp(-care * risk) if risk > 0 else habit
    attending = wandering * np.exp(-haste * time - further_care * risk) if time > 0 or risk > 0 else wandering
    return wandering, attending * np.exp(-breadth * narrowing) if narrowing > 0 else attending


@njit(nogil=True, error_model="numpy")
def forward(choices: Choices, costs: Costs, parameters: np.ndarray, odds: np.ndarray) -> Forward:
    (firsts, actions, situations, visits, repeats), (time, risk, narrowing, distance, _, _) = choices, costs
    count, n_actions, variety = len(actions), situations.shape[1], np.exp(parameters[VARIETY])
    chances, policies, beliefs = np.empty(count), np.empty((count, 2, n_actions)), np.empty(count)
    emissions, switches = np.empty((count, 2)), np.empty((count, 2))
    haste, care, further_care = np.exp(parameters[HASTE]), parameters[CARE], parameters[FURTHER_CARE]
    noise = _logistic(parameters[NOISE])
    for episode in range(len(firsts) - 1):
        belief = 0.0
        for t in range(firsts[episode], firsts[episode + 1]):
            wandering_total = attending_total = 0.0
            for a in range(n_actions):
                habit = odds[situations[t, a]] if situations[t, a] >= 0 else 0.0
                wandering, attending = action_odds(
                    habit, time[t, a], risk[t, a], narrowing[t, a], haste, care, further_care, parameters[BREADTH]
                )
                policies[t, 0, a], policies[t, 1, a] = wandering, attending
                wandering_total, attending_total = wandering_total + wandering, attending_total + attending
            for attends in range(2):
                scale = 1.0 / (attending_total if attends else wandering_total)
                for a in range(n_actions):
                    policies[t, attends, a] *= scale
            unsteered, steered = policies[t, 0, actions[t]], policies[t, 1, actions[t]]
            emissions[t, 0] = (repeats[t] + variety * unsteered) / (visits[t] + variety)
            emissions[t, 1] = (repeats[t] + variety * (noise * unsteered + (1 - noise) * steered)) / (
                visits[t] + variety
            )
            entering = parameters[START if t == firsts[episode] else ENTER]
            switches[t, 0] = _logistic(entering + parameters[ENTER_FAR] * distance[t])
            switches[t, 1] = _logistic(parameters[STAY] + parameters[STAY_FAR] * distance[t])
            expected = (1 - belief) * switches[t, 0] + belief * switches[t, 1]
            chances[t] = (1 - expected) * emissions[t, 0] + expected * emissions[t, 1]
            belief = beliefs[t] = expected * emissions[t, 1] / chances[t]
    return Forward(chances, policies, emissions, switches, beliefs)


@njit(nogil=True, error_model="numpy")
def backward(choices: Choices, costs: Costs, parameters: np.ndarray, run: Forward) -> Backward:
    (firsts, actions, situations, visits, _), (time, risk, narrowing, distance, _, _) = choices, costs
    (chances, policies, emissions, switches, beliefs), variety = run, np.exp(parameters[VARIETY])
    attention, by_log_odds = np.empty(len(actions)), np.zeros(situations.shape)
    slopes, haste = np.zeros((len(actions), N_PARAMETERS)), np.exp(parameters[HASTE])
    noise = _logistic(parameters[NOISE])
    for episode in range(len(firsts) - 1):
        later_if_wandering = later_if_attending = 1.0  # the later actions' chance, against its mean
        for t in range(firsts[episode + 1] - 1, firsts[episode] - 1, -1):
            attention[t] = beliefs[t] * later_if_attending
            # The chances that the action came afresh, not from memory: in wandering, as noise, and by steering.
            fresh, wandering = variety / (visits[t] + variety), (1 - beliefs[t]) * later_if_wandering
            wandered = wandering * fresh * policies[t, 0, actions[t]] / emissions[t, 0]
            slipped = attention[t] * fresh * noise * policies[t, 0, actions[t]] / emissions[t, 1]
            steered = attention[t] * fresh * (1 - noise) * policies[t, 1, actions[t]] / emissions[t, 1]
            slopes[t, VARIETY] = wandered + slipped + steered - fresh
            slopes[t, NOISE] = (1 - noise) * slipped - noise * steered
            for a in range(situations.shape[1]):
                excess = steered * ((a == actions[t]) - policies[t, 1, a])
                by_log_odds[t, a] = excess + (wandered + slipped) * ((a == actions[t]) - policies[t, 0, a])
                slopes[t, CARE] -= by_log_odds[t, a] * risk[t, a]
                slopes[t, HASTE] -= excess * haste * time[t, a]
                slopes[t, BREADTH] -= excess * narrowing[t, a]
                slopes[t, FURTHER_CARE] -= excess * risk[t, a]
            if_wandering = emissions[t, 0] * later_if_wandering / chances[t]
            if_attending = emissions[t, 1] * later_if_attending / chances[t]
            is_first, enters, stays = t == firsts[episode], switches[t, 0], switches[t, 1]
            before = 0.0 if is_first else beliefs[t - 1]
            by_entering = (1 - before) * enters * (1 - enters) * (if_attending - if_wandering)
            by_staying = before * stays * (1 - stays) * (if_attending - if_wandering)
            slopes[t, START if is_first else ENTER], slopes[t, ENTER_FAR] = by_entering, by_entering * distance[t]
            slopes[t, STAY], slopes[t, STAY_FAR] = by_staying, by_staying * distance[t]
            later_if_wandering = (1 - enters) * if_wandering + enters * if_attending
            later_if_attending = (1 - stays) * if_wandering + stays * if_attending
    return Backward(attention, slopes, by_log_odds)


@njit(nogil=True)
def mean_features(situations: np.ndarray, policy: np.ndarray, table: np.ndarray) -> np.ndarray:
    """By [step, weight], under a policy by [step, action]."""
    means = np.zeros((len(situations), table.shape[1]))
    for t in range(len(situations)):
        for a in range(situations.shape[1]):
            for weight in range(table.shape[1]):
                means[t, weight] += policy[t, a] * table[situations[t, a], weight]
    return means
