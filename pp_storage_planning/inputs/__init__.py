"""Profiles, prices and sites as users give them, turned into checked arrays."""
