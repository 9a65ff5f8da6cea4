"""That the files in deploy/ agree with each other, where only Docker or systemd could run them."""

import re
from pathlib import Path

import yaml

from holterqc_flows.settings import load_settings
from holterqc_flows.station.access import SECRET_HEADER, USER_HEADER

DEPLOY = Path(__file__).parents[2] / "deploy"


def test_compose_publishes_on_loopback_only_and_mounts_what_its_settings_name():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    assert [port for service in services.values() for port in service.get("ports", [])] == ["127.0.0.1:4200:4200"]
    settings = load_settings(str(DEPLOY / "compose.toml"))
    assert settings.scheduler.startswith("tls://")
    assert settings.scheduler in services["worker"]["command"]
    for name in ("scheduler", "worker"):
        assert f"--tls-key {settings.tls_key}" in services[name]["command"]
    for name in ("scheduler", "worker", "nightly"):
        assert f"keys:{Path(settings.tls_key).parent}:ro" in services[name]["volumes"]
    for name in ("worker", "nightly"):
        targets = {volume.partition("}:")[2] for volume in services[name]["volumes"]}
        assert {f"{settings.paths[0]}:ro", settings.out} <= targets


def test_the_service_waits_for_both_shares_and_may_write_its_output_folder():
    settings = load_settings(str(DEPLOY / "holterqc.toml"))
    unit = (DEPLOY / "systemd/holterqc.service").read_text()
    assert f"RequiresMountsFor={settings.paths[0]} {settings.out}\n" in unit
    assert f"ReadWritePaths={settings.out}\n" in unit


def test_the_image_installs_the_pinned_versions_and_compiles_into_the_cache_that_it_uses():
    recipe = (DEPLOY / "Dockerfile").read_text()
    cache = re.search(r"NUMBA_CACHE_DIR=(\S+)", recipe)
    assert f"RUN holterqc compile && chmod -R a+rwX {cache[1]}\n" in recipe[cache.end() :]
    (install,) = [line for line in recipe.splitlines() if "pip install" in line]
    assert "--constraint constraints.txt" in install


def test_the_proxy_and_the_station_agree_on_address_headers_and_folder():
    proxy, unit = ((DEPLOY / "station" / name).read_text() for name in ("nginx.conf", "holterqc-station.service"))
    assert f"--port {re.search(r'proxy_pass http://127.0.0.1:([0-9]+);', proxy)[1]} " in unit
    assert f"--proxy-url https://{re.search(r'server_name (.*);', proxy)[1]} " in unit
    for header in (USER_HEADER, SECRET_HEADER):
        assert f"proxy_set_header {header} $" in proxy
    assert f"ReadWritePaths={load_settings(str(DEPLOY / 'holterqc.toml')).out}\n" in unit


def test_the_station_finds_its_secret_in_the_way_that_came_with_credentials_in_systemd_247():
    unit = (DEPLOY / "station/holterqc-station.service").read_text()
    name = re.search(r"^LoadCredential=(\w+):", unit, re.MULTILINE)[1]
    assert f"--proxy-secret-file ${{CREDENTIALS_DIRECTORY}}/{name}\n" in unit
