"""The meanings of ", then" and "after you", against BabyAI's own verifier."""

import gymnasium as gym
import numpy as np
import pytest
from minigrid.core.world_object import Ball, Door, Key
from minigrid.envs.babyai.core import verifier
from minigrid.envs.babyai.core.roomgrid_level import RoomGridLevel

import gym_mcespec as mce
from gym_mcespec.wrappers import AigerDynamics, SpecReward

PARTS = {
    "go to {target}": "F facing_target",
    "open {target}": "F open_target",
    "pick up {target}": "F has_target",
    "put {target} next to {target2}": "F target_next_to_target2",
}
ACTION_PROBABILITIES = np.array([3, 3, 1, 2, 2, 3, 0.2]) / 14.2


def spec_with(suffix):
    return mce.Spec.by_form(PARTS, {"and": "both", ", then": f"A then B{suffix}", "after you": f"B then A{suffix}"})


class Cupboard(RoomGridLevel):
    """So cramped that random actions do missions. Two doors meet at a corner, and phrases fit several things."""

    def __init__(self, verbs=("go", "open", "pick", "put"), most_parts=2, **kwargs):
        self.verbs = verbs
        self.most_parts = most_parts
        super().__init__(num_rows=1, num_cols=1, room_size=7, max_steps=60, **kwargs)

    def gen_mission(self):
        self.agent_pos = (3, 3)
        self.agent_dir = 0
        self.grid.wall_rect(1, 1, 5, 5)
        for thing, cell in zip(
            [Door("red"), Door("blue"), Ball("red"), Ball("blue"), Key("red")], [(3, 4), (2, 3), (3, 2), (4, 4), (2, 2)]
        ):
            self.put_obj(thing, *cell)
        self.instrs = self._rand_elem([verifier.BeforeInstr, verifier.AfterInstr])(self._side(), self._side())

    def validate_instrs(self, instr):
        """Any mission will do."""

    def _side(self):
        return verifier.AndInstr(self._part(), self._part()) if self._rand_int(0, self.most_parts) else self._part()

    def _part(self):
        door, ball = (verifier.ObjDesc(kind, self._rand_elem(["red", "blue", None])) for kind in ("door", "ball"))
        return {
            "go": verifier.GoToInstr(self._rand_elem([door, ball])),
            "open": verifier.OpenInstr(door),
            "pick": verifier.PickupInstr(ball),
            "put": verifier.PutNextInstr(ball, self._rand_elem([verifier.ObjDesc("key"), door])),
        }[self._rand_elem(self.verbs)]


gym.register("Test/Cupboard-v0", Cupboard)


@pytest.fixture(autouse=True)
def verifier_sees_what_is_carried_off(monkeypatch):
    """Else "go to" is also met where a thing lay before it was picked up. That is no matter of the joining word."""

    def with_fresh_positions(verify):
        def verify_action(self, action):
            self.update_objs_poss()
            return verify(self, action)

        return verify_action

    for instruction in (verifier.GoToInstr, verifier.PutNextInstr):
        monkeypatch.setattr(instruction, "verify_action", with_fresh_positions(instruction.verify_action))


def random_episodes(count, **kwargs):
    """Yield random episodes, each with whether the env paid. A won episode also comes without its last step."""
    env = gym.make("Test/Cupboard-v0", disable_env_checker=True, **kwargs)
    rng = np.random.default_rng(0)
    env.unwrapped.gen_obs = dict  # most of a step's cost
    for seed in range(count):
        env.reset(seed=seed)
        actions = []
        is_over = False
        while not is_over:
            actions.append(int(rng.choice(7, p=ACTION_PROBABILITIES)))
            _, reward, terminated, truncated, _ = env.step(actions[-1])
            is_over = terminated or truncated
        episode = {"env": "Test/Cupboard-v0", "kwargs": kwargs, "seed": seed, "actions": actions}
        yield episode, reward > 0
        if reward > 0:
            yield episode | {"actions": actions[:-1]}, False


@pytest.mark.parametrize(("most_parts", "count"), [(1, 200), (2, 100)])
def test_acts_afresh_agrees_with_the_verifier(most_parts, count):
    episodes, paid = map(list, zip(*random_episodes(count, most_parts=most_parts)))
    demos = mce.read_logs(episodes)
    assert sum(paid) > count / 10
    assert mce.check(spec_with(", acts afresh"), demos) == paid
    assert paid not in [mce.check(spec_with(suffix), demos) for suffix in ("", " afresh")]


def test_spec_reward_pays_when_the_verifier_does():
    env = SpecReward(gym.make("Test/Cupboard-v0", most_parts=1), spec_with(", acts afresh"))
    won = 0
    for episode, paid in random_episodes(60, most_parts=1):
        env.reset(seed=episode["seed"])
        assert sum(env.step(action)[1] for action in episode["actions"]) == paid
        won += paid
    assert won > 10


def test_the_circuit_has_the_events_that_the_env_shows():
    events = ["opened_target2", "target_put_next_to_target2"]
    env = AigerDynamics(gym.make("Test/Cupboard-v0", verbs=["put"], most_parts=1), atoms=events)
    seen = set()
    for episode, _ in random_episodes(12, verbs=["put"], most_parts=1):
        env.reset(seed=episode["seed"])
        circuit = env._flat_circuit()
        state = circuit.initial
        for action in episode["actions"]:
            env.step(action)
            (state,) = circuit.successors([(state, action, 0)])
            assert circuit.true_atoms([state]) == [env.true_atoms]
            seen |= env.true_atoms
    assert seen.issuperset(events)


def test_the_released_meanings_are_as_they_were():
    form = "open {target}, then go to {target2}"
    assert spec_with("").for_form(form) == mce.Spec("F(open_target & F facing_target2)")
    assert spec_with(" afresh").for_form(form) == mce.Spec("F(open_target & F(facing_target2 & Y !facing_target2))")


@pytest.mark.slow
def test_infer_finds_acts_afresh():
    spec = spec_with(", acts afresh")
    kwargs = {"verbs": ["go", "open"], "most_parts": 1}
    mce.record("Test/Cupboard-v0", "log.jsonl", spec=spec, kwargs=kwargs, episodes=60, noise=0.3)
    found = mce.infer("log.jsonl").best.spec
    episodes, paid = map(list, zip(*random_episodes(40, **kwargs)))
    assert found.joins[", then"] == "A then B, acts afresh"
    assert mce.check(found, episodes) == paid
