"""The steps by which `grid.convert` turns a pandapower net into a `Grid`."""
