"""deploy/compose.yaml without Docker: each service's own command, variables and volumes, on a host of its own.

This environment stands in for the image, and Debian's PostgreSQL for that of Docker Hub. The services run as root.
"""

import contextlib
import glob
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import yaml

from support.needs import lacking, need_programs
from support.processes import run, started, wait_for

PROJECT = Path(__file__).parents[2]
DEPLOY = PROJECT / "deploy"

_RESTARTING = ("sh", "-c", 'while :; do "$@"; sleep 1; done', "-")
_POSTGRES = """
data=/var/lib/postgresql/data
if ! test -e $data/PG_VERSION; then
    echo "$POSTGRES_PASSWORD" >/tmp/password
    initdb $data --username "$POSTGRES_USER" --pwfile /tmp/password --auth-local trust --auth-host scram-sha-256
    echo "host all all all scram-sha-256" >>$data/pg_hba.conf
    echo "create database $POSTGRES_USER" | postgres --single -D $data postgres
fi
exec postgres -D $data -h '*' -k /tmp
"""
_AS_POSTGRES = ("setpriv", "--reuid", "postgres", "--regid", "postgres", "--init-groups")


def _postgres_programs():
    folders = glob.glob("/usr/lib/postgresql/*/bin/initdb")
    return os.path.dirname(max(folders)) if folders else lacking("no initdb: install Debian's postgresql")


def _image_variables():
    lines = re.search(r"^ENV ((?:.*\\\n)*.*)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)[1]
    variables = dict(pair.split("=") for pair in lines.replace("\\", "").split())
    del variables["NUMBA_CACHE_DIR"]  # this environment has compiled already
    return variables | {"PATH": f"{Path(sys.executable).parent}:{_postgres_programs()}:/usr/bin:/bin"}


class Stack(contextlib.ExitStack):
    def __init__(self, network, folder, variables, workers, mounts, more_variables):
        """`mounts`, by the path inside, and `more_variables` are the test's own, and go to every service."""
        super().__init__()
        need_programs("bubblewrap and util-linux", "bwrap", "setpriv")
        text = re.sub(
            r"\$\{(\w+)(?::-(.*?)|:\?.*?)?\}",
            lambda match: str(variables.get(match[1], match[2])),
            (DEPLOY / "compose.yaml").read_text(),
        )
        self._services = yaml.safe_load(text)["services"]
        self._network, self._folder, self._mounts = network, folder, mounts
        self._variables = _image_variables() | more_variables
        self._hosts = {name: name for name in self._services if name != "worker"} | dict.fromkeys(workers, "worker")
        for host in self._hosts:
            network.add_host(host)
        lines = ["127.0.0.1 localhost", *(f"{address} {host}" for host, address in network.addresses.items())]
        (folder / "hosts").write_text("\n".join(lines) + "\n")
        for volume in ("history", "keys"):
            (folder / volume).mkdir()
        shutil.chown(folder / "history", "postgres")

    def up(self):
        waiting = dict(self._hosts)
        while waiting:
            unmet = set(waiting.values())
            host = next(host for host in waiting if unmet.isdisjoint(self._service(host).get("depends_on", ())))
            self._start(host)
            del waiting[host]

    def execute(self, host, *command):
        return run(*self._container(host), *command)

    def log(self, host):
        return (self._folder / f"{host}.log").read_text()

    def stop_postgres(self):
        """Its restart policy starts it again."""
        done = self.execute("postgres", *_AS_POSTGRES, "pg_ctl", "stop", "-D", "/var/lib/postgresql/data", "-W")
        assert done.returncode == 0, done.stderr

    def _service(self, host):
        return self._services[self._hosts[host]]

    def _start(self, host):
        service = self._service(host)
        command = (*_AS_POSTGRES, "sh", "-ec", _POSTGRES) if host == "postgres" else shlex.split(service["command"])
        if service["restart"] == "no":
            done = self.execute(host, *command)
            assert done.returncode == 0, done.stderr
            return
        self.enter_context(started(*self._container(host), *_RESTARTING, *command, log=self._folder / f"{host}.log"))
        if check := service.get("healthcheck"):
            wait_for(lambda: self.execute(host, *check["test"][1:]).returncode == 0, f"{host} to be healthy", 1)

    def _container(self, host):
        service = self._service(host)
        options = ["--unshare-uts", "--hostname", host, "--dev", "/dev", "--perms", "1777", "--tmpfs", "/dev/shm"]
        options += ["--perms", "1777", "--dir", "/tmp", "--chdir", "/tmp", "--clearenv"]
        for path in ("/etc", "/var", "/var/lib", "/var/lib/postgresql"):
            options += ["--perms", "755", "--dir", path]
        system = ("/usr", "/bin", "/lib", "/lib64", "/sys", "/etc/passwd", "/etc/group", "/etc/ld.so.cache")
        for path in (*system, "/proc", sys.base_prefix, sys.prefix, PROJECT):
            options += ["--bind-try", path, path]
        mounts = {"/etc/hosts": (self._folder / "hosts", "ro")}
        mounts |= {f"/opt/holterqc/{name}": (DEPLOY / name, "ro") for name in ("nightly.py", "cluster_key.py")}
        for volume in service.get("volumes", ()):
            source, target, mode, *_ = *volume.split(":"), "rw"
            mounts[target] = (DEPLOY if source[0] == "." else self._folder) / source, mode
        for target, (source, mode) in (mounts | {path: (own, "rw") for path, own in self._mounts.items()}).items():
            options += ["--ro-bind" if mode == "ro" else "--bind", source, target]
        for name, value in (self._variables | service.get("environment", {})).items():
            options += ["--setenv", name, value]
        return *self._network.on(host), "bwrap", *options
