"""Run tasks with Dask, on local threads or on an existing `distributed` cluster. All Dask wiring is here.

A task is a picklable call without arguments. It reads and writes files itself, returns little, and may run twice.
"""
