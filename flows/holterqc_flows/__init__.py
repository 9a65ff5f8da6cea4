"""How work is started and shown: command line, Prefect flows, settings, pages and the demo."""
