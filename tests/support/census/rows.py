"""One level's row of the census: record wins, infer a spec from them, and judge that spec."""

import json
import sys
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym

from gym_mcespec import McespecError, Spec
from gym_mcespec.logic.forms import Joined, split
from tests.support.census.bounded import Finished, run_bounded
from tests.support.census.judge import Judge, NoEpisodes, trials, wins, write_log
from tests.support.census.needless import needless_clauses
from tests.support.census.players import Level

Row = dict[str, Any]
OUTCOMES = ("pass", "wrong spec", "refused", "timed out", "out of memory", "crashed", "no episodes")
_SEEDS_FOR_FORMS = 40
# Levels that join sentences get so many times the episodes, and so many times the seconds.
_JOINED_EPISODES_FACTOR = 10
_JOINED_SECONDS_FACTOR = 3
_REFUSAL_CODE = 2  # the command's exit code for bad input


class Settings(NamedTuple):
    """What a row depends on, besides the code.

    Attributes:
        episodes: The number of wins to infer from, for each form of mission.
        unseen: The number of seeds to judge on.
        seconds: The limit on the time of inference.
        megabytes: The limit on its memory.
        first_seed: The seed of the first win to infer from.
    """

    episodes: int = 20
    unseen: int = 40
    seconds: float = 30.0
    megabytes: float = 2048.0
    first_seed: int = 0


def family_of(env_id: str) -> str:
    """Name a level's family. MiniGrid keeps each family in one module, and BabyAI's levels in one for each verb."""
    module = gym.envs.registration.load_env_creator(str(gym.spec(env_id).entry_point)).__module__
    path = module.removeprefix("minigrid.envs.").removeprefix("babyai.")
    name = path.split(".")[0].removesuffix("_v1")
    return f"{env_id.split('-')[0]} {name}"


def infer_in_child(log: Path, spec: Path, settings: Settings) -> Finished:
    """Run `mcespec infer` with no options, within the limits on time and memory."""
    command = [sys.executable, "-m", "gym_mcespec", "infer", str(log), "-o", str(spec), "--json"]
    return run_bounded(command, settings.seconds, settings.megabytes)


def run_level(env_id: str, folder: Path, settings: Settings) -> Row:
    """Record, infer and judge. The log and the spec stay in the folder."""
    row: Row = {"env": env_id, "family": family_of(env_id), "settings": settings._asdict()}
    log = _level_file(folder, env_id, ".jsonl")
    spec = _level_file(folder, env_id, ".spec.json")
    log.unlink(missing_ok=True)
    spec.unlink(missing_ok=True)
    try:
        level = Level(env_id)
        settings = _scale_to_missions(settings, level)
        row["episodes"] = settings.episodes
        write_log(env_id, wins(level, settings.episodes, settings.first_seed), log)
        row |= _inference_cells(infer_in_child(log, spec, settings))
        if "spec" in row:
            row |= _judgement_cells(level, spec, settings.unseen)
    except (NoEpisodes, McespecError) as error:
        row |= {"outcome": "no episodes", "cause": str(error)}
    return row


def judge_again(row: Row, folder: Path, n_unseen: int) -> Row:
    """Judge the spec that an earlier run left in the folder, without inferring. A row with no spec stays as it is."""
    if row["outcome"] not in ("pass", "wrong spec"):
        return row
    spec = _level_file(folder, row["env"], ".spec.json")
    settings = row["settings"] | {"unseen": n_unseen}
    return row | {"settings": settings} | _judgement_cells(Level(row["env"]), spec, n_unseen)


def _level_file(folder: Path, env_id: str, suffix: str) -> Path:
    return folder / (env_id.replace("/", "-") + suffix)


def _scale_to_missions(settings: Settings, level: Level) -> Settings:
    """Allow more episodes where missions have several forms, and more time too where they join sentences."""
    forms = level.forms(_SEEDS_FOR_FORMS)
    if len(forms) > 1 and any(isinstance(split(form), Joined) for form in forms):
        episodes = settings.episodes * _JOINED_EPISODES_FACTOR
        return settings._replace(episodes=episodes, seconds=settings.seconds * _JOINED_SECONDS_FACTOR)
    return settings._replace(episodes=settings.episodes * len(forms))


def _inference_cells(run: Finished) -> Row:
    """Return what inference took, and either its spec or why there is none."""
    cells: Row = {"seconds": round(run.seconds, 1), "megabytes": round(run.megabytes)}
    if run.exceeded == "time":
        return cells | {"outcome": "timed out"}
    if run.exceeded == "memory":
        return cells | {"outcome": "out of memory"}
    if run.code == _REFUSAL_CODE:
        return cells | {"outcome": "refused", "cause": run.err.partition("error: ")[2].strip()}
    if run.code != 0:
        last_line = run.err.strip().rpartition("\n")[2]
        return cells | {"outcome": "crashed", "cause": last_line}
    result = json.loads(run.out)
    best = result["specs"][0]
    return cells | {"spec": best["spec"], "posterior": best["posterior"], "fits": result["fits"]}


def _judgement_cells(level: Level, spec_file: Path, n_unseen: int) -> Row:
    spec = Spec.load(spec_file)
    judge = Judge(level.env_id, trials(level, n_unseen))
    judgement = judge.compare(spec)
    return {
        "outcome": "pass" if judgement.passed else "wrong spec",
        "won": judgement.won,
        "lost": judgement.lost,
        "trials": judgement.by_trial,
        "needless": needless_clauses(spec, judge),
    }
