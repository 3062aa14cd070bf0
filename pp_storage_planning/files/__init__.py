"""Reads time series from files. Whatever can be read in more than one way is refused.

A file passes three stages, each with a folder and a record of its own:

1. `cells` turns bytes into `Cells`. It unpacks, decodes and splits.
2. `tables` turns cells into a `Table` with its header. A format with a structure of its own, such
   as NEM12, has one file there.
3. `series` turns the table into a `FileSeries`: numbers on even steps, each column with its unit.

`notation` holds what all three need to know: how people write numbers, times, units and names.
"""
