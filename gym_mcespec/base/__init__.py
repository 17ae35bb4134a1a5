"""What every layer shares: errors, limits and files."""
