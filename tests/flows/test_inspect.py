import re

from typer.testing import CliRunner

from holterqc_flows.cli import app
from holterqc_storage.errors import InputError, RecordingError
from support.recordings import beats, edf_bytes, edf_signal


def inspect(folder, content, *flags):
    (folder / "[red].edf").write_bytes(content)
    return CliRunner().invoke(app, ["inspect", str(folder / "[red].edf"), *flags])


def test_it_shows_leads_gaps_and_repairs_and_writes_nothing(tmp_path):
    result = inspect(tmp_path, edf_bytes([edf_signal(beats(300) * 20, label="ECG v1")], [0.5, 1.5, 62.5], records=-1))
    assert result.exit_code == 0
    for text in ("[red].edf", "2024-03-01 09:30:00.5", "0:01:03", "no record count", "1 gap", "4 samples outside"):
        assert text in result.output
    assert re.search(r"V1 +100 +6300 +6000 +5 +-2048 to 2047", result.output)
    assert len([*tmp_path.iterdir()]) == 1


def test_it_says_what_would_be_skipped_and_takes_leads(tmp_path):
    content = edf_bytes([edf_signal(beats(300), label=label) for label in ("[b]EMG", "EOG", "EEG")])
    assert "Would be skipped. [red].edf: no ECG channel among [b]EMG, EOG, EEG" in inspect(tmp_path, content).output
    assert re.findall(r"^(\S*E.G) ", inspect(tmp_path, content, "--leads", "1,eeg").output, re.M) == ["[b]EMG", "EEG"]


def test_a_bad_file_and_a_folder_are_errors(tmp_path):
    assert isinstance(inspect(tmp_path, b"").exception, RecordingError)
    assert isinstance(CliRunner().invoke(app, ["inspect", str(tmp_path)]).exception, InputError)
