"""The numbers that tune `audit`."""

import math
from dataclasses import dataclass, field

from gym_mcespec.teaching.config import LayoutConfig


@dataclass(frozen=True)
class AlternativeConfig:
    """Which other tasks an audit sets against the spec.

    Attributes:
        min_posterior_ratio: A spec that the search found is tried if it has this share of the leader's posterior.
        nats_per_symbol: Such a spec pays this for each operator or atom that it has more than the audited one.
        min_share: An atom, a colour or a place may stand in for a goal if it goes with this share of its arrivals.
        max_cells: A goal that lies in scattered cells is set against at most this many of them.
        max_area_share: A goal that moves is confounded with its area, if that has at most this share of the grid.
        max_spread: Without a grid, states are in one place if they span at most this share of the range travelled.
        max_place_features: Such a place is described by at most this many numbers of the observation.
    """

    min_posterior_ratio: float = 0.2
    nats_per_symbol: float = math.log(2)
    min_share: float = 0.6
    max_cells: int = 6
    max_area_share: float = 0.2
    max_spread: float = 0.25
    max_place_features: int = 3


@dataclass(frozen=True)
class VerdictConfig:
    """How much evidence a verdict needs. A *lead* is a difference between two scores, in nats.

    Attributes:
        task_lead: The spec explains the episodes if it leads play without a task by this.
        ruling_lead: An alternative is ruled out if the spec leads it by this.
        differing_lead: An alternative must lead by this to be named as the agent's task. It is the higher bar, since
            the best of many alternatives is taken.
        lead_without_violations: It must lead by this if the agent satisfies the spec all the same. Every agent has
            quirks that some added clause describes.
        min_z: A lead counts only if it is this many times the root of the summed squares of the episodes' parts. Equal
            parts reach the default with three episodes, so that no one episode decides.
        min_telling: So many episodes must satisfy an alternative and violate the spec, to show that it is meant.
        min_alternative_rate: The agent must satisfy the alternative in this share of the episodes.
        kept_clause_lead: Without a model, a clause is not called ignored if it has this lead where it is kept.
        max_slip_rate: Nor is it called meant, if more than this share of the episodes do the rest and break it.
        min_failures: Where so many episodes fail without an accident, they are searched for a task of their own.
        weak_rate: An agent that follows the spec is called weak if it satisfies it in a smaller share of the episodes.
        max_layout_states: Whether a layout forces a step on the agent is only sought among so many states.
    """

    task_lead: float = 4.0
    ruling_lead: float = 3.0
    differing_lead: float = 7.0
    lead_without_violations: float = 12.0
    min_z: float = 1.7
    min_telling: int = 3
    min_alternative_rate: float = 0.5
    kept_clause_lead: float = 1.5
    max_slip_rate: float = 0.1
    min_failures: int = 4
    weak_rate: float = 0.8
    max_layout_states: int = 50_000


@dataclass(frozen=True)
class ExperimentConfig:
    """How an audit tries a live agent.

    Attributes:
        episodes: The episodes that an agent plays first, unless the user says otherwise.
        more_episodes_factor: If the first episodes leave doubt that no choice of layouts would remove, they are
            increased to this many times as many.
        max_rounds: The most rounds of chosen layouts.
        layouts_per_round: The layouts of a round. The open alternatives share them.
        min_layouts_each: An alternative gets at least so many.
        max_alternatives: A round tests at most so many alternatives, the likeliest first.
        max_seeds: So many of the env's own layouts are rated for a round, before any is edited.
        max_edits: So many edits of one layout are rated.
        min_information: A layout separates two specs if an episode in it is expected to give this many nats about
            which is meant. No layout gives more than log 2.
        enough_information: No further edit of a layout is rated once one gives this much.
        layouts: How a layout is explored and rated.
    """

    episodes: int = 20
    more_episodes_factor: int = 3
    max_rounds: int = 2
    layouts_per_round: int = 16
    min_layouts_each: int = 8
    max_alternatives: int = 4
    max_seeds: int = 60
    max_edits: int = 16
    min_information: float = 0.2
    enough_information: float = 0.45
    layouts: LayoutConfig = field(default_factory=LayoutConfig)


@dataclass(frozen=True)
class AuditConfig:
    """All the settings of `audit`.

    Attributes:
        alternatives: Which other tasks are tried.
        verdict: How much evidence a verdict needs.
        experiment: How a live agent is tried.
    """

    alternatives: AlternativeConfig = field(default_factory=AlternativeConfig)
    verdict: VerdictConfig = field(default_factory=VerdictConfig)
    experiment: ExperimentConfig = field(default_factory=ExperimentConfig)
