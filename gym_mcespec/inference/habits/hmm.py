"""The likelihood of the recorded actions and its gradient, by the forward-backward algorithm.

The hidden state z of the HMM says whether the demonstrator wanders or attends to its task. Each has a Boltzmann policy:

    pi_wander(a) ~ habit(a) * exp(-beta_risk * risk(a))
    pi_attend(a) ~ pi_wander(a) * exp(-beta_time * time(a) - beta_risk_attending * risk(a) - beta_paths * path_loss(a))

An attending demonstrator draws a share epsilon of its actions, the noise, from pi_wander. The resulting policy pi is
the mean of a Dirichlet prior with concentration c over the actions in a state. So an action that was taken at m of the
n earlier visits to the state has the emission probability (m + c * pi(a)) / (n + c).

The probability of attending is logistic in the log distance to success, with parameters that depend on the last z.
"""

from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.inference.habits.costs import ActionCosts

# The hidden states.
WANDER = 0
ATTEND = 1

# Indices into the parameter vector. `config.HabitPriors` describes each, and has the same order.
LOG_BETA_TIME = 0
BETA_RISK = 1
BETA_RISK_ATTENDING = 2
NOISE_LOGIT = 3
START_LOGIT = 4
ENTER_LOGIT = 5
ENTER_SLOPE = 6
STAY_LOGIT = 7
STAY_SLOPE = 8
LOG_CONCENTRATION = 9
BETA_PATHS = 10
N_PARAMETERS = 11


class RecordedChoices(NamedTuple):
    """What the likelihood needs to know about the recorded steps, whatever the spec.

    Attributes:
        offsets: Episode e has the steps from `offsets[e]` to `offsets[e + 1]`, shape (episodes + 1,).
        actions: The action taken, shape (steps,).
        situations: Each action's index into the habit's odds, or -1 if it is not on offer, shape (steps, actions).
        visits: n, the number of earlier steps from the same state in any episode, shape (steps,).
        repeats: m, the number of those that took the same action, shape (steps,).
    """

    offsets: np.ndarray
    actions: np.ndarray
    situations: np.ndarray
    visits: np.ndarray
    repeats: np.ndarray


class ForwardPass(NamedTuple):
    """The result of the forward algorithm.

    Attributes:
        likelihoods: P(a_t | earlier actions) for the recorded action a_t, shape (steps,).
        policies: pi_wander and pi_attend, before noise and memory, shape (steps, 2, actions).
        emissions: P(a_t | z_t), with noise and memory, shape (steps, 2).
        transitions: P(z_t = ATTEND | z_{t-1}), shape (steps, 2). An episode starts as if after wandering.
        filtered: P(z_t = ATTEND | actions up to and including a_t), shape (steps,).
    """

    likelihoods: np.ndarray
    policies: np.ndarray
    emissions: np.ndarray
    transitions: np.ndarray
    filtered: np.ndarray


class BackwardPass(NamedTuple):
    """The result of the backward algorithm.

    Attributes:
        attention: P(z_t = ATTEND | the whole episode), shape (steps,).
        parameter_gradients: Each step's term in the gradient of the log likelihood, shape (steps, N_PARAMETERS).
        log_odds_gradients: The gradient with respect to the habit's log odds, shape (steps, actions).
    """

    attention: np.ndarray
    parameter_gradients: np.ndarray
    log_odds_gradients: np.ndarray


@njit(nogil=True, forceinline=True)
def _sigmoid(logit: float) -> float:
    return 1.0 / (1.0 + np.exp(-logit))


@njit(nogil=True, forceinline=True)
def boltzmann_weights(
    habit: float,
    time: float,
    risk: float,
    path_loss: float,
    beta_time: float,
    beta_risk: float,
    beta_risk_attending: float,
    beta_paths: float,
) -> tuple[float, float]:
    """Return an action's unnormalised probability under pi_wander and under pi_attend."""
    # Most actions cost nothing, and `exp` is slow.
    wandering = habit
    if risk > 0:
        wandering *= np.exp(-beta_risk * risk)
    attending = wandering
    if time > 0 or risk > 0:
        attending *= np.exp(-beta_time * time - beta_risk_attending * risk)
    if path_loss > 0:
        attending *= np.exp(-beta_paths * path_loss)
    return wandering, attending


@njit(nogil=True, error_model="numpy")
def _policies(situations: np.ndarray, costs: ActionCosts, parameters: np.ndarray, habit_odds: np.ndarray) -> np.ndarray:
    """Return pi_wander and pi_attend at each step, shape (steps, 2, actions)."""
    time, risk, path_loss, _, _, _ = costs
    beta_time = np.exp(parameters[LOG_BETA_TIME])
    beta_risk = parameters[BETA_RISK]
    beta_risk_attending = parameters[BETA_RISK_ATTENDING]
    beta_paths = parameters[BETA_PATHS]

    n_steps, n_actions = situations.shape
    policies = np.empty((n_steps, 2, n_actions))
    for t in range(n_steps):
        wandering_total = 0.0
        attending_total = 0.0
        for a in range(n_actions):
            habit = habit_odds[situations[t, a]] if situations[t, a] >= 0 else 0.0
            wandering, attending = boltzmann_weights(
                habit, time[t, a], risk[t, a], path_loss[t, a], beta_time, beta_risk, beta_risk_attending, beta_paths
            )
            policies[t, WANDER, a] = wandering
            policies[t, ATTEND, a] = attending
            wandering_total += wandering
            attending_total += attending
        wandering_scale = 1.0 / wandering_total
        attending_scale = 1.0 / attending_total
        for a in range(n_actions):
            policies[t, WANDER, a] *= wandering_scale
            policies[t, ATTEND, a] *= attending_scale
    return policies


@njit(nogil=True, error_model="numpy")
def forward(
    choices: RecordedChoices, costs: ActionCosts, parameters: np.ndarray, habit_odds: np.ndarray
) -> ForwardPass:
    """Run the forward algorithm over every episode.

    Args:
        choices: The recorded steps.
        costs: What each action costs the task.
        parameters: The demonstrator's parameters, shape (N_PARAMETERS,).
        habit_odds: The habit's odds for each value of `choices.situations`.
    """
    offsets, actions, situations, visits, repeats = choices
    log_distance = costs.log_distance
    concentration = np.exp(parameters[LOG_CONCENTRATION])
    noise = _sigmoid(parameters[NOISE_LOGIT])

    policies = _policies(situations, costs, parameters, habit_odds)
    likelihoods = np.empty(len(actions))
    emissions = np.empty((len(actions), 2))
    transitions = np.empty((len(actions), 2))
    filtered = np.empty(len(actions))
    for episode in range(len(offsets) - 1):
        belief = 0.0  # P(z = ATTEND) at the step before
        for t in range(offsets[episode], offsets[episode + 1]):
            pi_wander = policies[t, WANDER, actions[t]]
            pi_noisy = noise * pi_wander + (1 - noise) * policies[t, ATTEND, actions[t]]
            emissions[t, WANDER] = (repeats[t] + concentration * pi_wander) / (visits[t] + concentration)
            emissions[t, ATTEND] = (repeats[t] + concentration * pi_noisy) / (visits[t] + concentration)

            enter_logit = parameters[START_LOGIT if t == offsets[episode] else ENTER_LOGIT]
            transitions[t, WANDER] = _sigmoid(enter_logit + parameters[ENTER_SLOPE] * log_distance[t])
            transitions[t, ATTEND] = _sigmoid(parameters[STAY_LOGIT] + parameters[STAY_SLOPE] * log_distance[t])

            predicted = (1 - belief) * transitions[t, WANDER] + belief * transitions[t, ATTEND]
            likelihoods[t] = (1 - predicted) * emissions[t, WANDER] + predicted * emissions[t, ATTEND]
            belief = predicted * emissions[t, ATTEND] / likelihoods[t]
            filtered[t] = belief
    return ForwardPass(likelihoods, policies, emissions, transitions, filtered)


@njit(nogil=True, error_model="numpy")
def backward(choices: RecordedChoices, costs: ActionCosts, parameters: np.ndarray, run: ForwardPass) -> BackwardPass:
    """Run the backward algorithm, given the forward pass with the same arguments.

    By Fisher's identity, the gradient of the log likelihood is the posterior expectation of the gradients of the log
    transition and log emission probabilities.
    """
    gradients = np.zeros((len(choices.actions), N_PARAMETERS))
    wandering, attention = _smooth(choices.offsets, costs.log_distance, run, gradients)
    log_odds_gradients = _emission_gradients(choices, costs, parameters, run, wandering, attention, gradients)
    return BackwardPass(attention, gradients, log_odds_gradients)


@njit(nogil=True, error_model="numpy")
def _smooth(
    offsets: np.ndarray, log_distance: np.ndarray, run: ForwardPass, gradients: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the posterior of wandering and of attending at each step, and fill in the transitions' `gradients`."""
    likelihoods, _, emissions, transitions, filtered = run
    wandering = np.empty(len(filtered))
    attention = np.empty(len(filtered))
    for episode in range(len(offsets) - 1):
        # The scaled backward messages: P(later actions | z_t) / P(later actions | actions so far).
        message_wander = 1.0
        message_attend = 1.0
        for t in range(offsets[episode + 1] - 1, offsets[episode] - 1, -1):
            wandering[t] = (1 - filtered[t]) * message_wander
            attention[t] = filtered[t] * message_attend

            # The same messages, with this step's action included.
            if_wander = emissions[t, WANDER] * message_wander / likelihoods[t]
            if_attend = emissions[t, ATTEND] * message_attend / likelihoods[t]
            p_enter = transitions[t, WANDER]
            p_stay = transitions[t, ATTEND]
            is_first = t == offsets[episode]
            belief = 0.0 if is_first else filtered[t - 1]
            enter_gradient = (1 - belief) * p_enter * (1 - p_enter) * (if_attend - if_wander)
            stay_gradient = belief * p_stay * (1 - p_stay) * (if_attend - if_wander)
            gradients[t, START_LOGIT if is_first else ENTER_LOGIT] = enter_gradient
            gradients[t, ENTER_SLOPE] = enter_gradient * log_distance[t]
            gradients[t, STAY_LOGIT] = stay_gradient
            gradients[t, STAY_SLOPE] = stay_gradient * log_distance[t]

            message_wander = (1 - p_enter) * if_wander + p_enter * if_attend
            message_attend = (1 - p_stay) * if_wander + p_stay * if_attend
    return wandering, attention


@njit(nogil=True, error_model="numpy")
def _emission_gradients(
    choices: RecordedChoices,
    costs: ActionCosts,
    parameters: np.ndarray,
    run: ForwardPass,
    wandering: np.ndarray,
    attention: np.ndarray,
    gradients: np.ndarray,
) -> np.ndarray:
    """Fill in the emissions' `gradients`, and return the gradient with respect to the habit's log odds."""
    _, actions, situations, visits, _ = choices
    time, risk, path_loss, _, _, _ = costs
    _, policies, emissions, _, _ = run
    concentration = np.exp(parameters[LOG_CONCENTRATION])
    beta_time = np.exp(parameters[LOG_BETA_TIME])
    noise = _sigmoid(parameters[NOISE_LOGIT])

    log_odds_gradients = np.empty(situations.shape)
    for t in range(len(actions)):
        pi_wander = policies[t, WANDER, actions[t]]
        pi_attend = policies[t, ATTEND, actions[t]]
        # An action comes either from memory or afresh from a policy. These are the posteriors of the three fresh ways.
        prior_fresh = concentration / (visits[t] + concentration)
        from_wander = wandering[t] * prior_fresh * pi_wander / emissions[t, WANDER]
        from_noise = attention[t] * prior_fresh * noise * pi_wander / emissions[t, ATTEND]
        from_attend = attention[t] * prior_fresh * (1 - noise) * pi_attend / emissions[t, ATTEND]
        gradients[t, LOG_CONCENTRATION] = from_wander + from_noise + from_attend - prior_fresh
        gradients[t, NOISE_LOGIT] = (1 - noise) * from_noise - noise * from_attend

        for a in range(situations.shape[1]):
            # The gradient of a log softmax with respect to its logits is the one-hot action less the policy.
            one_hot = 1.0 if a == actions[t] else 0.0
            attend_term = from_attend * (one_hot - policies[t, ATTEND, a])
            wander_term = (from_wander + from_noise) * (one_hot - policies[t, WANDER, a])
            log_odds_gradients[t, a] = attend_term + wander_term
            gradients[t, BETA_RISK] -= log_odds_gradients[t, a] * risk[t, a]
            gradients[t, LOG_BETA_TIME] -= attend_term * beta_time * time[t, a]
            gradients[t, BETA_PATHS] -= attend_term * path_loss[t, a]
            gradients[t, BETA_RISK_ATTENDING] -= attend_term * risk[t, a]
    return log_odds_gradients


@njit(nogil=True)
def expected_features(situations: np.ndarray, policy: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return the mean features under a policy of shape (steps, actions). The result has shape (steps, weights)."""
    means = np.zeros((len(situations), table.shape[1]))
    for t in range(len(situations)):
        for a in range(situations.shape[1]):
            for weight in range(table.shape[1]):
                means[t, weight] += policy[t, a] * table[situations[t, a], weight]
    return means
