"""Equations, without any search or procedure."""
