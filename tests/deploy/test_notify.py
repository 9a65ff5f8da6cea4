"""Against an SMTP server and a webhook on loopback."""

import email
import email.policy
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from holterqc_flows import notify
from holterqc_flows.archive.observer import Observer
from holterqc_flows.archive.run import run_screen
from holterqc_flows.demo.simulate import Event, Simulation
from holterqc_flows.settings import Settings, load_settings
from holterqc_storage.errors import InputError
from support.archives import contents, put, screen, summary
from support.processes import closed_port, environment, free_port, holterqc

PASSWORD = "Swordfish7"
STATION = "https://holter.example.org"


@pytest.fixture
def mail():
    received = []

    async def keep(_server, _session, envelope):
        received.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    server = Controller(
        SimpleNamespace(handle_DATA=keep),
        hostname="127.0.0.1",
        port=free_port(),
        server_hostname="mail.example.org",
        authenticator=lambda *given: AuthResult(success=given[-1].password == PASSWORD.encode(), handled=False),
        auth_require_tls=False,
    )
    server.start()
    people = "from=holterqc@example.org&to=ward@example.org"
    yield SimpleNamespace(address=f"mailto://holterqc:{PASSWORD}@127.0.0.1:{server.port}?{people}", received=received)
    server.stop()


@pytest.fixture
def webhook():
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield SimpleNamespace(address=f"json://127.0.0.1:{server.server_port}/{PASSWORD}", received=received)
        server.shutdown()


def put_runs(path, duration_s, *starts_s):
    """Those that begin after its end are in the next, longer one."""
    events = tuple(Event("tachycardia", start_s, start_s + 14) for start_s in starts_s)
    Simulation(600, fs=128, events=events).write_edf(whole := path.with_suffix(".whole"))
    content = bytearray(whole.read_bytes()[: 768 + duration_s * 2 * 128 * 2])
    content[236:244] = b"%-8d" % duration_s
    whole.unlink()
    return put(path, bytes(content))


def test_a_night_ends_with_one_message_to_each_address_and_gives_away_nothing(mail, webhook, tmp_path):
    (archive := tmp_path / "Zygmunt").mkdir()
    put_runs(archive / "Zygmunt-run.edf", 300, 100)
    put(archive / "Zygmunt-calm.edf")
    put(archive / "Zygmunt-bad.edf", b"Zygmunt")
    with closed_port() as port:
        addresses = [
            f"json://ward:{PASSWORD}@127.0.0.1:{port}",
            *(mail.address.replace(PASSWORD, f"{PASSWORD}0"), mail.address, webhook.address),
        ]
        (tmp_path / "site.toml").write_text(f'notify = {json.dumps(addresses)}\nstation_url = "{STATION}"')
        logging = {"PREFECT_LOGGING_EXTRA_LOGGERS": "apprise,urllib3", "PREFECT_LOGGING_LEVEL": "DEBUG"}
        env = environment(PREFECT_HOME=tmp_path / "prefect", no_proxy="127.0.0.1", **logging)
        result = holterqc("batch", archive, "--out", tmp_path / "out", "--config", tmp_path / "site.toml", env=env)

    (letter,), (call,) = mail.received, webhook.received
    assert letter["Subject"] == call["title"] == "holterqc: 1 newly marked, 1 failed, 2 new"
    assert letter.get_content().splitlines() == call["message"].splitlines()
    assert call["message"].splitlines() == [
        "Newly marked recordings, which may show a dangerous rhythm: 1",
        "Failed recordings: 1",
        "New recordings: 2",
        "All recordings with episodes that nobody has judged: 1",
        f"Review station: {STATION}",
    ]
    assert "Zygmunt" not in f"{letter}{call}"
    assert [line for line in result.stderr.splitlines() if "notify" in line] == [
        "The message to address 1 of `notify` was not sent: the server could not be reached, or refused it.",
        "The message to address 2 of `notify` was not sent: the server could not be reached, or refused it.",
    ]
    kept = b"".join([*contents(tmp_path / "out").values(), *contents(tmp_path / "prefect").values()])
    assert b"recording-" in kept
    assert PASSWORD not in kept.decode("latin-1") + result.stdout + result.stderr


def test_a_mark_is_new_once_and_a_further_one_is_new_again(webhook, tmp_path):
    for duration_s in (200, None, 300, 600):
        if duration_s:
            put_runs(tmp_path / "patch.edf", duration_s, 100, 450)
        screen(tmp_path / "patch.edf", tmp_path / "out", notify=(webhook.address,))
    assert summary(tmp_path / "out")["patch"]["episodes_open"] == "2"
    assert [(call["type"], call["title"]) for call in webhook.received] == [
        ("warning", "holterqc: 1 newly marked, 0 failed, 1 new"),
        ("success", "holterqc: 0 newly marked, 0 failed, 0 new"),
        ("success", "holterqc: 0 newly marked, 0 failed, 0 new"),
        ("warning", "holterqc: 1 newly marked, 0 failed, 0 new"),
    ]
    assert webhook.received[1]["message"].endswith("nobody has judged: 1")


def test_a_night_that_fails_says_so_with_what_it_found_first(webhook, tmp_path):
    with pytest.raises(InputError):
        screen(tmp_path / "Zygmunt", tmp_path / "out", notify=(webhook.address,))
    observer, source = Observer(), put_runs(tmp_path / "Zygmunt.edf", 300, 100)
    observer.finished = lambda row: row["Zygmunt"]
    with pytest.raises(KeyError):
        run_screen(Settings((str(source),), str(tmp_path / "out"), notify=(webhook.address,)), observer)
    assert [call["title"] for call in webhook.received] == [
        "holterqc: the run could not start",
        "holterqc: the run stopped early; 1 newly marked, 0 failed, 1 new",
    ]
    assert "Zygmunt" not in str(webhook.received)


def test_faulty_addresses_are_refused_before_any_work_and_the_others_are_told(webhook, tmp_path, capsys):
    addresses = (
        f"pigeon://{PASSWORD}",
        webhook.address.replace("//", f"//ward:{PASSWORD}%2F%40@"),
        f"json://ward:{PASSWORD}/@127.0.0.1",
        webhook.address.replace("//", f"//ward:{PASSWORD}@127.0.0.1@"),  # Apprise would cut the password short
    )
    with pytest.raises(InputError, match=r"`notify` .* address 1, 3, 4\. .* percent-encoded") as refusal:
        screen(put(tmp_path / "a.edf"), tmp_path / "out", notify=addresses)
    assert not (tmp_path / "out").exists()
    assert [call["title"] for call in webhook.received] == ["holterqc: the run could not start"]
    assert PASSWORD not in f"{refusal.value}{capsys.readouterr()}"


def test_a_server_that_never_answers_is_a_warning(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(notify, "_SENDING_LIMIT_S", 2)
    with HTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as silent:
        address = f"json://127.0.0.1:{silent.server_port}?rto=600"
        assert not screen(put(tmp_path / "a.edf"), tmp_path / "out", notify=(address,)).failed
    assert "was not sent: there was no answer in 2 s" in capsys.readouterr().err


@pytest.mark.parametrize(
    "line",
    [f'notify = [["{PASSWORD}"]]', f"notify = json://{PASSWORD}", f'station_url = "{STATION}/?key={PASSWORD}"'],
)
def test_a_mistake_in_the_settings_does_not_repeat_the_password(tmp_path, line):
    (tmp_path / "site.toml").write_text(line)
    with pytest.raises(InputError) as refusal:
        load_settings(str(tmp_path / "site.toml"))
    assert PASSWORD not in f"{refusal.value}{Settings(notify=(PASSWORD,))}"
