"""Draws the README's picture: the demo's plan."""

from pathlib import Path

from matplotlib import pyplot

import pp_storage_planning as psp
from pp_storage_planning import demo

plan = psp.plan(demo.stressed_net(), demo.generated_year())
figure, axes = pyplot.subplot_mosaic("AB;AC", figsize=(13, 5), layout="constrained")
plan.plot_grid(axes["A"])
plan.plot_voltage(axes["B"])
plan.plot_dispatch(axes["C"])
figure.savefig(Path(__file__).with_name("plan.png"), dpi=100)
