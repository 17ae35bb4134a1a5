"""Episodes, their replay, and the recorder."""
