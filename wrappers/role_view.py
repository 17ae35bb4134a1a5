from gym_mcespec.wrappers.role_features import progress_atoms

to_do = progress_atoms  # SHIM: role_view.to_do -> role_features.progress_atoms
