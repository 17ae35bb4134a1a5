"""A trajectory answers the same questions whether or not its env has a model."""

import pytest

import gym_mcespec as mce
from gym_mcespec.demos.logs import trajectories_of
from tests.conftest import DOORKEY, WIN

SPLASH = {"actions": [4, 7], "observations": [[0], [1], [2]], "labels": [[], [], ["wet"]], "terminated": True}
STROLL = {"actions": [7, 9], "observations": [[0], [3], [2]], "labels": [[], ["goal"], []], "truncated": True}


def test_an_env_with_a_model_gives_a_replay():
    (trajectory,) = trajectories_of(mce.read_logs(WIN))
    assert trajectory.observed is None
    assert trajectory.env_id == DOORKEY
    assert trajectory.start.seed == WIN["seed"]
    assert trajectory.terminated
    assert not trajectory.truncated
    assert len(trajectory.replay.states) == trajectory.n_steps + 1
    assert trajectory.action_names[trajectory.actions[0]] == "pickup"
    assert "goal" in trajectory.trace()[-1]


def test_episodes_without_a_model_share_their_atoms_and_actions():
    splash, stroll = trajectories_of(mce.read_logs([SPLASH, STROLL]))
    assert splash.replay is None
    assert splash.atoms == stroll.atoms == ("goal", "wet")
    assert splash.action_names == stroll.action_names == ("action 4", "action 7", "action 9")
    assert (splash.actions, stroll.actions) == ([0, 1], [1, 2])
    assert stroll.observed.actions.tolist() == [[7], [9]]
    assert (splash.terminated, splash.truncated) == (True, False)
    assert (stroll.terminated, stroll.truncated) == (False, True)
    with pytest.raises(mce.McespecError, match="has no model"):
        splash.require_replay()


def test_state_keys_are_equal_where_states_are():
    splash, stroll = trajectories_of(mce.read_logs([SPLASH, STROLL]))
    are_equal = [first == second for first, second in zip(splash.state_keys(), stroll.state_keys())]
    assert are_equal == [True, False, False]


def test_episodes_that_were_read_before_are_left_as_they_are():
    earlier = mce.read_logs(SPLASH)
    first, second = trajectories_of(mce.read_logs([earlier, STROLL]))
    assert first is trajectories_of(earlier)[0]
    assert second.atoms == ("goal",)
