"""`infer`, which leads from logs through a demonstrator model to a result."""
