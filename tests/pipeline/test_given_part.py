"""A part of the task that is given is not passed off as a finding."""

import gym_mcespec as mce


def test_the_result_says_that_a_given_part_was_assumed():
    mce.record("MCESpec/RandomTiles-v0", "log.jsonl", spec="F recharge", episodes=8)
    assert not all(mce.check("G !water", "log.jsonl"))
    assert "assumed, not tested" in str(mce.infer("log.jsonl", given="G !water", atoms=["recharge"]))
    assert "assumed" not in str(mce.infer("log.jsonl", atoms=["recharge"]))
