"""The demonstrator models, which say what a demonstrator with a given task would do, behind one interface."""
