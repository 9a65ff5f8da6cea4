"""What can be checked without Docker or systemd. nightly.py and slurm.py are run in test_batch.py."""

from pathlib import Path

import yaml

from holterqc_flows.settings import load_settings

DEPLOY = Path(__file__).parents[2] / "deploy"


def test_compose_publishes_on_loopback_only_and_mounts_what_its_settings_name():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    assert [port for service in services.values() for port in service.get("ports", [])] == ["127.0.0.1:4200:4200"]
    settings = load_settings(str(DEPLOY / "compose.toml"))
    assert settings.scheduler in services["worker"]["command"]
    for name in ("worker", "nightly"):
        targets = {volume.partition("}:")[2] for volume in services[name]["volumes"]}
        assert {f"{settings.paths[0]}:ro", settings.out} <= targets


def test_the_service_may_write_its_output_folder():
    settings = load_settings(str(DEPLOY / "holterqc.toml"))
    assert f"ReadWritePaths={settings.out}\n" in (DEPLOY / "systemd/holterqc.service").read_text()
