"""The classes that the public functions return.

Each adds methods to show, save and apply a result to its plain record in `results`.
"""
