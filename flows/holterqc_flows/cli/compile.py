"""`holterqc compile` compiles the analysis ahead of the first run."""

from holterqc_flows.terminal import COMPILING, say, warn


def compile() -> None:
    """Compile the analysis now, as when building an image. Otherwise the first run does it."""
    from dask.system import CPU_COUNT

    from holterqc.analysis.compiling import compile_kernels, kernels_are_compiled

    if not kernels_are_compiled():
        warn(COMPILING, style="")
        compile_kernels(with_helper=CPU_COUNT > 1)
    say("The analysis is compiled.")
