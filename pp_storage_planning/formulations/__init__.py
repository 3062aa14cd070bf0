"""Equations, without any search or procedure.

A formulation gives variables and constraints, and a method combines several into a problem. The
power flows take a demand by node, and know nothing of the devices behind it. Demand and battery
power are positive when drawn from the grid, as for pandapower's loads.

    Power flow        branch_flow       second-order cone relaxation, for radial grids
                      augmented_flow    the same, with limits that fictitious losses cannot help
                      bus_injection     semidefinite relaxation, for radial and meshed grids
                      linearised_flow   linear about the no-load voltages
                      linear_flow       the same, as constraints in CVXPY
                      reconfiguration   radial switch states, and lossless flows on them
                      branch_readings   what a relaxation says of single buses and branches
    Devices           storage           batteries in an index-array program
                      stored_energy     the energy balance in CVXPY
                      daily_storage     batteries of free size in CVXPY, for one cycle
                      inverters         PV inverters in CVXPY
    Dual bounds       battery_earnings  the most that a battery can earn at given prices
                      stored_value      the value of stored energy that makes this bound tightest
"""
