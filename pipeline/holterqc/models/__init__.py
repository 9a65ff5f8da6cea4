"""This folder holds the files of the shipped models."""

from pathlib import Path

SHIPPED = Path(__file__).parent
