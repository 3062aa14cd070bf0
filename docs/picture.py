"""Draws the README's picture. It needs the `simbench` and `matplotlib` extras."""

from pathlib import Path

import simbench
from matplotlib import pyplot

import pp_storage_planning as psp

plan = psp.plan(simbench.get_simbench_net("1-MV-rural--2-sw"))
figure, axes = pyplot.subplot_mosaic("AB;AC", figsize=(13, 5.4), layout="constrained")
plan.plot_grid(axes["A"])
plan.plot_voltage(axes["B"])
plan.plot_year(axes["C"])
figure.savefig(Path(__file__).with_name("plan.png"), dpi=100)
