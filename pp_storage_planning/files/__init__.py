"""Time series from files. Each step refuses what it cannot read in one way only."""
