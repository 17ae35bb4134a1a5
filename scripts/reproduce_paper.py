"""Both experiments of Vazquez-Chanlatte and Seshia (CAV 2020), beside the published figures.

docs/method.md explains where they differ.
"""

import math

import gym_mcespec as mce

AVOID, RECHARGE, DRY_FIRST = "G !lava", "F recharge", "G(recharge & O water -> (!water S dry))"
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
RECHARGE_EPISODES = [
    {"env": "MCESpec/Recharge-v0", "actions": (moves := [int(move) for move in text]), "executed": moves}
    for text in ("112222111", "222200000", "012220200", "221022000", "212220000", "212200022")
]
LEDGE_EPISODE = {
    "env": "MCESpec/Tiles-v0",
    "kwargs": {"layout": ["LLLLLLRR", *["LLLLLL.."] * 6, "LLLLLL.@"], "slip": 1 / 32, "max_steps": 15},
    "actions": [2, 2, 1, 2, 2, 2, 1, 0, 0, 0, 0, 0, 0, 0, 0],
    "executed": [2, 0, 1, 2, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
}
PUBLISHED_NON_CAUSAL = {AVOID: -2.83, RECHARGE: -3.16, f"{AVOID} & {RECHARGE}": -3.17}
COMPETENCY = 0.9


def by_spec(result: mce.Result) -> dict[str, mce.ScoredSpec]:
    return {str(row.spec): row for row in result.specs}


def non_causal_scores() -> dict[str, float]:
    """A failed episode scores ln((1 - competency) / (1 - p0)), p0 being the uniform policy's chance."""
    uniform = by_spec(mce.infer(LEDGE_EPISODE, list(PUBLISHED_NON_CAUSAL), horizon=15, theta=0))
    return {text: math.log((1 - COMPETENCY) / (1 - row.satisfaction_probability)) for text, row in uniform.items()}


def main() -> None:
    bdd, tabular = (
        by_spec(mce.infer(RECHARGE_EPISODES, list(PUBLISHED), engine=engine, horizon=9, fit="match"))
        for engine in ("bdd", "tabular")
    )
    print("Recharge: six episodes, horizon 9, theta by matching")
    print("  nodes  paper |   bdd  tabular  paper | spec")
    for text, (nodes, score) in PUBLISHED.items():
        scores = f"{bdd[text].relative_log_likelihood:6.2f} {tabular[text].relative_log_likelihood:8.2f}"
        print(f"{bdd[text].nodes:7} {nodes:6} |{scores} {score:6} | {text}")
    print("The published scores leave out ln 2 for decision bits skipped after a chance node.\n")

    causal = by_spec(
        mce.infer(LEDGE_EPISODE, list(PUBLISHED_NON_CAUSAL), engine="bdd", horizon=15, competency=COMPETENCY)
    )
    non_causal = non_causal_scores()
    print("Ledge: one failed episode, horizon 15, competency 0.9")
    print(" causal | non-causal  paper | spec")
    for text, published in PUBLISHED_NON_CAUSAL.items():
        print(f"{causal[text].relative_log_likelihood:7.2f} | {non_causal[text]:10.2f} {published:6.2f} | {text}")
    first, second = sorted((row.relative_log_likelihood for row in causal.values()), reverse=True)[:2]
    print(f"The best spec is {math.exp(first - second):.1f} times as likely as the next (the paper: over 3).")


if __name__ == "__main__":
    main()
