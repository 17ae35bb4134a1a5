"""The demonstrator models, behind one interface: what a player with a given task would do."""
