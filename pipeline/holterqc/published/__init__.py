"""Run published quality methods, each as its paper describes, on every 10 s segment alone."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol

from holterqc_storage.errors import InputError

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from holterqc.measuring.blocks import LeadSignal
    from holterqc.variables import Variable
    from holterqc_storage.recording import Recording

METHOD_NAMES = ("eigen", "cascade", "rules16", "features43")


class Method(Protocol):
    """The module of each method provides these members."""

    @property
    def variables(self) -> "tuple[Variable, ...]": ...

    def note(self, recording: "Recording") -> str | None:
        """Say why the method cannot run on this recording, or None if it can."""
        ...

    def run(self, leads: "list[LeadSignal]") -> "dict[str, NDArray[Any]]":
        """Run the method, and return one array for each variable, with the segment first."""
        ...


def load_method(name: str) -> Method:
    """Import a method only when it is asked for: SciPy's filters take seconds to load."""
    if name not in METHOD_NAMES:
        raise InputError(f"Unknown method {name!r}. Choose from {', '.join(METHOD_NAMES)}.")
    method: Method = import_module(f"{__name__}.{name}")
    return method
