"""Keep a released import path working. The code is in `holterqc_flows.terminal`."""

from holterqc_flows.cli.options import split_names
from holterqc_flows.terminal import console, exit_at_once, plain, printable, progress_bar, say, stderr, warn

__all__ = ["console", "exit_at_once", "plain", "printable", "progress_bar", "say", "split_names", "stderr", "warn"]
