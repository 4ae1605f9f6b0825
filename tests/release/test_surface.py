"""Programs written for release 0.1.0 still run: anything may be added, nothing removed or changed."""

import json
from pathlib import Path

import numpy as np
import pytest

import nwsmrs
from release import surface

HERE = Path(__file__).parent
PINNED = json.loads((HERE / "surface.json").read_text(encoding="utf-8"))
LOCAL = {"host": "127.0.0.1", "port": 0}


def assert_compatible(now, then, where):
    for name, (kind, default) in then.items():
        assert name in now, f"{where} lost {name}"
        assert now[name][0] == kind, f"{where}: {name} moved"
        if default == "optional":
            assert now[name][1] != "required", f"{where}: {name} lost its default"
        elif default != "required":
            assert now[name][1] == default, f"{where}: {name} has another default"
    for name in now.keys() - then.keys():
        assert now[name][1] != "required", f"{where} newly requires {name}"


@pytest.fixture(scope="module")
def instances():
    return surface.instances(HERE / "files")


@pytest.mark.parametrize("prefix", PINNED["names"])
def test_names(prefix):
    module = surface.MODULES[prefix]
    for name in PINNED["names"][prefix]:
        assert name in module.__all__ and hasattr(module, name), name


@pytest.mark.parametrize("path", PINNED["signatures"])
def test_parameters(path):
    prefix, name = path.split(".")
    now = surface.parameters(getattr(surface.MODULES[prefix], name))
    assert_compatible(now, PINNED["signatures"][path], path)


def test_members(instances):
    for kind, members in PINNED["members"].items():
        for prefix, names in PINNED["names"].items():
            if kind in names:
                assert isinstance(instances[kind], getattr(surface.MODULES[prefix], kind))
        for name, then in members.items():
            now = surface.member(instances[kind], name)
            assert (now is None) == (then is None), f"{kind}.{name}: a field for a method, or back"
            assert_compatible(now or {}, then or {}, f"{kind}.{name}")


def test_statuses_and_errors():
    assert {name: nwsmrs.Status[name] for name in PINNED["statuses"]} == PINNED["statuses"]
    assert issubclass(nwsmrs.InputError, ValueError)
    assert isinstance(nwsmrs.instruction_set(), str)


@pytest.mark.parametrize("name", PINNED["options"])
def test_options(name, tmp_path):
    function, options = getattr(nwsmrs, name), PINNED["options"][name]
    missing = tmp_path / "absent.nii.gz"
    if name == "Server":
        with function(**LOCAL, **options):
            pass
    elif name == "study":
        assert missing.name in function([missing], **options).scans[0].error
    else:
        with pytest.raises(nwsmrs.InputError, match=missing.name):
            function(missing, **options)
    # The release's signatures did not list them. Those that do must give the same defaults.
    for option, (_, default) in surface.parameters(function).items():
        if option in options and surface.is_plain(options[option]):
            assert default == surface.default(options[option]), option


def test_options_that_are_handed_on():
    then = PINNED["signatures"]["nwsmrs.find_sidebands"]
    options = {name: json.loads(value) for name, (_, value) in then.items() if value != "required"}
    scan = nwsmrs.simulate.svs_scan(**surface.SINGLETS).scan
    np.testing.assert_allclose(
        nwsmrs.remove_sidebands(scan.fid, scan.dwell, **options),
        nwsmrs.find_sidebands(scan.fid, scan.dwell).clean,
    )
    # No port has this number, so `serve` returns.
    own = {"host": "127.0.0.1", "port": -1, "output": None, "timeout": 120, "feedback": False}
    with pytest.raises(ValueError, match=r"port.*65535"):
        nwsmrs.serve(**own, **PINNED["options"]["Server"])


@pytest.mark.parametrize("command", PINNED["commands"])
def test_flags(command):
    now, then = surface.commands()[command], PINNED["commands"][command]
    for flag, old in then.items():
        assert now[flag]["values"] == old["values"], flag
        if now[flag]["choices"] is not None:
            assert old["choices"] and set(old["choices"]) <= set(now[flag]["choices"]), flag
    for flag, new in now.items():
        assert not new["required"] or then.get(flag, {}).get("required"), f"{flag} is now required"


def test_options_of_an_mrd_client():
    shared = {"te": 0.03, "tr": 3, "tm": 0.01, "ti": 0, "flip": 90, "dwell": 1e-3, "mhz": 123.2}
    shared |= {"baseline": 2, "ppm_range": [0.5, 4], "tissue": [0.5, 0.5, 0], "feedback": True}
    shared |= {"sidebands": "modulus", "model": "singlets", "sequence": "press"}
    shared |= dict.fromkeys(("conjugate", "cycled", "phantom", "invert_water_only"), False)
    own = {"bvals": [0, 0, 1000, 1000], "motion": "phase", "fit": "sequential"}
    assert {*shared, *own} == set(PINNED["client_options"])
    with nwsmrs.Server(**LOCAL) as server:

        def send(file, config, **options):
            address = LOCAL | {"port": server.port}
            return nwsmrs.send(HERE / "files" / file, **address, config=config, **options)

        for config in ("svs", "auto"):
            answer = send("raw.mrd", config, **shared)
            assert answer.results["tNAA"]["mm"] == pytest.approx(12, rel=0.25)
            assert [json.loads(text)["transient"] for text in answer.texts] == [1, 2, 3, 4]
        # These four transients are alike, so nothing decays.
        water = send("raw.mrd", "diffusion", **shared, **own).results["water"]
        assert water["adc"] == pytest.approx(0, abs=1e-5)
        assert send("inputs/grid.nii.gz", "mrsi", model="singlets").maps["tNAA"].shape == (4, 3, 1)
