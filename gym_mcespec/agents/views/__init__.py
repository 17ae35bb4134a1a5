"""An agent's *view* is everything that stood between the bare env's observations and its network in training.

That is its observation wrappers with their running statistics, a `SpecReward`, and Stable-Baselines3's `VecNormalize`
and `VecFrameStack`. An agent that is shown another view fails silently, so the view is saved and put back:

- In training, a `ViewRecorder` captures the wrappers as a `SavedView`.
- `write_view` and `read_view` move them to and from an agent file.
- A `TrainingView` holds all that is known of a model's view, whether from a file or from its live env.
- For play, a `ViewRestorer` puts that view around an env, or refuses the env.

The rest of `agents` uses only the names that are exported here.
"""

from gym_mcespec.agents.views.detection import find_spec_reward, other_wrapper_names
from gym_mcespec.agents.views.recorder import ViewRecorder, copy_wrapped_env
from gym_mcespec.agents.views.restorer import ViewRestorer
from gym_mcespec.agents.views.saved_view import SavedView
from gym_mcespec.agents.views.storage import read_view, write_view
from gym_mcespec.agents.views.training_view import SpecRewardView, TrainingView
from gym_mcespec.agents.views.vector_envs import first_env_of

__all__ = [
    "SavedView",
    "SpecRewardView",
    "TrainingView",
    "ViewRecorder",
    "ViewRestorer",
    "copy_wrapped_env",
    "find_spec_reward",
    "first_env_of",
    "other_wrapper_names",
    "read_view",
    "write_view",
]
