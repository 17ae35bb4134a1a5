"""Agents whose aims are known, and envs in which those aims can be confounded."""
