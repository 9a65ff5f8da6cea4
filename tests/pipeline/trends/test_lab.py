import runpy

import pytest
from scipy import stats

from holterqc.trends.lab import find_trends
from holterqc.trends.tallies import tally
from holterqc_storage.errors import InputError
from support.lab import lab_rows

SOUND = {"S": "..p.........", "T": "......d.....", "U": "............"}


def streaks(rows):
    return [
        (streak.group, streak.lead, len(streak.recordings), streak.later)
        for streak in find_trends(rows, ["recorder"]).streaks
    ]


def flags_anything(rows):
    trends = find_trends(rows, ["recorder"])
    return bool(trends.streaks or trends.high_rates)


def test_a_run_goes_by_the_start_and_may_have_a_gap():
    assert streaks(lab_rows({"R": ".......ppddd", **SOUND})[::-1]) == [("R", "B", 5, 0)]
    assert streaks(lab_rows({"R": ".ppp.ddd....", **SOUND})) == [("R", "B", 7, 4)]
    assert streaks(lab_rows({"R": "p...p..d...d", **SOUND})) == []


def test_a_run_does_not_pass_from_one_recorder_to_the_next():
    assert streaks(lab_rows({"Q": "..........dd", "R": "dd..........", "U": "." * 90})) == []


@pytest.mark.parametrize("same", [{"subject": "one"}, {"subject": "", "duplicate_of": "R-10"}])
def test_repeats_of_one_subject_and_copies_of_one_recording_count_once(same):
    rows = lab_rows({"R": ".....ddddddd", **SOUND})
    assert flags_anything(rows)
    assert not flags_anything([row | same if row["recorder"] == "R" and row["dead_leads"] else row for row in rows])


def test_a_lead_is_held_only_against_recorders_that_have_it():
    prone = lab_rows({"R": "p.p..p.p.ppp", "S": ".pp.p..p.p.p"}, leads=("CH1", "CH2", "CH3"))
    assert not flags_anything(prone + lab_rows({"T": "." * 200}, leads=("ECG",)))
    assert streaks(prone + lab_rows({"T": "." * 400}, leads=("X", "Y", "Z"))) == []
    assert streaks(prone + lab_rows({"T": "." * 400}, leads=("CH1", "CH2", "CH3"))) != []


def test_a_bad_time_for_all_is_no_recorders_fault():
    assert streaks(lab_rows({f"R{k}": "." * 43 + "pppp" for k in range(20)})) == []


def test_one_lead_that_gives_nothing_is_dead():
    rows = lab_rows({"R": ".......ppddd", "U": "." * 30}, leads=("ECG",))
    gone = {"wear_s": "0", "analysable_s": "0", "dead_leads": "", "verdict": "noisy", "verdict_reason": "No ECG."}
    assert streaks([row | gone if row["dead_leads"] else row for row in rows]) == [("R", "ECG", 5, 0)]


def test_a_high_rate_has_fishers_p_and_lies_outside_the_funnel():
    rows = lab_rows({"R": "." * 40, "S": "." * 40, "T": "." * 40})
    for place in (*range(0, 40, 3), 50, 100):
        rows[place]["electrode_swap"] = "LA-RA"
    trends = find_trends(rows, ["recorder"])
    (rate,), (funnel,) = trends.high_rates, trends.rates.funnels("recorder")
    assert (rate.group, rate.fault, rate.month) == ("R", "swapped_cables", "all")
    assert rate.p == pytest.approx(stats.fisher_exact([[14, 26], [2, 78]], "greater").pvalue)
    assert (funnel.rates > funnel.limit(40)).tolist() == [True, False, False]


def test_the_figures_count_peoples_decisions_and_failures():
    rows = lab_rows({"R": "pd.."}, protocol_met="yes")
    rows[0] |= {"analysable_s": "100", "analysable_corrected_s": "1200", "triage_state": "repeat"}
    rows[1] |= {"protocol_met": "no", "start": "09:00:00", "date": "2024-12-31"}
    rows[2] = {"recording": "broken", "status": "failed", "subject": "", "recorder": "R"}
    months = tally(find_trends(rows, ["recorder"]).tables["recorder"])["R"]
    assert [*months] == ["all", "2024-12", "2025-01", "unknown"]
    counts = "n_recordings", "n_failed", "n_low_analysable", "n_protocol_met", "n_protocol_judged", "n_repeats"
    assert [months["all"][name] for name in counts] == [4, 1, 0, 2, 3, 1]
    assert (months["2025-01"]["analysable_share"], months["2024-12"]["dead_leads"]) == (pytest.approx(0.99), {"B": 1})


def test_rows_without_dates_faults_or_results_are_no_error():
    assert "Without a date" in find_trends(lab_rows({"R": "ddd"}, start=""), ["recorder"]).warnings[0]
    assert not flags_anything(lab_rows({"R": "."}))
    assert not flags_anything(lab_rows({"R": "..", "S": "."}, status="failed", start=""))
    with pytest.raises(InputError, match="did you mean 'recorder'"):
        find_trends(lab_rows(SOUND), ["recoder"])
    with pytest.raises(InputError, match="has a value in the column 'cable'"):
        find_trends(lab_rows(SOUND, cable=""), ["cable"])


def test_simulated_identical_recorders_are_rarely_flagged_and_a_failing_one_is_found(request):
    simulation = runpy.run_path(str(request.config.rootpath / "benchmarks" / "trends_simulated.py"))
    lab = simulation["Lab"](20, 400)
    assert simulation["false_flags"](20, lab) <= 0.05
    assert simulation["failures_found"](3, lab, ["pppddd"]).tolist() == [1]
