"""`python -m gym_mcespec` is `mcespec`."""

from gym_mcespec.cli import main

if __name__ == "__main__":
    main()
