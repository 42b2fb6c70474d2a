"""The Debian package and its unit, as lintian and systemd-analyze see them. tests/guest runs them."""

import os
import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml  # type: ignore[import-untyped, unused-ignore]

from rig import ROOT, SGD

UNIT = "lib/systemd/system/sgd.service"


def run(*command: str | Path) -> str:
    environment = os.environ | {"SGD_BINARY": SGD}
    result = subprocess.run(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert result.returncode == 0, result.stdout
    return result.stdout.strip()


@pytest.fixture(scope="module")
def package(tmp_path_factory: pytest.TempPathFactory) -> Path:
    return Path(run(ROOT / "deploy/build-deb", tmp_path_factory.mktemp("package")))


@pytest.fixture(scope="module")
def tree(package: Path) -> Path:
    run("dpkg-deb", "--raw-extract", package, package.with_name("tree"))
    return package.with_name("tree")


@pytest.fixture(scope="module")
def unit(tree: Path) -> Path:
    """debhelper's versions differ on whether it goes under /usr."""
    [path] = tree.glob(f"**/{UNIT}")
    return path


def test_lintian_finds_no_errors(package: Path) -> None:
    run("lintian", "--fail-on", "error", package)


def test_the_config_is_a_conffile_that_the_packed_binary_accepts(tree: Path) -> None:
    assert (tree / "DEBIAN/conffiles").read_text() == "/etc/sgd/sgd.toml\n"
    run(tree / "usr/bin/sgd", "check", "--config", tree / "etc/sgd/sgd.toml")


def test_the_prometheus_example_scrapes_the_packaged_service(tree: Path) -> None:
    config = tree / "usr/share/doc/sgd/examples/prometheus/prometheus.yml"
    assert '"127.0.0.1:8485"' in config.read_text()
    run("promtool", "check", "config", config)
    assert "url: http://127.0.0.1:9090" in (config.parents[1] / "grafana/provisioning/datasources/sgd.yml").read_text()


def test_the_copyright_file_has_the_linked_crates_and_their_notices(tree: Path) -> None:
    text = (tree / "usr/share/doc/sgd/copyright").read_text()
    assert text.startswith((ROOT / "LICENSE").read_text())
    licences = dict(re.findall(r"^  (\S+) \d+\.\d+\.\S+: (.+)$", text, re.MULTILINE))
    needs = tomllib.loads((ROOT / "Cargo.toml").read_text())["dependencies"]
    crates = {need.get("package", name) if isinstance(need, dict) else name for name, need in needs.items()}
    assert crates <= set(licences)
    assert (licences["tokio"], licences["serialport"]) == ("MIT", "MPL-2.0")
    assert "Tokio Contributors" in text and not {"proptest", "serde_derive", "cc"} & set(licences)
    # One that leaves no choice but a GPL would bind the whole program.
    assert [name for name, terms in licences.items() if all("GPL" in choice for choice in terms.split(" OR "))] == []


def test_every_subcommand_has_a_man_page_and_completions(tree: Path) -> None:
    def subcommands(*command: str) -> set[str]:
        listed = run(SGD, *command, "--help").partition("\nCommands:\n")[2].partition("\n\n")[0]
        return set(re.findall(r"^  ([a-z]+)  ", listed, re.MULTILINE)) - {"help"}

    commands = subcommands()
    nested = {f"{command}-{each}" for command in commands for each in subcommands(command)}
    assert "run" in commands and "user-add" in nested
    pages = {page.name for page in (tree / "usr/share/man/man1").iterdir()}
    assert pages == {"sgd.1.gz"} | {f"sgd-{command}.1.gz" for command in commands | nested}
    for path in [
        "bash-completion/completions/sgd",
        "fish/vendor_completions.d/sgd.fish",
        "zsh/vendor-completions/_sgd",
    ]:
        assert commands <= set(re.findall(r"[a-z]+", (tree / "usr/share" / path).read_text()))


@pytest.mark.parametrize(
    ("source", "packed"),
    [
        ("docs", "docs"),
        ("systemd/examples", "examples/systemd"),
        ("config/profiles", "examples/profiles"),
        ("deploy/prometheus", "examples/prometheus"),
        ("deploy/snmp", "examples/snmp"),
        ("grafana/dashboards", "examples/grafana/dashboards"),
        ("grafana/provisioning", "examples/grafana/provisioning"),
    ],
)
def test_docs_and_examples_are_packed_unchanged_but_for_addresses(tree: Path, source: str, packed: str) -> None:
    run(
        "diff",
        "--recursive",
        "--ignore-matching-lines=:\\(8485\\|909[03]\\)",
        ROOT / source,
        tree / "usr/share/doc/sgd" / packed,
    )


def test_the_units_exposure_is_at_most_2(unit: Path) -> None:
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


def test_systemd_has_no_complaint_about_the_units(tree: Path, unit: Path, tmp_path: Path) -> None:
    # It wants the program to exist, and reports an unknown key with an exit status of 0.
    (tmp_path / "sgd.service").write_text(unit.read_text().replace("/usr/bin/sgd", f"{tree}/usr/bin/sgd"))
    shutil.copy(tree / "usr/share/doc/sgd/examples/systemd/sgd-can@.service", tmp_path)
    units = [tmp_path / "sgd.service", tmp_path / "sgd-can@can0.service"]
    assert run("systemd-analyze", "verify", "--man=no", "--recursive-errors=no", *units) == ""


def test_compose_publishes_on_loopback_and_mounts_what_exists() -> None:
    services = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]
    assert set(services) == {"sgd", "prometheus", "alertmanager", "grafana", "mosquitto"}
    for service in services.values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        sources = [volume.split(":")[0] for volume in service["volumes"]]
        assert [path for path in sources if path.startswith(".") and not (ROOT / "deploy" / path).exists()] == []
