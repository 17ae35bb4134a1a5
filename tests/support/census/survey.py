"""One level's row of the census."""

import json
import sys
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym

from gym_mcespec import McespecError
from gym_mcespec.logic.forms import Joined, split
from tests.support.census.bounded import Finished, run_bounded
from tests.support.census.judge import NoEpisodes, judge, trials, wins, write_log
from tests.support.census.players import Level

Row = dict[str, Any]
OUTCOMES = ("pass", "wrong spec", "refused", "timed out", "out of memory", "crashed", "no episodes")
_SEEDS_FOR_FORMS = 40
_JOINED_EPISODES, _JOINED_SECONDS = 10, 3  # levels that join sentences get so many times as many
_BAD_INPUT = 2  # the command's exit code when it refuses


class Settings(NamedTuple):
    episodes: int = 20
    unseen: int = 40
    seconds: float = 30.0
    megabytes: float = 2048.0
    first_seed: int = 0


def family_of(env_id: str) -> str:
    """MiniGrid keeps each family in one module, and BabyAI's levels in one for each verb."""
    module = gym.envs.registration.load_env_creator(str(gym.spec(env_id).entry_point)).__module__
    name = module.removeprefix("minigrid.envs.").removeprefix("babyai.").split(".")[0].removesuffix("_v1")
    return f"{env_id.split('-')[0]} {name}"


def infer_in_child(log: Path, spec: Path, settings: Settings) -> Finished:
    command = [sys.executable, "-m", "gym_mcespec", "infer", str(log), "-o", str(spec), "--json"]
    return run_bounded(command, settings.seconds, settings.megabytes)


def survey(env_id: str, folder: Path, settings: Settings) -> Row:
    """Record, infer and judge. The log and the spec stay in the folder."""
    row: Row = {"env": env_id, "family": family_of(env_id), "settings": settings._asdict()}
    log, spec = (folder / f"{env_id.replace('/', '-')}{suffix}" for suffix in (".jsonl", ".spec.json"))
    log.unlink(missing_ok=True)
    spec.unlink(missing_ok=True)
    try:
        level = Level(env_id)
        forms = level.forms(_SEEDS_FOR_FORMS)
        joins = len(forms) > 1 and any(isinstance(split(form), Joined) for form in forms)
        row["episodes"] = settings.episodes * (_JOINED_EPISODES if joins else len(forms))
        write_log(env_id, wins(level, row["episodes"], settings.first_seed), log)
        run = infer_in_child(log, spec, settings._replace(seconds=settings.seconds * (_JOINED_SECONDS if joins else 1)))
        row |= {"seconds": round(run.seconds, 1), "megabytes": round(run.megabytes)}
        if run.exceeded:
            return row | {"outcome": "timed out" if run.exceeded == "time" else "out of memory"}
        if run.code != 0:
            last_line = run.err.strip().rpartition("\n")[2]
            cause = run.err.partition("error: ")[2].strip() if run.code == _BAD_INPUT else last_line
            return row | {"outcome": "refused" if run.code == _BAD_INPUT else "crashed", "cause": cause}
        result = json.loads(run.out)
        best = result["specs"][0]
        row |= {"spec": best["spec"], "posterior": best["posterior"]}
        if (fits := result.get("fits", best.get("fits"))) is not None:
            row["fits"] = fits
        judgement = judge(spec, env_id, trials(level, settings.unseen))
    except (NoEpisodes, McespecError) as error:
        return row | {"outcome": "no episodes", "cause": str(error)}
    outcome = "pass" if judgement.passed else "wrong spec"
    return row | {"outcome": outcome, "won": judgement.won, "lost": judgement.lost, "trials": judgement.by_trial}
