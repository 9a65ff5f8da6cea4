import re

from hypothesis import given, settings
from hypothesis import strategies as st

from holterqc_storage.sources.ids import assign_ids


def ids(*sources, known=None):
    return assign_ids(sources, known or {})


def test_an_id_is_the_file_name_until_that_is_ambiguous():
    assert ids("/a/100.hea", "/a/Søren K.edf") == ["100", "Søren_K"]
    assert ids("/mon/ecg.edf", "/tue/ECG.edf") == ["mon-ecg", "tue-ECG"]
    assert ids("/a/x.edf", "/a/x.csv") == ["x-edf", "x-csv"]
    assert all(re.fullmatch("x-[0-9a-f]{10}", name) for name in ids("/1/a/x.edf", "/2/a/x.edf"))


def test_a_newcomer_never_takes_an_earlier_id():
    assert ids("/a/ecg.edf", known={"/b/ecg.edf": "ecg"}) == ["a-ecg"]
    assert ids("/a/old.edf", known={"/moved/new.edf": "old"}) == ["a-old"]


NAMES = st.text("aA.- =/\\é\udcff\x1b", min_size=1, max_size=6) | st.sampled_from(["..", "nul", "é" * 200])


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(NAMES.map("/in/{}.edf".format), unique=True, max_size=8), st.integers(0, 8))
def test_ids_are_safe_unique_and_the_same_after_an_interruption(sources, reached):
    assigned = dict(zip(sources, assign_ids(sources, {}), strict=True))
    assert len({name.casefold() for name in assigned.values()}) == len(sources)
    assert all(re.fullmatch(r"\w[\w.-]*", name) and len(name.encode()) < 120 for name in assigned.values())
    known = {source: assigned[source] for source in sources[:reached]}
    assert [*known.values(), *assign_ids(sources[reached:], known)] == [*assigned.values()]
