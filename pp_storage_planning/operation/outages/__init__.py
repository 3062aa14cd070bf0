"""Checks batteries against outages. docs/outages.md describes that for users.

state           an outage with one way to resupply, and `case_results` for its verdicts
screening       each outage without batteries: its resupply, and whether it needs any
bottleneck      whether no storage could hold it, since the grid carries too little energy
storage_need    an estimate of what those would cost, to choose between ways to resupply
reserve         the charge and the room that an outage needs whenever it begins
verdict         the batteries in all outages, in the form that a plan takes

`methods.with_outages` sizes for the few outages that need it.
"""
