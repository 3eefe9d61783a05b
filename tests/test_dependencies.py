"""What `pyproject.toml` declares, against what the package imports and what is known to fail."""

import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
DECLARED = {x.name: x.specifier for x in map(Requirement, PROJECT["dependencies"])}
IMPORT = re.compile(r"(?m)^ *(?:from (\w+)[\w.]* import |import (\w+)[\w.]*(?: as \w+)?(?:  #|$))")


def test_every_imported_package_is_declared():
    source = "\n".join(x.read_text(encoding="utf-8") for x in ROOT.glob("pmcstatus/**/*.py"))
    imported = {"".join(groups) for groups in IMPORT.findall(source)}
    imported -= {*sys.stdlib_module_names, "pmcstatus", "arviz_stats"}  # the last is ArviZ 1's
    providers = packages_distributions()
    assert {canonicalize_name(providers[name][0]) for name in imported} - set(DECLARED) == set()
    assert {"pymc", "pooch"} <= imported


@pytest.mark.parametrize(("name", "version"), [("pymc", "5.28.0"), ("pyreadstat", "1.3.5")])
def test_releases_with_a_known_fault_are_ruled_out(name, version):
    assert version not in DECLARED[name]
