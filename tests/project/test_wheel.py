"""A built wheel works away from the checkout."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import yaml

from tests.support import ROOT


def test_the_wheel_runs_an_example_and_serves_knime(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site := tmp_path / "site")
        packed = set(wheel.namelist())
    sources = [file for file in (ROOT / "src/metabonodes").rglob("*.*") if "__pycache__" not in file.parts]
    assert {file.relative_to(ROOT / "src").as_posix() for file in sources} <= packed

    def command(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        subprocess.run([sys.executable, "-m", "metabonodes", *arguments], cwd=tmp_path, env=environment, check=True)

    command("run", ROOT / "example_workflows/ms_feature_table.knwf", "--out", "results")
    assert (tmp_path / "results/report.html").is_file()
    command("knime-config")
    (entry,) = yaml.safe_load((tmp_path / "config.yml").read_text(encoding="utf-8")).values()
    extension = Path(entry["src"])
    assert extension == site / "metabonodes_knime"
    assert (extension / "icons/pca.png").is_file()
    assert (extension / "src/metabonodes_extension.py").is_file()
