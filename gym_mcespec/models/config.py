"""The tunable numbers of the procedure that all the demonstrator models follow: search, fit, and refine."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TimeShares:
    """The share of the time budget that may have passed when each stage ends. The findings have the rest.

    Attributes:
        proposing: Searching each form of mission on its own, where the logs have several.
        gathering: Playing the rival rollouts, in an env without a model.
        exploring: Listing the states of the layouts, in an env with a model.
        screening: Scoring all the candidates roughly.
        merging: Merging the leaders that are equivalent.
        fitting: Scoring the leaders in full.
        refining: Scoring them again on finer samples, in a sampled world.
    """

    proposing: float = 0.5
    gathering: float = 0.55
    exploring: float = 0.7
    screening: float = 0.7
    merging: float = 0.76
    fitting: float = 0.86
    refining: float = 0.93


@dataclass(frozen=True)
class FormSearchConfig:
    """How formulas are proposed, and tables of them listed, for logs with several forms of mission.

    Attributes:
        min_episodes: A form with fewer episodes gets no search of its own.
        n_proposals: Each such search proposes about so many formulas.
        n_runners_up: So many tables are listed besides the best one.
        plausible_nats: A proposal or a table is dropped if its log posterior is so far below that of the best one.
    """

    min_episodes: int = 3
    n_proposals: int = 4
    n_runners_up: int = 4
    plausible_nats: float = 10.0


@dataclass(frozen=True)
class SettlingConfig:
    """When approximate scores are good enough to be sure which spec leads.

    Work is counted in nodes of one forward pass, which take about ten nanoseconds each.

    Attributes:
        lead_in_errors: In a sampled world, the best spec must lead each other one by so many standard errors.
        precise_error: A score whose standard error is below so many nats needs no finer sample.
        min_error: No sampled score claims a standard error below so many nats.
        first_reliable_level: Below this level of sampling, two samples often hide the same short cut, so that no
            change shows the bias. The standard error then includes a larger share of the score.
        cheap_work: Once a sample has taken more work, a finer one is only drawn if the lead is not settled.
        work_growth: Each level of sampling is expected to take so many times the work of the one before.
        work_per_state: The work of exploring one state.
        passes_per_stochastic_fit: The passes over a stochastic layout that fitting theta takes for one spec.
        n_resamples: Against rival rollouts, the episodes are resampled so many times for the bootstrap.
        min_resample_share: The same spec must lead in this share of those resamples.
    """

    lead_in_errors: float = 3.0
    precise_error: float = 0.5
    min_error: float = 0.01
    first_reliable_level: int = 3
    cheap_work: int = 150_000_000
    work_growth: int = 4
    work_per_state: int = 500
    passes_per_stochastic_fit: int = 40
    n_resamples: int = 200
    min_resample_share: float = 0.95


@dataclass(frozen=True)
class GuessConfig:
    """When a task is named as a best guess although it does not clearly beat `true`.

    Attributes:
        min_satisfied_share: More than this share of the episodes must satisfy it. One of the next two must hold too.
        min_route_share: More than this share of the steps follow a steady route.
        min_stopping_share: In an env without a model, this share of the episodes stop just when the task holds.
        min_stops: At least so many episodes must stop in that way.
    """

    min_satisfied_share: float = 0.5
    min_route_share: float = 0.8
    min_stopping_share: float = 0.8
    min_stops: int = 3


@dataclass(frozen=True)
class SharedPartConfig:
    """When the answer is what the likely specs share, and not the likeliest spec.

    Attributes:
        clear_posterior: A spec with this posterior leads clearly, and is the answer as it stands.
        min_support: Otherwise a clause is doubtful if the specs that ask for it have less posterior than this.
        close_ratio: For that, the spec without the clause must also have this share of the likeliest one's posterior.
        min_posterior: Those sums skip the specs that have no more than this posterior.
        min_detour: In a sampled world, steps are on the way if together they make the shortest path less than so many
            steps longer, on average over the episodes.
    """

    clear_posterior: float = 0.5
    min_support: float = 0.5
    close_ratio: float = 0.25
    min_posterior: float = 1e-4
    min_detour: float = 2.0


@dataclass(frozen=True)
class ProcedureConfig:
    """The procedure that leads from a demonstrator model's scores to a ranking.

    Attributes:
        spare_rows: So many specs are fitted beyond the rows asked for, since some will merge and the full fits may
            change their order.
        min_sampled_presence: In a sampled world, an atom that narrows another by a colour is only searched if this
            share of the layouts have it, or the sample keeps it right.
        time_shares: How the time budget is divided.
        forms: The search of logs with several forms of mission.
        settling: When approximate scores are good enough.
        guess: When a task is named without strong evidence.
        shared_part: When the answer leaves out clauses of the likeliest spec.
    """

    spare_rows: int = 4
    min_sampled_presence: float = 0.9
    time_shares: TimeShares = TimeShares()
    forms: FormSearchConfig = FormSearchConfig()
    settling: SettlingConfig = SettlingConfig()
    guess: GuessConfig = GuessConfig()
    shared_part: SharedPartConfig = SharedPartConfig()
