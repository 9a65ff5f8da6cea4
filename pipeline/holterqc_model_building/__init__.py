"""Build the shipped models from public data, and measure their accuracy."""
