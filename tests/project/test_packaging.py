"""The files that describe the environment say the same."""

import ast
import importlib.metadata
import sys
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

import metabonodes
from tests.support import ROOT


def read(name):
    text = (ROOT / name).read_text(encoding="utf-8")
    return tomllib.loads(text) if name.endswith(".toml") else yaml.safe_load(text)


def requirements(lines):
    """Those for all platforms. One for a single platform is about pip's wheels, which conda does not use."""
    return {each.name: each.specifier for each in map(Requirement, lines) if not each.marker}


PROJECT, PIXI, KNIME = read("pyproject.toml")["project"], read("pixi.toml"), read("knime.yml")
REQUIRED = requirements(PROJECT["dependencies"])
KNIME_STACK = requirements((ROOT / ".ci/knime-stack.txt").read_text(encoding="utf-8").splitlines()[1:])


def pixi_dependencies(section):
    return {name: SpecifierSet(f"=={spec}" if spec[0].isdigit() else spec) for name, spec in PIXI[section].items()}


def test_all_files_give_one_version_and_one_id():
    assert {PROJECT["version"], PIXI["workspace"]["version"], KNIME["version"]} == {metabonodes.__version__}
    assert [f"{KNIME['group_id']}.{KNIME['name']}"] == list(read("config.yml")) == [metabonodes.EXTENSION_ID]


@pytest.mark.parametrize("key", ["license_file", "pixi_toml_path", "extension_module"])
def test_knime_yml_points_at_files(key):
    assert (ROOT / (KNIME[key] + (".py" if key == "extension_module" else ""))).is_file()


def test_pixi_bundles_our_dependencies_in_the_versions_that_ci_tests():
    bundled = pixi_dependencies("dependencies") | pixi_dependencies("pypi-dependencies")
    host = requirements(["python==3.11.*", "knime-python-base==5.8.*", "markdown<3.10"])
    assert bundled == REQUIRED | KNIME_STACK | host
    assert all(str(pin).strip("=*") + "0" in REQUIRED[name] for name, pin in KNIME_STACK.items())
    assert PIXI["feature"]["build"]["dependencies"]["knime-extension-bundling"] == "5.8.*"
    assert set(PIXI["workspace"]["platforms"]) == {"win-64", "linux-64", "osx-64", "osx-arm64"}


def test_env_yml_is_the_same_environment_for_conda():
    *conda, pip = read("env.yml")["dependencies"]
    assert requirements(conda) == pixi_dependencies("dependencies") | requirements(["pip"])
    assert requirements(pip["pip"]) == pixi_dependencies("pypi-dependencies")
    assert read("env.yml")["channels"] == PIXI["workspace"]["channels"]


def imported_packages():
    for file in (ROOT / "src").rglob("*.py"):
        for statement in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(statement, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in statement.names)
            elif isinstance(statement, ast.ImportFrom):
                yield statement.module.partition(".")[0]


def test_every_package_that_the_source_imports_is_declared():
    foreign = set(imported_packages()) - sys.stdlib_module_names - {"metabonodes", "knime", "distributed"}
    distributions = importlib.metadata.packages_distributions()
    assert {canonicalize_name(distributions[name][0]) for name in foreign} <= REQUIRED.keys()
