"""Print constraints that hold each dependency at its floor in pyproject.toml: python tests/wheel/lowest.py

Unlike a resolver's search for the lowest versions, these fail where a floor cannot be installed beside the others.
Every other package may be at most as new as in constraints.txt, so that a new release cannot change the outcome.
"""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]

project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in map(Requirement, [*project["dependencies"], *extras["s3"], *extras["slurm"]]):
    floors = [bound.version for bound in requirement.specifier if bound.operator == ">="]
    if not floors:
        raise SystemExit(f"pyproject.toml gives {requirement.name} no floor.")
    print(f"{requirement.name}=={floors[0]}")
for pin in (ROOT / "constraints.txt").read_text().splitlines():
    print(pin.replace("==", "<=", 1))
