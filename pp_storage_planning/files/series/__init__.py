"""The third stage of reading: from a table to numbers on even steps, with their units."""
