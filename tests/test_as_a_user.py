"""The docs, the tutorials, a real year and the installed command."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from checks import check_batteries, runpp_steps

import pp_storage_planning as psp

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda page: page.name
)
def test_the_snippets_run(page, tmp_path):
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


@pytest.mark.parametrize("path", sorted(ROOT.glob("tutorials/*.ipynb")), ids=lambda path: path.name)
def test_the_tutorial_runs(path, tmp_path):
    import nbclient
    import nbformat

    nbclient.execute(nbformat.read(path, as_version=4), cwd=str(tmp_path))


def test_a_simbench_year():
    import simbench

    net = simbench.get_simbench_net("1-LV-rural1--2-sw")
    profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    plan = psp.plan(net)
    assert plan.validation.ok
    assert plan.step_hours == 0.25
    check_batteries(plan)
    busiest = plan.setpoints["storage", "p_mw"].sum(axis=1).nlargest(20).index
    before, after = runpp_steps(net, profiles, steps=busiest), runpp_steps(net, profiles, plan.setpoints, steps=busiest)
    assert before.loading.max() > 100
    assert -0.1 < after.loading.max() <= 0.01


def test_the_demo_runs_from_a_wheel(tmp_path):
    subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], check=True)
    (wheel,), target = tmp_path.glob("*.whl"), tmp_path / "site"
    subprocess.run([sys.executable, "-m", "pip", "install", "--no-deps", "--target", target, wheel], check=True)
    assert (target / "pp_storage_planning" / "py.typed").exists()
    environment = {**os.environ, "PYTHONPATH": str(target)}
    command = [target / "bin" / "pp-storage-plan", "demo"]
    run = subprocess.run(command, cwd=tmp_path, env=environment, check=True, capture_output=True, text=True)
    assert "all limits hold" in run.stdout
    assert not run.stderr
