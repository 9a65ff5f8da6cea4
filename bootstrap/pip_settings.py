"""Translate the user's settings for pip into variables for uv.

No value goes on a command line, which any user can read.
"""

import ast
import os
import subprocess
import sys

_VARIABLES = {
    "index-url": "UV_DEFAULT_INDEX",
    "extra-index-url": "UV_INDEX",
    "find-links": "UV_FIND_LINKS",
    "trusted-host": "UV_INSECURE_HOST",
    "cert": "SSL_CERT_FILE",
    "constraint": "UV_CONSTRAINT",
    **dict.fromkeys(("timeout", "default-timeout"), "UV_HTTP_TIMEOUT"),
}
# Set otherwise, these make `pip config list` print nothing, copy passwords to a log, or leave files out.
_FOR_LISTING = {"log": os.devnull, **dict.fromkeys(("quiet", "verbose", "user", "global", "site"), "0")}
# These change neither what is installed nor where it comes from.
_HARMLESS = {
    *(*_FOR_LISTING, "break-system-packages", "cache-dir", "config-file", "disable-pip-version-check", "no-cache-dir"),
    *("no-color", "no-input", "progress-bar", "require-virtualenv", "retries", "root-user-action"),
}


class NeedsPipError(Exception):
    """uv cannot follow pip's settings. The message says why, and never quotes a value, which may hold a password."""


def list_pip_settings() -> str:
    variables = os.environ | {f"PIP_{name.upper()}": value for name, value in _FOR_LISTING.items()}
    listed = subprocess.run([sys.executable, "-m", "pip", "config", "list"], env=variables, capture_output=True)
    if listed.returncode or b":env:.quiet=" not in listed.stdout:
        raise NeedsPipError("pip does not list its settings")
    return os.fsdecode(listed.stdout)


def for_uv(listing: str) -> tuple[dict[str, str], list[str]]:
    """Return the variables and flags that make uv fetch packages from where `pip install` would."""
    listed: dict[str, str] = {}
    for key, _, value in (line.partition("=") for line in listing.splitlines()):
        if listed.setdefault(key, value) != value:  # newer pips list each file's value, in no telling order
            raise NeedsPipError(f"pip's files differ on {key}")
    settings = {
        key.removeprefix(section): text
        for section in ("global.", "install.", ":env:.")  # the weakest first
        for key, value in listed.items()
        if key.startswith(section) and (text := ast.literal_eval(value))
    }
    flags = ["--no-index"] * (settings.pop("no-index", "0").lower() in ("1", "true", "t", "yes", "y", "on"))
    if others := sorted(settings.keys() - _VARIABLES.keys() - _HARMLESS):
        raise NeedsPipError(f"pip's setting {others[0]} is not passed on to uv")
    variables = {_VARIABLES[name]: " ".join(settings[name].split()) for name in settings if name in _VARIABLES}
    if "," in (links := variables.pop("UV_FIND_LINKS", "")):
        raise NeedsPipError("uv would split find-links at its comma")
    # pip passes over a folder that is missing, where uv gives up.
    if places := [place for place in map(os.path.expanduser, links.split()) if "://" in place or os.path.exists(place)]:
        variables["UV_FIND_LINKS"] = ",".join(places)
    return variables, flags
