# SHIM: agents.players -> agents.policies
from gym_mcespec.agents.policies import PolicyLike, Setup  # noqa: F401
