"""The trials of ./run soak."""
