"""What users import and install."""

import os
import shutil
import sys

import yaml
from problems import ROOT, shell

from firedrake_pfspin import __version__
from firedrake_pfspin.cases.results.storage import read_table


def test_import_loads_nothing_heavy():
    code = "import sys, firedrake_pfspin as p; p.preset('fast'); print(*sys.modules)"
    loaded = {name.split(".")[0] for name in shell("python", "-c", code)[0].split()}
    assert not loaded & {"netgen", "vtk", "vtkmodules", "matplotlib", "petsc4py", "mpi4py"}


def test_citation_and_manual_have_the_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"This is version {__version__}." in (ROOT / "docs" / "releases.md").read_text()


def test_scripts_env_asks_conda_forge_alone_for_the_packages_of_environment_yml(tmp_path):
    environment = yaml.safe_load((ROOT / "environment.yml").read_text())
    script = 'checkout=$1 venv=$2 conda=echo; . "$1/scripts/install/conda.sh"; conda_packages'
    words = shell("bash", "-c", script, "bash", ROOT, tmp_path)[0].split()
    asked = words[words.index("--override-channels") + 1 :]
    assert asked == ["--channel", *environment["channels"], *environment["dependencies"]]


def test_wheel_runs_a_case_outside_the_checkout(tmp_path):
    junk = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")

    def ignored(folder, names):
        return junk(folder, names) | ({"results"} if folder == str(ROOT) else set())

    shutil.copytree(ROOT, tmp_path / "source", ignore=ignored)
    pip, offline = (
        (sys.executable, "-m", "pip"),
        ("--no-deps", "--no-index", "--no-build-isolation"),
    )
    shell(*pip, "wheel", *offline, "--wheel-dir", tmp_path, tmp_path / "source")
    shutil.rmtree(tmp_path / "source")
    site = tmp_path / "site"
    shell(*pip, "install", *offline, "--target", site, *tmp_path.glob("*.whl"))
    assert (site / "firedrake_pfspin" / "py.typed").exists() and list(
        site.glob("*.dist-info/**/LICENSE")
    )

    outside = {"env": os.environ | {"PYTHONPATH": str(site)}, "cwd": tmp_path}
    assert shell(site / "bin" / "pfspin", "--version", **outside)[0] == f"pfspin {__version__}\n"
    shell(site / "bin" / "pfspin", "run", "tension", "--length-scale", 0.1, "--steps", 3, **outside)
    assert len(read_table(tmp_path / "results" / "tension" / "history.csv")) == 3
