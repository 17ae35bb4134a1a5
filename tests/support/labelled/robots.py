"""Labels and scripted players for the MuJoCo envs and for highway-env."""

import numpy as np

FETCH, HIGHWAY = "FetchPickAndPlace-v4", "highway-fast-v0"
_LEFT, _IDLE, _RIGHT, _FASTER, _SLOWER = range(5)


def fetch_labels(env, o):
    block, to_block, opening = o["achieved_goal"], o["observation"][6:9], o["observation"][9:11].sum()
    return {
        "at_goal": np.linalg.norm(block - o["desired_goal"]) < 0.05,
        "grasped": np.linalg.norm(to_block) < 0.03 and opening < 0.06,
        "lifted": block[2] > 0.45,
        "open": opening > 0.08,
    }


def picking(rng):
    """Moves above the block, goes down, closes the fingers, and carries the block to the goal."""
    stage = 0

    def act(o):
        nonlocal stage
        to_block = o["observation"][6:9]
        above = to_block + np.array([0, 0, 0.04])
        if stage >= 2 or np.linalg.norm(above if stage == 0 else to_block) < 0.012:
            stage += 1
        move = above if stage == 0 else to_block if stage < 5 else o["desired_goal"] - o["achieved_goal"]
        return np.clip([*(12 * move + rng.normal(0, 0.03, 3)), 1 if stage < 2 else -1], -1, 1)

    return act


def reacher_labels(env, o):
    return {"at_target": np.linalg.norm(o[8:10]) < 0.02, "folded": o[1] < -0.5, "fast": abs(o[6]) > 6, "up": o[2] > 0.7}


def reaching(rng):
    """Steers both joints to the angles that put the fingertip on the target."""

    def act(o):
        angles, target, speeds = np.arctan2(o[2:4], o[0:2]), o[4:6], o[6:8]
        elbow = np.arccos(np.clip((target @ target - 0.1**2 - 0.11**2) / (2 * 0.1 * 0.11), -0.98, 1))
        shoulder = np.arctan2(target[1], target[0]) - np.arctan2(0.11 * np.sin(elbow), 0.1 + 0.11 * np.cos(elbow))
        errors = np.array([(shoulder - angles[0] + np.pi) % (2 * np.pi) - np.pi, elbow - angles[1]])
        return np.clip(0.8 * errors - 0.11 * speeds + rng.normal(0, 0.02, 2), -1, 1)

    return act


def hopper_labels(env, o):
    return {"fallen": not env.is_healthy, "high": o[0] > 1.0, "forward": o[5] > 0.5, "crouched": o[2] < -0.7}


def _gap(o, lanes_over):
    """The metres to the nearest car ahead of us or beside us, so many lanes to the right."""
    others = o[1:][o[1:, 0] > 0]
    in_lane = np.abs(others[:, 2] * 12 - 4 * lanes_over) < 2.5
    ahead = others[in_lane & (others[:, 1] * 200 > -8), 1] * 200
    return ahead.min(initial=200.0)


def highway_labels(env, o):
    lane = env.vehicle.lane_index[2]
    return {
        "crashed": env.vehicle.crashed,
        "tailgating": _gap(o, 0) < 12,
        "right_lane": lane == 2,
        "left_lane": lane == 0,
    }


def driving(rng):
    """Keeps its distance, and changes lane where the next one is clearly freer."""

    def act(o):
        lane, gap = round(o[0, 2] * 3), _gap(o, 0)
        if gap > 70:
            return _FASTER if rng.random() < 0.5 else _IDLE
        for action, over in ((_LEFT, -1), (_RIGHT, 1)):
            if gap < 40 and 0 <= lane + over <= 2 and _gap(o, over) > gap + 20:
                return action
        return _SLOWER if gap < 55 else _IDLE

    return act
