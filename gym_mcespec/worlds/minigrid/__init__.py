"""MiniGrid and BabyAI envs as a kind of world. Start from `dynamics`; `things` describes layouts and states."""
