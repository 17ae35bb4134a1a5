"""The engine that builds decision diagrams, as the paper does."""
