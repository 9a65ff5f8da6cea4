"""Group the public sets by the use that is made of them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from holterqc_model_building.datasets import (
    AlarmRecord,
    AnnotatedRecord,
    LabelledRecord,
    PatchStrip,
    Record,
    WearableRecord,
    annotated,
    cinc2011,
    cinc2015,
    cinc2017,
    ctu,
    qtdb,
    unlabelled,
    zio,
)

AnyRecord = TypeVar("AnyRecord", bound=Record)


@dataclass(frozen=True)
class PublicData:
    """Load the public sets, with only the subjects that `admits` lets in."""

    folder: Path
    admits: Callable[[str], bool] = lambda subject: True

    def _admitted(self, *sets: Iterable[AnyRecord]) -> list[AnyRecord]:
        return [record for records in sets for record in records if self.admits(record.subject)]

    @cached_property
    def holter(self) -> list[AnnotatedRecord]:
        return self._admitted(*(annotated(self.folder, name) for name in ("mitdb", "svdb")))

    @cached_property
    def ventricular(self) -> list[AnnotatedRecord]:
        return self._admitted(*(annotated(self.folder, name) for name in ("vfdb", "cudb")))

    @cached_property
    def handheld(self) -> list[LabelledRecord]:
        return self._admitted(cinc2017(self.folder))

    @cached_property
    def twelve_lead(self) -> list[LabelledRecord]:
        return self._admitted(cinc2011(self.folder))

    @cached_property
    def alarms(self) -> list[AlarmRecord]:
        return self._admitted(cinc2015(self.folder))

    @cached_property
    def unmarked_holter(self) -> list[Record]:
        return self._admitted(unlabelled(self.folder, "afpdb"))

    @cached_property
    def before_alarms(self) -> list[Record]:
        return self._admitted(unlabelled(self.folder, "monitored"))

    @cached_property
    def fibrillating(self) -> list[Record]:
        return self._admitted(unlabelled(self.folder, "aftdb"))

    @cached_property
    def resting(self) -> list[Record]:
        return self._admitted(unlabelled(self.folder, "ludb"), unlabelled(self.folder, "ptbxl100"))

    @cached_property
    def clean_excerpts(self) -> list[Record]:
        return self._admitted(qtdb(self.folder))

    @property
    def training_sets(self) -> list[list[Any]]:
        """List the sets that may be trained on. All others are for testing only."""
        return [
            self.holter,
            self.ventricular,
            self.handheld,
            self.twelve_lead,
            self.alarms,
            self.unmarked_holter,
            self.resting,
            self.clean_excerpts,
            self.before_alarms,
            self.fibrillating,
        ]

    @cached_property
    def noise_stress(self) -> list[AnnotatedRecord]:
        """Give the noise stress records at 0 and -6 dB."""
        return self._admitted(r for r in annotated(self.folder, "nstdb") if r.name.endswith(("e00", "e_6")))

    @cached_property
    def patch(self) -> list[AnnotatedRecord]:
        return self._admitted(annotated(self.folder, "icentia"))

    @cached_property
    def patch_strips(self) -> list[PatchStrip]:
        return self._admitted(zio(self.folder))

    @cached_property
    def sport(self) -> list[Record]:
        return self._admitted(unlabelled(self.folder, "sport"))

    @cached_property
    def hard_beats(self) -> list[AnnotatedRecord]:
        return self._admitted(annotated(self.folder, "cpsc2019"))

    @cached_property
    def wearable(self) -> list[WearableRecord]:
        return self._admitted(ctu(self.folder))
