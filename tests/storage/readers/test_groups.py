import numpy as np

from holterqc_storage.reader_api import Group, ReadOptions, StoredChannel, open_groups
from holterqc_storage.readers.groups import InMemory


def test_a_lead_without_samples_is_noted_apart_from_one_that_ends_early():
    groups = [
        Group([StoredChannel(name, "uV")], 100, length, InMemory(np.ones(length, np.int16)))
        for name, length in {"I": 600, "II": 300, "V2": 0}.items()
    ]
    empty, partial = open_groups("test", groups, ReadOptions())[0].notes
    assert empty.endswith("without any samples, and so missing throughout: V2.")
    assert partial.endswith("only part of the time, and missing for the rest: II.")
