import re
import zipfile
from collections import Counter
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

import holterqc
from holterqc.variables import DECISIONS, EVENTS, INDICES, MINUTE_FEATURES, Reason

ROOT = Path(__file__).parents[1]


def test_the_wheel_holds_models_and_templates_but_no_compiled_cache(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    packages = [ROOT / folder for folder in ("storage/holterqc_storage", "pipeline/holterqc", "flows/holterqc_flows")]
    sources = [path.relative_to(package.parent) for package in packages for path in package.rglob("*.*")]
    assert packed == {path.as_posix() for path in sources if "__pycache__" not in path.parts}
    assert {"holterqc/models/beats.onnx", "holterqc_flows/pages/templates/report.html"} <= packed


def test_no_folder_has_over_20_modules():
    modules = Counter(path.parent for top in ("storage", "pipeline", "flows") for path in (ROOT / top).rglob("*.py"))
    assert [folder for folder, count in modules.items() if count > 20] == []


def test_the_manual_names_every_public_name_variable_and_reason():
    manual = (ROOT / "docs/reference/python-api.md").read_text()
    variables = [variable.name for variable in (*DECISIONS, *EVENTS, *INDICES, *MINUTE_FEATURES)]
    attributes = holterqc.assess([0.0] * 3000, 250).attrs
    for name in (*holterqc.__all__, *variables, *attributes, *(reason.name.lower() for reason in Reason)):
        assert re.search(rf"`(holterqc\.)?{name}\b", manual), name


def test_links_in_the_manual_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings], anchor
