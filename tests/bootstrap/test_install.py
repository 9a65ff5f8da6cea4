"""The real pip and uv install a tiny project from a password-protected index on loopback."""

import base64
import functools
import os
import shutil
import subprocess
import threading
import venv
import zipfile
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

INSTALL = Path(__file__).parents[2] / "bootstrap/install.py"
PASSWORD = "open-sesame"
BACKEND = """
import shutil
def build_editable(wheel_directory, config_settings=None, metadata_directory=None):
    shutil.copy("tiny-1-py3-none-any.whl", wheel_directory)
    return "tiny-1-py3-none-any.whl"
"""


def write_wheel(folder, name, version, metadata="", modules=()):
    folder.mkdir(parents=True, exist_ok=True)
    info = f"{name}-{version}.dist-info"
    with zipfile.ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
        wheel.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{metadata}")
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{info}/RECORD", "")
        for path, code in modules:
            wheel.writestr(path, code)


class Index(SimpleHTTPRequestHandler):
    def send_head(self):
        if self.headers["Authorization"] == f"Basic {base64.b64encode(f'me:{PASSWORD}'.encode()).decode()}":
            return super().send_head()
        return self.send_error(401)

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    """Its `uv` notes its command line and hands over to the real one, which is too large to pack for each test run."""
    uv = pytest.importorskip("uv").find_uv_bin()
    folder = tmp_path_factory.mktemp("index")
    relay = f"import os, sys\nprint('uv', *sys.argv[1:], flush=True)\nos.execv({uv!r}, sys.argv)"
    write_wheel(folder / "main/uv", "uv", 1, modules=[("uv/__main__.py", relay)])
    write_wheel(folder / "main/uv", "uv", 2)
    for place, version in (("main", 1), ("main", 3), ("extra", 2), ("without-uv", 1)):
        write_wheel(folder / place / "needed", "needed", version, modules=[("needed.py", "")])
    with ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Index, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://me:{PASSWORD}@127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture(scope="module")
def bare_environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bare")
    venv.create(folder, with_pip=True, symlinks=True)
    return folder


@pytest.fixture
def install(bare_environment, index, tmp_path):
    """Returns the output, and the version and installer of the project's one dependency."""
    shutil.copytree(bare_environment, tmp_path / "venv", symlinks=True)
    write_wheel(tmp_path, "tiny", 1, "Provides-Extra: more\nRequires-Dist: needed; extra == 'more'\n")
    (tmp_path / "backend.py").write_text(BACKEND)
    (tmp_path / "pyproject.toml").write_text('[build-system]\nrequires=[]\nbuild-backend="backend"\nbackend-path=["."]')
    (tmp_path / "constraints.txt").write_text("uv==1\nneeded==1\n")

    def install(pip_conf, **variables):
        # The empty values cancel those in the machine's own files.
        (tmp_path / "pip.conf").write_text(
            f"[global]\nextra-index-url =\nfind-links =\nconstraint =\nproxy =\n{pip_conf}"
        )
        variables |= {"PIP_CONFIG_FILE": "pip.conf", "PIP_NO_CACHE_DIR": "1"}
        # An installer that lost its settings would turn to the public index: this proxy refuses that.
        variables["HTTPS_PROXY"] = f"http://{index.partition('@')[2]}"
        command = [tmp_path / "venv/bin/python", INSTALL, "more"]
        done = subprocess.run(command, cwd=tmp_path, env=os.environ | variables, capture_output=True, text=True)
        output = done.stdout + done.stderr
        assert PASSWORD not in output
        if done.returncode:
            return output, None
        (info,) = tmp_path.glob("venv/lib/*/site-packages/needed-*.dist-info")
        return output, f"{info.stem} by {(info / 'INSTALLER').read_text().strip()}"

    return install


def test_uv_follows_the_files_of_pip_and_takes_the_pinned_version_from_any_index(install, index):
    settings = f"index-url = {index}/none\n[install]\nindex-url = {index}/main\nextra-index-url = {index}/extra"
    output, installed = install(settings, PIP_QUIET="1", PIP_DEFAULT_TIMEOUT="30")
    assert installed == "needed-1 by uv", output
    assert "uv pip install" in output


def test_the_settings_of_uv_lead_to_no_index_that_pip_avoids(install, index, tmp_path):
    (tmp_path / "uv.toml").write_text("no-index = true")
    output, installed = install(f"index-url = {index}/main", UV_INDEX=f"{index.replace(PASSWORD, 'wrong')}/extra")
    assert installed == "needed-1 by uv", output


def test_reading_the_settings_misses_no_file_and_logs_no_password(install, index, tmp_path):
    output, installed = install(f"index-url = {index}/main\nlog = pip.log\nquiet = 2\n[config]\nuser = yes")
    assert installed == "needed-1 by uv", output
    assert PASSWORD not in (tmp_path / "pip.log").read_text()


def test_without_an_index_uv_takes_the_linked_wheels(install, index):
    output, installed = install(
        f"index-url = {index}/extra\nno-index = yes", PIP_FIND_LINKS=f"{index}/main/uv/ {index}/main/needed/ missing"
    )
    assert installed == "needed-1 by uv", output
    assert "--no-index" in output


def test_with_extras_all_modules_are_compiled_now_if_python_may_not_keep_them_later(
    install, index, tmp_path, monkeypatch
):
    monkeypatch.delenv("PYTHONPYCACHEPREFIX", raising=False)  # it would put the compiled modules elsewhere
    output, installed = install(f"index-url = {index}/main", PYTHONDONTWRITEBYTECODE="1")
    assert installed == "needed-1 by uv", output
    assert list(tmp_path.glob("venv/lib/*/site-packages/__pycache__/needed.*.pyc"))


def test_pip_installs_where_uv_cannot_be_had(install, index):
    output, installed = install(f"index-url = {index}/main", PIP_INDEX_URL=f"{index}/without-uv")
    assert installed == "needed-1 by pip", output
    assert "uv cannot be had" in output


def test_pip_installs_where_uv_lacks_a_setting(install, index):
    output, installed = install(f"index-url = {index}/main\nonly-binary = needed")
    assert installed == "needed-1 by pip", output
    assert "only-binary" in output


def test_the_constraints_of_the_user_hold_too_and_a_failure_is_one(install, index, tmp_path):
    (tmp_path / "mine.txt").write_text("needed>1")
    output, installed = install(f"index-url = {index}/main", PIP_CONSTRAINT="mine.txt")
    assert installed is None
    assert "uv failed" in output
