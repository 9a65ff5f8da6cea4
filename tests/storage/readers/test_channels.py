from fractions import Fraction

import pytest

from holterqc_storage.errors import InputError, NoEcgError
from holterqc_storage.lead_names import TWELVE_LEADS, standard_lead_name, unique_names
from holterqc_storage.readers.channels import Channel, ReadOptions, choose_leads

ECG_LABELS = """ECG|ECG Channel 1|ECG ECG1|MLII|MCL1|I|II|III|V|V5|ECG 4|ECG_1|avr|v6|vx|FECG|ECG ECGI|ECG2|Lead I
Shimmer_A1B2_ECG_LA-RA_24BIT_CAL|Shimmer_A1B2_ECG_Vx-RL_24BIT_CAL|EKG|EKG1|EKG #1|ECG #2|ECG II|ECGII|ECG I2|ECG IIHF
ECGI-0|ECGL|ECGR|ECG L|EKG-R|EKG_L-Cz|ECG1-ECG2|ECG L-ECG R|ECG1-EC|ECG1_2|ECG2_ECG1|ECG3_1|CM5|CC5|CM2|ML5|D3|D4|mod.V1
V1-V2|ML2|MV2|MLI|MLIII|E-S|A-S|A-I|EEG ECG"""
OTHER_LABELS = """Accelerometer_X|acc1|Marker|HRV|Trigger|ABP|PAP|PLETH|RESP|UC|EEG Fp1|EOG L|EMG|SaO2 X9|POL DC01
DIG DTRIG|PULSE|HRate|SpO2|POSITION|Shimmer_A1B2_ECG_RESP_24BIT_CAL|Shimmer_A1B2_ECGtoHR_LL_RA_CAL|ECG_IBI_LA_RA
Shimmer_A1B2_ECG_EMG_Status1_CAL|I1|I8|X|EEG Channel-1|ECG HR|ECG quality"""


def choose(*labels, leads=(), unit="mV"):
    notes = []
    channels = [Channel(label, unit, Fraction(250)) for label in labels]
    return [choice.name for choice in choose_leads(channels, ReadOptions(leads), notes)], " ".join(notes)


@pytest.mark.parametrize("label", ECG_LABELS.replace("\n", "|").split("|"))
def test_ecg_is_found_under_its_spellings(label):
    names, notes = choose("Resp", label)
    assert len(names) == 1
    assert names != ["Resp"]
    assert not notes


@pytest.mark.parametrize("label", OTHER_LABELS.replace("\n", "|").split("|"))
def test_its_neighbours_are_not_taken_for_it(label):
    with pytest.raises(NoEcgError, match="--leads") as refusal:
        choose(label)
    assert "A1B2" not in str(refusal.value)


def test_d3_in_an_eeg_cap_is_an_electrode():
    with pytest.raises(NoEcgError, match="A1, A2"):
        choose(*(f"{row}{number}" for row in "ABCD" for number in range(1, 33)))


def test_another_quantity_is_not_ecg_whatever_its_name():
    with pytest.raises(NoEcgError):
        choose("ECG", unit="bpm")


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("ECG V1", "V1"),
        ("v1", "V1"),
        ("AVF", "aVF"),
        ("ECG ECGI", "I"),
        ("Lead II", "II"),
        ("ML2", "MLII"),
        ("x1", "x1"),
    ],
)
def test_standard_names(label, name):
    assert standard_lead_name(label) == name


def test_names_lose_serial_numbers_and_control_characters():
    assert choose("Shimmer_A1B2_ECG_LL-RA_24BIT_CAL", "ECG 1621280", "ECG\x1b1")[0] == ["II", "ECG", "ECG 1"]


def test_unique_names_leave_given_names_alone():
    assert unique_names(["A", "A", "A (2)", "A"]) == ["A", "A (3)", "A (2)", "A (4)"]


def test_a_few_anonymous_channels_count_only_when_nothing_says_ecg():
    names, notes = choose("chan 1", "chan 2", "EEG")
    assert names == ["chan 1", "chan 2"]
    assert "left out: EEG" in notes
    assert choose("chan 1", "ECG") == (["ECG"], "")
    with pytest.raises(NoEcgError):
        choose(*(f"Ch{number}" for number in range(8)))


def test_leads_are_chosen_by_name_or_position():
    assert choose("EXG1", "ECG V1", "EXG3", leads=("3", "v1")) == (["V1", "EXG3"], "")
    assert choose("ECG", "ECG", leads=("ecg (2)",))[0] == ["ECG"]
    assert "not in the file: V9" in choose("EXG1", leads=("exg1", "V9"))[1]
    with pytest.raises(NoEcgError, match="V9 is among the channels: EXG1"):
        choose("EXG1", leads=("V9",))


def test_of_more_than_twelve_leads_the_standard_or_the_first_are_kept():
    names, notes = choose("vx", "vy", *TWELVE_LEADS)
    assert tuple(names) == TWELVE_LEADS
    assert "left out: X, Y" in notes
    assert choose(*(f"ECG{k}" for k in range(14)))[0] == [f"ECG{k}" for k in range(12)]


def test_a_slow_lead_is_left_out_beside_a_usable_one():
    notes = []
    choices = choose_leads(
        [Channel("ECG1", "mV", Fraction(1)), Channel("ECG2", "mV", Fraction(50))], ReadOptions(), notes
    )
    assert [choice.position for choice in choices] == [1]
    assert "under 50 Hz: ECG1" in notes[0]


@pytest.mark.parametrize("options", [{"fs": 0}, {"fs": float("nan")}, {"fs": 1e6}, {"unit": "mmHg"}])
def test_impossible_options_name_their_flag(options):
    with pytest.raises(InputError, match=f"--{next(iter(options))}"):
        ReadOptions(**options)
