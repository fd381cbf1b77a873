"""The architecture, as checks."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest
from google.protobuf import descriptor_pb2

import ulsched
from ulsched import policies
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig, TrafficClass
from ulsched.compile import cache

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "plugin" / "ulsched"
# Users run a scenario by importing from here.
ENTRY_POINT = PACKAGE / "experiments" / "simulation.py"
LAYERS = [
    "compile",
    "lte",
    "estimate",
    "cell",
    "allocate",
    "policies",
    "agent",
    "traffic",
    "results",
    "experiments",
    "hosts",
    "bench",
    "studies",
    "learning",
    "cli",
]


def imports(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_run_one_way(layer):
    banned = [f"ulsched.{later}." for later in LAYERS[LAYERS.index(layer) + 1 :]]
    if layer in LAYERS[:6]:  # the core is pure
        banned += ["zmq.", "google.", "time.", "socket."]
    for file in set((PACKAGE / layer).rglob("*.py")) - {ENTRY_POINT}:
        assert not [name for name in imports(file) if f"{name}.".startswith(tuple(banned))], file


def test_the_agent_starts_without_experiment_code():
    code = "import sys, ulsched.cli.agent, ulsched.agent.serve.server; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    heavy = ("ulsched.experiments", "matplotlib", "pyarrow", "jinja2", "gymnasium", "cvxpy")
    assert "ulsched.agent.protocol.session" in loaded
    assert not [name for name in loaded if name.startswith(heavy)]


def test_the_generated_python_matches_the_schema(tmp_path):
    out = tmp_path / "schema.bin"
    subprocess.run(["protoc", f"-I{ROOT}/proto", f"-o{out}", "ulsched.proto"], check=True)
    schema = descriptor_pb2.FileDescriptorSet.FromString(out.read_bytes()).file[0]
    for message in schema.message_type:
        for field in message.field:
            field.ClearField("json_name")
    assert schema == descriptor_pb2.FileDescriptorProto.FromString(pb.DESCRIPTOR.serialized_pb)


def test_a_kernels_cache_depends_on_every_module_that_it_imports():
    for file in PACKAGE.rglob("*.py"):
        if "@kernel" in file.read_text():
            names = [name for name in imports(file) if name.startswith("ulsched.")]
            paths = [PACKAGE.parent.joinpath(*name.split(".")) for name in names]
            modules = {p if p.with_suffix(".py").is_file() else p.parent for p in paths}
            assert {p.with_suffix(".py") for p in modules} == {
                PACKAGE / path.relative_to(cache.PACKAGE_DIR) for path in cache.imported_files(file)
            }


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("python-api.md", [*ulsched.__all__, *policies.__all__]),
        ("configuration.md", [*AgentConfig.model_fields, *TrafficClass.model_fields]),
        ("policies.md", policies.CellView.__annotations__),
        ("policies.md", policies.DemandView.__annotations__),
        ("policies.md", policies.RecentGrants.__annotations__),
    ],
)
def test_everything_public_is_in_the_manual(page, names):
    text = (ROOT / "docs" / page).read_text()
    assert not [name for name in names if not re.search(rf"`{name}\b", text)]


def test_every_public_name_resolves():
    assert all(getattr(ulsched, name).__name__ == name for name in ulsched.__all__)


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            file = page.parent / target if target else page
            assert file.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in slugs, (page.name, target, anchor)


def test_only_one_folder_imports_numba():
    for file in PACKAGE.rglob("*.py"):
        if file.parent.name != "compile":
            assert not [name for name in imports(file) if name.startswith(("numba", "llvmlite"))]
