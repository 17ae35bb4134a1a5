from gym_mcespec.demos.versions import ANNOTATED_VERSION

LOG_VERSION = ANNOTATED_VERSION  # SHIM: demos.episode.LOG_VERSION -> demos.versions.ANNOTATED_VERSION
