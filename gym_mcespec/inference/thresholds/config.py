"""The tunable numbers by which threshold atoms are proposed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SignalPriorConfig:
    """The prior over signals. Each kind has a weight, which its signals share equally.

    Attributes:
        number: The weight of the observation's numbers.
        absolute: That of their absolute values.
        norm: That of the norms of named parts, and of two or three neighbouring numbers.
        distance: That of the distances between named parts of one size.
        target: That of the distances from neighbours that move to neighbours that only change between episodes.
        info: That of the flags and numbers of `info`.
        zone: That of the distances from the controlled position to a constant point.
        max_distances: The most signals of each kind of distance.
    """

    number: float = 0.25
    absolute: float = 0.1
    norm: float = 0.15
    distance: float = 0.15
    target: float = 0.1
    info: float = 0.15
    zone: float = 0.1
    max_distances: int = 500


@dataclass(frozen=True)
class ZoneConfig:
    """How balls are placed in the space of the controlled position.

    Attributes:
        resolution: Centres lie on a round lattice with at least this many points across the episodes' range.
        places: The prior charges for one of this many places along each axis. A finer shift changes a zone little.
        n_centres: The centres that are tried in each round of the random search.
        spreads: The standard deviation of each later round about the best centre, as a share of that range.
        usual_radius: Where the logs leave a radius open, it is about this share of that range.
        radius_spread: The standard deviation of the log of a goal's radius, about that usual one.
        entering_share: A goal is fitted to the episodes' last steps if this share of them enters it just then.
        max_detours: The most zones that explain detours.
        beam_width: The sets of zones that are extended by one more.
        unsteadiness: Paths stray from their routes by this share of their length for no reason.
        ball_cost: A further zone must lower the log of the paths' mean squared error by this much.
        size_cost: In those units, a larger zone than usual costs this multiple of the squared log of the ratio.
        visiting_cost: A zone to visit costs this much more, since the passage beside an obstacle looks like one.
        aimless_cost: A spec with a zone on the way, but without the aim, pays this many nats more than the aim costs.
        lapse_share: The share of the episodes that may miss a zone to visit, or touch a zone to avoid.
        convergence: The episodes converge in a coordinate if its spread at their ends is below this share of that
            along their paths.
        loose_margin: A bound that ignores such a coordinate must gain this many nats more than the goal's ball.
    """

    resolution: int = 20
    places: int = 5
    n_centres: int = 40
    spreads: tuple[float, ...] = (0.1, 0.05, 0.025)
    usual_radius: float = 0.1
    radius_spread: float = 0.5
    entering_share: float = 0.7
    max_detours: int = 3
    beam_width: int = 2
    unsteadiness: float = 0.015
    ball_cost: float = 0.4
    size_cost: float = 1.0
    visiting_cost: float = 0.3
    aimless_cost: float = 5.0
    lapse_share: float = 0.05
    convergence: float = 0.5
    loose_margin: float = 8.0


@dataclass(frozen=True)
class ThresholdConfig:
    """Which threshold atoms a search gets, and what its prior charges for them.

    Attributes:
        max_episodes: The most episodes that atoms are fitted to.
        counted_episodes: However many there are, they count as no more than this.
        min_success_share: The share of the episodes that must pass a threshold.
        luck: The share of the rivals that is taken to pass any threshold, so that precision alone gains little.
        stay_share: Staying is judged on this last share of a rollout.
        stray_share: A threshold's range ends where this share of the failing restarts would pass.
        margin_share: Its number keeps this share of the range away from either end, unless the range is exact.
        peak_share: The episodes are at a number's peak if they are within this share of its span from its extreme.
        peak_reach: The threshold then lies within this share of the way from there to the failures.
        early_share: If the demonstrator stops at a threshold, this share of the episodes may pass it a step sooner.
        rate_correlation: A number is a rate if its size correlates this well with the speed of others.
        rest_share: An atom that bounds a rate keeps this share of its gain, since staying anywhere brings rest.
        finalists: The number of best signals whose thresholds are rounded and priced.
        alternatives: The most atoms that are offered beside the best one.
        alternative_margin: Those must be within this many nats of it.
        second_clause_factor: An atom for a second clause must gain this multiple of its cost.
        ending_cost: The nats for `terminated`, or for an atom that the env's endings determine.
        max_ending_clauses: The most thresholds in the rule for the env's endings.
        min_endings: The number of terminal states that each of them must explain.
        ending_kind_share: The episodes have their own kind of ending if a threshold holds at this share of their
            endings, and fails at this share of the restarts'.
        arrival_ratio: They end by arriving if a speed or distance is then below this share of that of the restarts.
        exact_share: Endings count as identical if they differ by less than this share of the signal's span.
        exact_bonus: The nats that a threshold gains if the episodes' endings are identical in its signal.
        poor_share: Labels explain the episodes poorly if those beat less than this share of their blind rivals.
        good_share: They then get thresholds beside them unasked, if one lets the episodes beat this share.
        prior: The prior over signals.
        zones: How balls are placed.
    """

    max_episodes: int = 60
    counted_episodes: int = 20
    min_success_share: float = 0.4
    luck: float = 0.05
    stay_share: float = 0.05
    stray_share: float = 0.05
    margin_share: float = 0.2
    peak_share: float = 0.01
    peak_reach: float = 0.25
    early_share: float = 0.2
    rate_correlation: float = 0.8
    rest_share: float = 0.6
    finalists: int = 30
    alternatives: int = 2
    alternative_margin: float = 3.0
    second_clause_factor: float = 2.0
    ending_cost: float = 1.0
    max_ending_clauses: int = 3
    min_endings: int = 3
    ending_kind_share: float = 0.85
    arrival_ratio: float = 0.2
    exact_share: float = 1e-4
    exact_bonus: float = 10.0
    poor_share: float = 0.6
    good_share: float = 0.8
    prior: SignalPriorConfig = SignalPriorConfig()
    zones: ZoneConfig = ZoneConfig()
