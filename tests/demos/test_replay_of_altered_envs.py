"""Envs that are not what their id and seed say: chosen missions, redrawn maps, moved things, other time limits."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.toy_text.frozen_lake import FrozenLakeEnv
from minigrid.core.world_object import Floor, Goal, Key, Lava
from minigrid.envs import EmptyEnv
from minigrid.envs.babyai.core import verifier
from minigrid.utils.baby_ai_bot import BabyAIBot
from minigrid.wrappers import StochasticActionWrapper

import gym_mcespec as mce
from gym_mcespec.base import limits
from gym_mcespec.demos.logs import trajectories_of
from gym_mcespec.inference.config import StopConfig
from gym_mcespec.inference.habits.stops import fit_null_stops
from gym_mcespec.wrappers import AigerDynamics, RecordDemos, SpecReward
from tests.conftest import DOORKEY, read_lines

pytestmark = pytest.mark.filterwarnings("ignore:some episodes", "ignore:the stored observations")
EMPTY, GO_TO = "MiniGrid-Empty-5x5-v0", "BabyAI-GoToLocal-v0"
TO_GOAL = [2, 2, 1, 2, 2]
MAPS = (["SFF", "HHF", "FFG"], ["SHF", "FHF", "FFG"], ["SFG", "FHF", "FFH"])


class Altering(gym.Wrapper):
    def __init__(self, env, alter):
        super().__init__(env)
        self.alter = alter

    def reset(self, **arguments):
        result = self.env.reset(**arguments)
        self.alter(self.unwrapped)
        return result


def started(wrap, env_id, alter, when, seed=0, **kwargs):
    """The env is altered in a wrapper's reset, or after reset has returned."""
    env = gym.make(env_id, **kwargs)
    env = wrap(Altering(env, alter) if when == "in reset" else env)
    env.reset(seed=seed)
    if when == "after reset":
        alter(env.unwrapped)
    return env


def recorder(env):
    return RecordDemos(env, "log.jsonl")


def play_bot(env):
    bot, actions = BabyAIBot(env.unwrapped), []
    while True:
        actions.append(int(bot.replan()))
        if any((result := env.step(actions[-1]))[2:4]):
            return actions, result[1]


def choose_mission(level):
    thing = next(cell for cell in level.grid.grid if cell is not None and cell.can_pickup())
    level.instrs = verifier.GoToInstr(verifier.ObjDesc(thing.type, thing.color))
    level.instrs.reset_verifier(level)
    level.mission = level.instrs.surface(level)


def redraw(lake, rows=MAPS[1]):
    FrozenLakeEnv.__init__(lake, desc=rows, is_slippery=False)
    lake.s = 0


def recolor_key(level):
    next(cell for cell in level.grid.grid if isinstance(cell, Key)).color = "blue"


def open_a_way(lake):
    lake.P[0][2][0] = (1.0, 8, 1.0, True)


LAKE = {"desc": MAPS[0], "is_slippery": False}
# The env, what is done to it, and an action after which an atom holds only because of that.
ALTERATIONS = {
    "agent": (EMPTY, {}, lambda env: setattr(env, "agent_pos", (2, 3)), 2, "goal"),
    "tile": (EMPTY, {}, lambda env: env.grid.set(2, 1, Floor("blue")), 2, "on_blue"),
    "lava": (EMPTY, {}, lambda env: env.grid.set(2, 1, Lava()), 2, "lava"),
    "object": (EMPTY, {}, lambda env: env.grid.set(2, 1, Key("red")), 3, "has_red_key"),
    "in hand": (EMPTY, {}, lambda env: setattr(env, "carrying", Key("red")), 4, "facing_red_key"),
    "colour": (DOORKEY, {"seed": 1}, recolor_key, 3, "has_blue_key"),
    "lake": ("FrozenLake-v1", LAKE, redraw, 2, "hole"),
    "table": ("FrozenLake-v1", LAKE, open_a_way, 2, "goal"),
    "tiles": ("MCESpec/Tiles-v0", {"layout": ["@.."]}, lambda env: setattr(env, "rows", ["@L."]), 1, "lava"),
}


def altered(wrap, name, when, n_idle_steps=1):
    env_id, kwargs, alter, action, atom = ALTERATIONS[name]
    env = started(wrap, env_id, alter, when, **kwargs)
    if when == "in mid-episode":
        for _ in range(n_idle_steps):
            env.step(6 if "MiniGrid" in env_id else 0)  # which changes nothing
        alter(env.unwrapped)
    return env, action, atom


@pytest.mark.parametrize("when", ["in reset", "after reset", "in mid-episode"])
@pytest.mark.parametrize("name", ALTERATIONS)
class TestEachAlteration:
    @pytest.mark.filterwarnings("ignore:.*a new episode begins", "error:.*reading will refuse")
    def test_is_recorded(self, name, when):
        env, action, atom = altered(recorder, name, when)
        env.step(action)
        env.close()
        assert mce.check(f"X {atom}", "log.jsonl") == [False] * (when == "in mid-episode") + [True]

    @pytest.mark.parametrize("shaping", ["none", "model"])
    def test_is_rewarded(self, name, when, shaping):
        spec = f"F {ALTERATIONS[name][-1]}"
        env, action, _ = altered(lambda env: SpecReward(env, spec, shaping=shaping), name, when)
        assert env.step(action)[4]["is_success"]

    @pytest.mark.filterwarnings("ignore:.*a new episode begins", "error:.*reading will refuse")
    @pytest.mark.parametrize("recorder_is_inside", [True, False])
    def test_is_seen_by_both_of_two_wrappers(self, name, when, recorder_is_inside):
        spec = f"F {ALTERATIONS[name][-1]}"

        def wrap(env):
            return SpecReward(recorder(env), spec) if recorder_is_inside else recorder(SpecReward(env, spec))

        env, action, _ = altered(wrap, name, when, n_idle_steps=3)
        assert env.step(action)[4]["is_success"]
        env.close()
        assert mce.check(spec, "log.jsonl") == [False] * (when == "in mid-episode") + [True]

    def test_is_in_the_circuit(self, name, when):
        env, action, atom = altered(AigerDynamics, name, when)
        if (name, when) != ("agent", "in mid-episode"):  # which leaves the layout and its start as they were
            circuit = env.circuit
            outputs, _ = circuit({bit: bool(action >> int(bit[7]) & 1) for bit in circuit.inputs})
            assert outputs[atom]
        env.step(action)
        assert atom in env.true_atoms


def test_the_recorder_sees_a_change_that_an_outer_wrapper_has_noticed_before_the_step():
    env, action, atom = altered(lambda env: AigerDynamics(recorder(env)), "lava", "in mid-episode", n_idle_steps=3)
    assert atom in env.atoms
    with pytest.warns(mce.McespecWarning, match="layout was changed"):
        env.step(action)
    assert mce.check("F lava", "log.jsonl") == [False, True]


@pytest.mark.parametrize("when", ["in reset", "after reset"])
def test_a_chosen_mission_is_recorded_and_rewarded(when):
    for seed in range(8):
        play_bot(started(recorder, GO_TO, choose_mission, when, seed))
        env = started(lambda env: SpecReward(env, "F facing_target"), GO_TO, choose_mission, when, seed)
        assert play_bot(env)[1] == 1
    assert mce.check("F(facing_target & last)", "log.jsonl") == [True] * 8


@pytest.mark.parametrize("key", ["mission", "observations"])
def test_chosen_missions_in_a_log_of_ones_own(key):
    log = []
    for seed in range(20):
        env = started(lambda env: env, GO_TO, choose_mission, "after reset", seed)
        (actions, _), text = play_bot(env), env.unwrapped.mission
        stated = text if key == "mission" else [{"mission": text}] * len(actions)
        log.append({"env": GO_TO, "seed": seed, "actions": actions, "terminated": True, key: stated})
    with pytest.warns(mce.McespecWarning, match="Unless you chose those missions, the seeds are wrong"):
        assert all(mce.check("F(facing_target & last)", log))


def test_a_mission_changed_in_mid_episode():
    def halfway(wrap):
        env = started(wrap, GO_TO, None, "never", seed=1)
        env.step(6)
        before = env.unwrapped.mission
        choose_mission(env.unwrapped)
        assert env.unwrapped.mission != before
        return env

    with pytest.warns(mce.McespecWarning, match="mission was changed between two steps"):
        play_bot(halfway(recorder))
    assert mce.check("F facing_target", "log.jsonl") == [False, True]
    with pytest.raises(mce.McespecError, match="mission was changed"):
        halfway(lambda env: SpecReward(env, "F facing_target")).step(6)


def test_missions_that_are_not_their_seeds_are_refused():
    env, log = gym.make(GO_TO), []
    for number in range(6):
        mission = env.reset(seed=None if number else 0)[0]["mission"]
        log.append({"env": GO_TO, "seed": number, "mission": mission, "actions": play_bot(env)[0]})
    with pytest.raises(mce.McespecError, match=r"which the layout of seed \d lacks.*seeded only once"):
        mce.read_logs(log)


@pytest.mark.parametrize("recorded_with", [True, False])
def test_done_actions_need_not_be_set_as_they_were(recorded_with, monkeypatch):
    monkeypatch.setattr(verifier, "use_done_actions", recorded_with)
    mce.record(GO_TO, "log.jsonl", policy="bot", episodes=3)
    monkeypatch.setattr(verifier, "use_done_actions", not recorded_with)
    with pytest.warns(mce.McespecWarning, match="BABYAI_DONE_ACTIONS"):
        assert all(mce.check("F(facing_target & last)", "log.jsonl"))
    bare = {key: read_lines("log.jsonl")[0][key] for key in ("env", "seed", "actions", "terminated")}
    with pytest.raises(mce.McespecError, match="BABYAI_DONE_ACTIONS"):
        mce.read_logs(bare)


class Redrawn(FrozenLakeEnv):
    """Its maps follow no seed."""

    drawn = 0

    def __init__(self):
        super().__init__(**LAKE)

    def reset(self, **arguments):
        Redrawn.drawn += 1
        redraw(self, MAPS[Redrawn.drawn % 3])
        return super().reset(**arguments)


gym.register("Test/Redrawn-v0", Redrawn, max_episode_steps=20)


def test_a_lake_that_is_redrawn_is_read_map_by_map():
    mce.record("Test/Redrawn-v0", "log.jsonl", episodes=12)
    log = read_lines("log.jsonl")
    assert {tuple(episode["layout"]["rows"]) for episode in log} == set(map(tuple, MAPS))
    for episodes in (log, [episode | {"seed": None} for episode in log]):
        assert all(mce.check("F goal & G !hole", episodes))
    result = mce.infer("log.jsonl", ["F goal", "F hole"])
    assert result.best.spec == mce.Spec("F goal")
    result.write_report("report.html")
    mce.register_labels(Redrawn, lambda env, s: ["corner"] * (s == 2))
    with pytest.raises(mce.McespecError, match="another function has labelled"):
        mce.read_logs([episode for episode in log if "table" in episode["layout"]])


def test_labels_that_move_with_the_episode():
    class Errand(FrozenLakeEnv):
        wanted = 1

        def reset(self, *, seed=None, options=None):
            self.wanted = 1 + seed % 2
            return super().reset(seed=seed)

    gym.register("Test/Errand-v0", Errand, max_episode_steps=9, kwargs=LAKE)
    mce.register_labels(Errand, lambda env, s: {"there": s == env.wanted})
    mce.record("Test/Errand-v0", "log.jsonl", spec="F there", episodes=2)
    assert [episode["actions"] for episode in read_lines("log.jsonl")] == [[2], [2, 2]]
    assert mce.check("F(there & last)", "log.jsonl") == [True, True]


def test_chance_that_changes_between_episodes():
    noisy = RecordDemos(StochasticActionWrapper(gym.make(EMPTY), 1.0), "noisy.jsonl")
    tiles = RecordDemos(gym.make("MCESpec/Tiles-v0", layout=["..@.."]), "tiles.jsonl")
    for chance in (0.0, 0.5):
        noisy.env.prob, tiles.unwrapped.slip = 1 - chance, chance
        for env in (noisy, tiles):
            env.reset(seed=0)
            [env.step(1) for _ in range(10)]
    for env, name in ((noisy, "noisy.jsonl"), (tiles, "tiles.jsonl")):
        env.close()
        assert [bool(demo.replay.slips) for demo in trajectories_of(mce.read_logs(name))] == [False, True]


def test_spare_actions_are_logged_as_what_the_env_does():
    env, twin = recorder(gym.make("MiniGrid-Dynamic-Obstacles-6x6-v0")), gym.make("MiniGrid-Dynamic-Obstacles-6x6-v0")
    env.reset(seed=0), twin.reset(seed=0)
    for action in (5, np.int64(3), 1):
        env.step(action)
    env.close()
    (episode,) = read_lines("log.jsonl")
    [twin.step(action) for action in episode["actions"]]
    assert twin.unwrapped.hash() == env.unwrapped.hash()
    assert len(mce.read_logs("log.jsonl")) == 1


@pytest.mark.parametrize("action", [-1, 7, 1.5, "left", None, [1, 2], np.array([1, 2])])
def test_what_is_no_action_is_refused_before_the_step(action):
    env = started(recorder, EMPTY, None, "never")
    with pytest.raises(mce.McespecError, match="is no action"):
        env.step(action)
    [env.step(action) for action in TO_GOAL]
    assert mce.check("F goal", "log.jsonl") == [True]


class Windy(gym.Wrapper):
    """It claims to change nothing, and does so only from its third episode."""

    preserves_dynamics, episodes = True, 0

    def step(self, action):
        self.episodes += self.unwrapped.step_count == 0
        if self.episodes > 2 and self.unwrapped.step_count == 1:
            self.unwrapped.agent_pos = (1, 2)
        return self.env.step(action)


def edited_lake():
    open_a_way((env := gym.make("FrozenLake-v1", **LAKE)).unwrapped)
    return env


def not_finite():
    mce.register_labels("CartPole-v1", lambda env, observation: [])
    env = gym.make("CartPole-v1", disable_env_checker=True)
    return Altering(env, lambda bare: setattr(bare, "gravity", np.nan))


@pytest.mark.parametrize(
    ("make", "steps", "cause"),
    [
        (lambda: Windy(gym.make(EMPTY)), 3, "does not replay"),
        (edited_lake, 1, "not the recorded one"),
        (FrozenLakeEnv, 1, 'no "env"'),
        (lambda: gym.make(EMPTY), 11, "past the limit"),
        (not_finite, 2, "finite"),
    ],
)
def test_the_recorder_warns_of_what_the_reader_refuses(make, steps, cause, monkeypatch):
    monkeypatch.setattr(limits, "EPISODE_STEPS", 10)
    env = recorder(make())
    with pytest.warns(mce.McespecWarning, match=f"reading will refuse.*{cause}"):
        for seed in range(4):
            env.reset(seed=seed)
            [env.step(0) for _ in range(steps)]
    with pytest.raises(mce.McespecError, match=cause):
        mce.read_logs("log.jsonl")


def test_reading_back_leaves_the_global_generator_alone():
    class Restless(EmptyEnv):
        def _gen_grid(self, width, height):
            super()._gen_grid(width, height)
            np.random.random()

    gym.register("Test/Restless-v0", Restless, kwargs={"size": 5})
    draws = []
    for env in (gym.make("Test/Restless-v0"), recorder(gym.make("Test/Restless-v0"))):
        np.random.seed(0)
        env.reset(seed=0)
        [env.step(action) for action in TO_GOAL]
        draws.append(np.random.random())
    assert draws[0] == draws[1]


@pytest.mark.parametrize("form", ["seeded", "recorded", "recorded under SpecReward"])
def test_each_episode_has_its_own_time_limit(form):
    env_id, log = "BabyAI-GoToSeqS5R2-v0", []
    env = gym.make(env_id)
    env = recorder(SpecReward(env, "G !lava") if form.endswith("SpecReward") else env)
    env.reset(seed=0)
    for seed in range(5):
        env.reset(seed=seed if form == "seeded" else None)
        actions = [6]
        while not any(env.step(6)[2:4]):
            actions.append(6)
        if len(actions) == env.unwrapped.max_steps:
            log.append(read_lines("log.jsonl")[-1])
    log = [{key: line[key] for key in ("env", "seed", "actions")} for line in log] if form == "seeded" else log
    assert len({len(episode["actions"]) for episode in log}) > 1
    demos = trajectories_of(mce.read_logs([*log, {"env": env_id, "seed": 0, "actions": [6, 6]}]))
    assert fit_null_stops(demos, StopConfig()).chosen.tolist() == [False] * len(log) + [True]


class Goals(EmptyEnv):
    def __init__(self, wording):
        super().__init__(size=7, agent_start_pos=None)
        self.wording = wording

    def _gen_grid(self, width, height):
        super()._gen_grid(width, height)
        cells = {"green": (5, 5), "red": (1, 1), "blue": (5, 1)}
        for color, cell in cells.items():
            self.put_obj(Goal(color), *cell)
        self.place_agent()
        color = self._rand_elem(cells)
        self.mission, self.wanted = self.wording.format(color), cells[color]


gym.register("Test/Goals-v0", Goals, disable_env_checker=True)


def test_a_goal_among_goals_of_other_colours_is_a_role():
    kwargs = {"wording": "get to the {} goal square"}
    mce.record("Test/Goals-v0", "log.jsonl", spec="F on_target", kwargs=kwargs, episodes=12)
    env = gym.make("Test/Goals-v0", **kwargs)
    for episode in read_lines("log.jsonl"):
        env.reset(seed=episode["seed"])
        assert tuple(episode["states"][-1][:2]) == env.unwrapped.wanted
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*register_role")
        assert mce.infer("log.jsonl").best.spec.for_form("get to {target}") == mce.Spec("F on_target")


def test_phrases_that_are_no_roles_point_to_register_role():
    mce.record("Test/Goals-v0", "log.jsonl", kwargs={"wording": "leave by the {} exit"}, episodes=6)
    with pytest.warns(mce.McespecWarning, match="register_role"):
        mce.infer("log.jsonl")


def test_spacing_makes_no_other_mission():
    mission = gym.make(GO_TO).reset(seed=0)[0]["mission"]
    log = [{"env": GO_TO, "seed": "0E+00", "actions": [0], "mission": mission.replace(" ", gap)} for gap in " \xa0\t"]
    assert list(mce.read_logs(log).by_mission()) == [mission]
