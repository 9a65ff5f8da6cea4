"""A test that lacks a program skips with the reason, except in CI."""

import os
import shutil

import pytest


def lacking(reason):
    in_ci = os.environ.get("CI", "").lower() in ("true", "1")
    (pytest.fail if in_ci else pytest.skip)(reason)


def need_programs(packages, *programs):
    if missing := [program for program in programs if not shutil.which(program)]:
        lacking(f"no {', '.join(missing)} on PATH: install Debian's {packages}")
