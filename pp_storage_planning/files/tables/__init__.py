"""The second stage of reading: from cells to a table with its header."""
