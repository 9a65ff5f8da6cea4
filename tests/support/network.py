"""Hosts made of network namespaces, on a switch that leads nowhere else."""

import contextlib
import os
import secrets
import signal
import subprocess

from support.needs import lacking, need_programs


def _ip(*arguments):
    return subprocess.run(["ip", *arguments], check=True, capture_output=True, text=True).stdout


class Network:
    def __init__(self):
        need_programs("iproute2", "ip")
        self.addresses, self._prefix, self._namespaces = {}, f"holterqc-{secrets.token_hex(4)}", []
        try:
            self._switch = self._add_namespace("switch")
        except subprocess.CalledProcessError:
            lacking("network namespaces cannot be made: run this as root")
        _ip("-n", self._switch, "link", "add", "switch", "up", "type", "bridge")

    def add_host(self, name):
        namespace, self.addresses[name] = self._add_namespace(name), f"192.0.2.{len(self.addresses) + 1}"
        _ip("-n", self._switch, "link", "add", name, "up", "type", "veth", "peer", "eth0", "netns", namespace)
        _ip("-n", namespace, "address", "add", f"{self.addresses[name]}/24", "dev", "eth0")
        for device in ("lo", "eth0"):
            _ip("-n", namespace, "link", "set", device, "up")
        self.connect(name)

    def on(self, name):
        """To put before a command."""
        return "ip", "netns", "exec", f"{self._prefix}-{name}"

    def cut_off(self, name):
        """Its packets vanish, and it is not told."""
        _ip("-n", self._switch, "link", "set", name, "nomaster")

    def connect(self, name):
        _ip("-n", self._switch, "link", "set", name, "master", "switch")

    def close(self):
        for namespace in self._namespaces:
            while pids := _ip("netns", "pids", namespace).split():
                for pid in pids:
                    with contextlib.suppress(ProcessLookupError):
                        os.kill(int(pid), signal.SIGKILL)
            _ip("netns", "delete", namespace)

    def _add_namespace(self, name):
        _ip("netns", "add", namespace := f"{self._prefix}-{name}")
        self._namespaces.append(namespace)
        return namespace
