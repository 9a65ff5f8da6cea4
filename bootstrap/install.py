"""Install the project in the current folder, at its pinned versions: python bootstrap/install.py [EXTRA... | WHEEL]

pip fetches uv, and uv does the rest, many times faster. Only pip's settings say where packages come from.
"""

import os
import subprocess
import sys

from pip_settings import NeedsPipError, for_uv, list_pip_settings

PIP = (sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-c", "constraints.txt")
# Like pip, uv is to look in every index for the pinned version.
UV = (sys.executable, "-m", "uv", "pip", "install", "--quiet", "--no-config", "--index-strategy", "unsafe-best-match")
UV_VARIABLES_KEPT = ("UV_CACHE_DIR", "UV_COMPILE_BYTECODE", "UV_LINK_MODE", "UV_NO_CACHE")
FIRST_IMPORTS = (
    "import holterqc.analysis.compiling as compiling; compiling.kernels_are_compiled()",
    "import zarr, xarray, dask.array, wfdb, holterqc_flows.cli, holterqc_flows.archive.run",
)


def install(arguments: list[str]) -> int:
    wheels = [name for name in arguments if name.endswith(".whl")]
    extras = [name for name in arguments if name not in wheels]
    project = wheels or ["--editable", f".[{','.join(extras)}]" if extras else "."]
    try:
        _install_with_uv(project, all_bytecode=bool(extras) and sys.dont_write_bytecode)
    except NeedsPipError as reason:
        print(f"{reason}, so pip installs instead. That takes a few minutes.", file=sys.stderr)
        return subprocess.call([*PIP, *project])
    # uv leaves bytecode to each module's first import. For all modules it would take a minute; these take seconds.
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    commands = [[sys.executable, "-P", "-c", imports] for imports in FIRST_IMPORTS]
    for program in [subprocess.Popen(command, env=variables, stderr=subprocess.DEVNULL) for command in commands]:
        program.wait()
    return 0


def _install_with_uv(project: list[str], all_bytecode: bool) -> None:
    from_pip, flags = for_uv(list_pip_settings())
    if subprocess.call([*PIP, "--only-binary", "uv", "uv"]):  # building it would take far longer than it saves
        raise NeedsPipError("uv cannot be had")
    variables = {name: value for name, value in os.environ.items() if name[:3] != "UV_" or name in UV_VARIABLES_KEPT}
    variables |= from_pip | {"UV_CONSTRAINT": f"constraints.txt {from_pip.get('UV_CONSTRAINT', '')}".strip()}
    if all_bytecode:  # or each of the tests' many processes would compile its modules again
        variables.setdefault("UV_COMPILE_BYTECODE", "1")
    if subprocess.call([*UV, "--python", sys.executable, *flags, *project], env=variables):
        raise NeedsPipError("uv failed")


if __name__ == "__main__":
    sys.exit(install(sys.argv[1:]))
