"""The results as plain records, and the file that a plan is saved in."""
