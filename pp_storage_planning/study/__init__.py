"""The checked input of one run, and its cases."""
