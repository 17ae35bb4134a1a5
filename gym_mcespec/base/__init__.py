"""What every layer shares: errors, limits, files, deadlines and the decorator for compiled kernels."""
