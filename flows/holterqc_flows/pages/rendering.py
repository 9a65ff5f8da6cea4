"""Render templates to HTML, for self-contained files and for the review station's pages."""

import base64
from functools import cache

import jinja2

from holterqc_flows.pages import wording
from holterqc_storage import files
from holterqc_storage.version import __version__

_WITH_TEMPLATES = ("pages", "pages.comparison", "station")
_LOADER = jinja2.ChoiceLoader([jinja2.PackageLoader(f"holterqc_flows.{name}") for name in _WITH_TEMPLATES])


def write_page(path: str, template: str, **context: object) -> None:
    files.write_bytes(path, render_page(template, **context))


def render_page(template: str, **context: object) -> bytes:
    html = _environment().get_template(template).render(context)
    return html.encode(errors="replace")  # a file name can hold bytes that are no text


@cache
def asset(name: str) -> str:
    """Return the text of one of the package's style sheets or scripts, without parsing it as a template."""
    return _LOADER.get_source(_environment(), name)[0]


@cache
def asset_names() -> frozenset[str]:
    return frozenset(_LOADER.list_templates())


def to_base64(content: bytes) -> str:
    return base64.b64encode(content).decode("ascii")


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=_LOADER,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals.update(asset=asset, version=__version__, counted=wording.counted, served=False, loss="")
    environment.filters.update(duration=wording.duration, percent=wording.percent, cause=wording.cause)
    environment.filters.update(triage_state=wording.TRIAGE_STATES.get)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment
