"""The engine that builds binary decision diagrams (BDDs), as the paper's section 4 does. It never lists states."""
