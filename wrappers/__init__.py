"""Gymnasium wrappers that give an env's circuit, record its episodes, and reward it by a spec."""

from gym_mcespec.wrappers.aiger_dynamics import AigerDynamics
from gym_mcespec.wrappers.record_demos import RecordDemos
from gym_mcespec.wrappers.spec_reward import SpecReward

__all__ = ["AigerDynamics", "RecordDemos", "SpecReward"]
