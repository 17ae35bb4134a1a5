"""Both experiments of Vazquez-Chanlatte and Seshia (CAV 2020), beside the published figures.

docs/method.md explains where they differ.
"""

import math

import _checkout  # noqa: F401

import gym_mcespec as mce
from tests.support.paper import (
    COMPETENCY,
    LEDGE_EPISODE,
    PUBLISHED,
    PUBLISHED_NON_CAUSAL,
    RECHARGE_EPISODES,
    by_spec,
    non_causal_scores,
)


def print_recharge() -> None:
    """Print the paper's table of eight specs, with the scores of both exact engines."""
    options = {"horizon": 9, "fit": "match"}
    bdd = by_spec(mce.infer(RECHARGE_EPISODES, list(PUBLISHED), engine="bdd", **options))
    tabular = by_spec(mce.infer(RECHARGE_EPISODES, list(PUBLISHED), engine="tabular", **options))
    print("Recharge: six episodes, horizon 9, theta by matching")
    print("  nodes  paper |   bdd  tabular  paper | spec")
    for text, (nodes, score) in PUBLISHED.items():
        scores = f"{bdd[text].relative_log_likelihood:6.2f} {tabular[text].relative_log_likelihood:8.2f}"
        print(f"{bdd[text].nodes:7} {nodes:6} |{scores} {score:6} | {text}")
    print("The published scores leave out ln 2 for decision bits skipped after a chance node.\n")


def print_ledge() -> None:
    """Print the scores of the one failed episode on the ledge, causal and non-causal."""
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
    print_recharge()
    print_ledge()
