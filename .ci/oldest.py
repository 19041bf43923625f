"""Print pip constraints that pin each dependency to its bound in pyproject.toml."""

import tomllib
from itertools import chain
from pathlib import Path

text = (Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8")
project = tomllib.loads(text)["project"]
if unbounded := [line for line in project["dependencies"] if ">=" not in line]:
    raise SystemExit(f"Give these dependencies a lower bound: {', '.join(unbounded)}")
for line in chain(project["dependencies"], *project["optional-dependencies"].values()):
    if ">=" in line:
        print(line.replace(">=", "=="))
