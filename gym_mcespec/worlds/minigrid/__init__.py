"""MiniGrid and BabyAI: their physics, each family's rule, and every use of their internals."""
