"""Keep a released import path working. The code is in `holterqc_flows.run_display`."""

from holterqc_flows.run_display import RunDisplay, print_report

__all__ = ["RunDisplay", "print_report"]
