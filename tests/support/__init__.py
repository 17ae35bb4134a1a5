"""Cases and checks that the tests run in slices, and the scripts in full."""
