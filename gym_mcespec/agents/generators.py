# SHIM: agents.generators -> agents.global_state
from gym_mcespec.agents.global_state import one_torch_thread  # noqa: F401
