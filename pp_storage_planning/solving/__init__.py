"""Solvers and parallel work."""
