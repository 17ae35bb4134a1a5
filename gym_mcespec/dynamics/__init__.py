"""Worlds as circuits in the random-bit model."""
