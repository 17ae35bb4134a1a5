"""The cases and published figures of Vazquez-Chanlatte and Seshia (CAV 2020), and of a later paper."""

import math

import gym_mcespec as mce

AVOID = "G !lava"
RECHARGE = "F recharge"
DRY_FIRST = "G(recharge & O water -> (!water S dry))"
FULL_TASK = f"{AVOID} & {RECHARGE} & {DRY_FIRST}"
# The paper's table: nodes and relative log likelihood.
PUBLISHED = {
    "true": (1, 0),
    AVOID: (1797, -22),
    RECHARGE: (1628, 5),
    DRY_FIRST: (850, -10),
    f"{AVOID} & {RECHARGE}": (523, 4),
    f"{AVOID} & {DRY_FIRST}": (1913, -2),
    f"{RECHARGE} & {DRY_FIRST}": (1842, 15),
    FULL_TASK: (577, 27),
}
_RECHARGE_ACTIONS = ("112222111", "222200000", "012220200", "221022000", "212220000", "212200022")
RECHARGE_EPISODES = [
    {"env": "MCESpec/Recharge-v0", "actions": list(map(int, digits)), "executed": list(map(int, digits))}
    for digits in _RECHARGE_ACTIONS
]
LEDGE_EPISODE = {
    "env": "MCESpec/Tiles-v0",
    "kwargs": {"layout": ["LLLLLLRR", *["LLLLLL.."] * 6, "LLLLLL.@"], "slip": 1 / 32, "max_steps": 15},
    "actions": [2, 2, 1, 2, 2, 2, 1, 0, 0, 0, 0, 0, 0, 0, 0],
    "executed": [2, 0, 1, 2, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
}
PUBLISHED_NON_CAUSAL = {AVOID: -2.83, RECHARGE: -3.16, f"{AVOID} & {RECHARGE}": -3.17}
COMPETENCY = 0.9
# The world and demonstrations of Vazquez-Chanlatte, Shah, Lederman and Seshia, as a tile world.
CHANNEL_MAP = ["R....D..", "........", ".W.W...L", ".W.W...L", ".W@W....", ".W.W....", "LLLLLL.L", "D.R....."]
CHANNEL = [
    {
        "env": "MCESpec/Tiles-v0",
        "kwargs": {"layout": CHANNEL_MAP, "slip": 1 / 32, "max_steps": 15},
        "actions": actions,
        "executed": executed,
    }
    for actions, executed in [
        ([2, 2, 2, 1, 2, 2, 1, 1, 1, 0, 0, 0, 0, 0], [0, 2, 2, 1, 2, 2, 1, 1, 1, 0, 0, 0, 0, 0]),
        ([2, 2, 2, 2, 0, 0], [2, 2, 2, 2, 0, 0]),
    ]
]


def by_spec(result: mce.Result) -> dict[str, mce.ScoredSpec]:
    """Return the rows of a result by the text of their specs."""
    return {str(row.spec): row for row in result.specs}


def non_causal_scores() -> dict[str, float]:
    """Score the failed episode on the ledge by the paper's non-causal baseline.

    That is log((1 - competency) / (1 - p)), where p is the probability that random actions satisfy the spec.
    """
    uniform = by_spec(mce.infer(LEDGE_EPISODE, list(PUBLISHED_NON_CAUSAL), horizon=15, theta=0))
    return {text: math.log((1 - COMPETENCY) / (1 - row.satisfaction_probability)) for text, row in uniform.items()}
