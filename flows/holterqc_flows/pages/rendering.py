"""Templates to self-contained HTML files."""

import base64
from functools import cache

import jinja2

from holterqc_flows.pages import wording
from holterqc_storage import files
from holterqc_storage.version import __version__


def write_page(path: str, template: str, **context: object) -> None:
    html = _environment().get_template(template).render(context)
    files.write_bytes(path, html.encode(errors="replace"))  # a file name can hold bytes that are no text


def to_base64(content: bytes) -> str:
    return base64.b64encode(content).decode("ascii")


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader("holterqc_flows.pages")
    environment = jinja2.Environment(
        loader=loader,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )

    @cache
    def asset(name: str) -> str:
        """A style sheet or script of our own. It needs no parsing as a template."""
        return loader.get_source(environment, name)[0]

    environment.globals.update(asset=asset, version=__version__, counted=wording.counted)
    environment.filters.update(duration=wording.duration, percent=wording.percent, cause=wording.cause)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment
