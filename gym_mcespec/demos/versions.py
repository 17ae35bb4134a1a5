"""The versions of the log format.

An episode is written in the oldest version that holds it, so that older readers refuse only what they would misread.
"""

# An episode of an env with a model.
BASE_VERSION = 1
# An episode with an annotation, which says whether it does the task.
ANNOTATED_VERSION = 2
# An episode of an env that has labels and no model.
MODEL_FREE_VERSION = 3
# An episode of an env that has neither.
UNLABELLED_VERSION = 4

LATEST_VERSION = UNLABELLED_VERSION
