"""Check whether a recording's folder still holds what was put there."""

from collections.abc import Mapping
from dataclasses import dataclass

from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.state import QUALITY, SIGNAL, State
from holterqc_storage import files
from holterqc_storage.errors import StoreError
from holterqc_storage.stores.inventory import find_differences, output_of
from holterqc_storage.stores.quality_store import check_quality
from holterqc_storage.stores.signal_store import check_signal

_STORE_CHECKS = {SIGNAL: check_signal, QUALITY: check_quality}


@dataclass(frozen=True)
class OutputCheck:
    damage: dict[str, str]
    """This maps each damaged output to its fault."""
    unlisted: set[str]
    """These outputs are in no inventory, so that they can hardly be checked. Release 0.1.0 kept no inventory."""


def check_outputs(folder: OutputFolder, state: State, every_byte: bool = False) -> OutputCheck:
    if not (outputs := state.outputs):
        return OutputCheck({}, set())
    place = folder.recording(state.recording)
    inventory = {path: entry for path, entry in folder.inventory(state.recording).items() if output_of(path) in outputs}
    sizes = files.sizes_below(place)
    damage = find_differences(place, inventory, sizes, every_byte)
    unlisted = set(outputs) - set(map(output_of, inventory))
    damage |= {name: fault for name in unlisted if (fault := _unlisted_fault(place, name, sizes, every_byte))}
    if not every_byte:
        damage |= {name: fault for name, fault in folder.noted_damage(state.recording).items() if name in outputs}
    return OutputCheck(damage, unlisted)


def _unlisted_fault(place: str, name: str, sizes: Mapping[str, int], every_byte: bool) -> str:
    path = f"{name}/zarr.json" if name in _STORE_CHECKS else name
    if not sizes.get(path):
        return f"{path} is {'empty' if path in sizes else 'missing'}"
    if every_byte and name in _STORE_CHECKS:
        try:
            _STORE_CHECKS[name](files.join(place, name))
        except StoreError as error:
            return name + str(error).removeprefix(files.join(place, name))
    return ""
