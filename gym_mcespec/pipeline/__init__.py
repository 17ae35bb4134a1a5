"""`infer`, which joins logs, engines, search and results."""
