"""The ranking, what it does and does not tell, and its text and HTML."""
