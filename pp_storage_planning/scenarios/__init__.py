"""Typical and critical periods that stand for a long horizon."""
