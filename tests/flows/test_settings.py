import dataclasses
import inspect
from pathlib import Path

import pytest

from holterqc_flows.cli.screen import screen
from holterqc_flows.settings import Settings, load_settings
from holterqc_storage.errors import InputError

ROOT = Path(__file__).parents[2]


def load(tmp_path, text, **flags):
    path = tmp_path / "site.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_settings(str(path), **flags)


def test_flags_override_the_file_and_absent_flags_do_not(tmp_path):
    text = 'workers = 3\nfs = 250\nmethods = ["eigen"]\nleads = "II"\nresults_only = true'
    settings = load(tmp_path, text, workers=1, fs=None, methods=[], results_only=False)
    assert settings == Settings(workers=1, fs=250, methods=("eigen",), leads=("II",), results_only=False)


def test_paths_in_the_file_are_relative_to_the_file(tmp_path):
    settings = load(tmp_path, 'paths = ["in", "/abs", "s3://bucket/in"]\nout = "out"')
    assert settings.paths == (str(tmp_path / "in"), "/abs", "s3://bucket/in")
    assert settings.out == str(tmp_path / "out")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wokers = 2", "Did you mean 'workers'"),
        ("results-only = true", "Did you mean 'results_only'"),
        ("[holterqc]\nworkers = 2", r"no \[section\]"),
        ('workers = "2"', "workers: input should be a valid integer"),
        ("workers = 0", "workers must be from 1"),
        ("fs = nan", "fs must be a positive"),
        ("results_only = 1", "results_only: input should be a valid boolean"),
        ('tls_key = "key.pem"', "together"),
        ("workers = ", "not valid TOML"),
        (b"\xff\xfe", "not valid TOML"),
        pytest.param("#" * 2**21, "over 1 MB", id="huge"),
    ],
)
def test_a_fault_is_named_with_the_file(tmp_path, text, message):
    with pytest.raises(InputError, match=f"site.toml: .*{message}"):
        load(tmp_path, text)


def test_every_setting_and_flag_is_documented():
    page = (ROOT / "docs/reference/screening.md").read_text()
    flags = [f"`--{name.replace('_', '-')}" for name in inspect.signature(screen).parameters if name != "paths"]
    keys = [f"`{field.name}`" for field in dataclasses.fields(Settings)]
    assert [name for name in flags + keys if name not in page] == []
