"""Solvers, decomposition and parallel work. Nothing here knows of grids or batteries.

There are two ways to state a problem. `program` builds one from index arrays, which is fast, and
`conic` and `integer` solve it. `models` compiles CVXPY constraints, which read like the equations,
and solves them for many sets of data. Both reach the conic solver through `solvers`.
"""
