"""Reads time series from files. Whatever can be read in more than one way is refused."""
