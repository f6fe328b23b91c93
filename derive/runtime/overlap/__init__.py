"""Numbers for processes whose general clocks overlap with different ages, or are paused."""
