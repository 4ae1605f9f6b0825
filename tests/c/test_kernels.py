"""The C library gives Python's numbers. NWSMRS_C_LIBRARY holds the path of libnwsmrs.so."""

import ctypes
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import nwsmrs
from nwsmrs.kernels.fields import METHODS, packed

DWELL, MHZ, LENGTH = 5e-4, 123.2, 1024
T = np.arange(LENGTH) * DWELL
HEADER = Path(__file__).parents[2] / "cpp" / "include" / "nwsmrs.h"


def read_header():
    """The structs and constants as a C compiler would see them, so that none is typed in twice."""
    text = re.sub(r"/\*.*?\*/", "", HEADER.read_text(), flags=re.DOTALL)
    types = {"size_t": ctypes.c_size_t, "int32_t": ctypes.c_int32, "double": ctypes.c_double}
    types |= {"nwsmrs_status": ctypes.c_int32}
    for name, body in re.findall(r"typedef struct (\w+) \{(.*?)\}", text, re.DOTALL):
        fields = [
            (field.strip(), ctypes.c_void_p if star else types[kind])
            for kind, star, names in re.findall(r"(\w+)(\*?) ([\w, ]+);", body.replace("const", ""))
            for field in names.split(",")
        ]
        types[name] = type(name, (ctypes.Structure,), {"_fields_": fields, "__slots__": ["held"]})
    return types, {name: int(code) for name, code in re.findall(r"NWSMRS_(\w+) = (-?\d+)", text)}


TYPES, CODES = read_header()


def struct(name, **fields):
    made = TYPES[f"nwsmrs_{name}"]()
    made.size, made.held = ctypes.sizeof(made), fields
    for field, value in fields.items():
        if isinstance(value, np.ndarray):
            assert value.flags.c_contiguous
            value = value.ctypes.data
        setattr(made, field, value)
    return made


@pytest.fixture(scope="module")
def library():
    path = os.environ.get("NWSMRS_C_LIBRARY")
    if not path:
        assert os.environ.get("CI") != "true", "CI must set NWSMRS_C_LIBRARY"
        pytest.skip("NWSMRS_C_LIBRARY is not set")
    loaded = ctypes.CDLL(path)
    for name in ("version", "instruction_set", "last_error"):
        getattr(loaded, f"nwsmrs_{name}").restype = ctypes.c_char_p
    return loaded


@pytest.fixture
def run(library):
    """Creates a plan, executes it once and destroys it. Returns the status and the result."""

    def once(job, options, data, **outputs):
        if job != "sgsd":
            options = {"length": LENGTH, "dwell_s": DWELL, **options}
        plan, result = ctypes.c_void_p(), struct(f"{job}_result", **outputs)
        settings = struct(f"{job}_options", **options)
        if library[f"nwsmrs_{job}_create"](ctypes.byref(settings), ctypes.byref(plan)):
            raise ValueError(library.nwsmrs_last_error().decode())
        if job == "fit":
            source, length = ctypes.byref(struct("fit_input", **data)), LENGTH
        else:
            source, length = ctypes.c_void_p(data.ctypes.data), data.size
        status = library[f"nwsmrs_{job}_execute"](
            plan, source, ctypes.c_size_t(length), ctypes.byref(result)
        )
        library[f"nwsmrs_{job}_destroy"](plan)
        return status, result

    return once


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0]


@pytest.fixture(scope="module")
def fid():
    lines = sum(a * np.exp(2j * np.pi * f * T) for a, f in ((5e3, 0), (4, -325), (3, -200)))
    phase = 0.4 + 12 * T + 0.01 * np.sin(2 * np.pi * 455 * T) * np.exp(-T / 0.04)
    return lines * np.exp(1j * phase - 15 * T - (6 * T) ** 2) + 0.1 * noise(0, LENGTH)


def same(found, wanted):
    assert np.isfinite(wanted).any()
    np.testing.assert_array_equal(found, wanted)


SINGLE = 2e-7  # the fit synthesises its model in single precision; Python does so in double


def close(found, wanted, share=1e-9):
    """For what Python sums from the kernel's results."""
    np.testing.assert_allclose(found, wanted, rtol=0, atol=share * np.max(np.abs(wanted)))


def test_version_instruction_set_and_statuses(library):
    assert library.nwsmrs_version().decode() == nwsmrs.__version__
    assert library.nwsmrs_instruction_set().decode() == nwsmrs.instruction_set()
    for status in nwsmrs.Status:
        # Only a grid's map has these.
        if status < nwsmrs.Status.OUTSIDE_MASK:
            assert CODES[status.name] == status


def test_an_unknown_instruction_set_is_a_status_and_prints_nothing(library):
    program = """import ctypes, sys
library, plan = ctypes.CDLL(sys.argv[1]), ctypes.c_void_p()
library.nwsmrs_last_error.restype = ctypes.c_char_p
assert library.nwsmrs_instruction_set() == 0
assert library.nwsmrs_water_create(None, ctypes.byref(plan)) == -1
assert b"NWSMRS_ISA" in library.nwsmrs_last_error()
"""
    done = subprocess.run(
        [sys.executable, "-c", program, library._name],
        env={**os.environ, "NWSMRS_ISA": "abacus"},
        capture_output=True,
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


@pytest.mark.parametrize("method", ["hsvd", "pencil", "qz", "sgsd"])
@pytest.mark.parametrize("rank", [{}, {"rank": 7}, {"rank": None}])
def test_decompose(run, fid, method, rank):
    wanted = nwsmrs.decompose(fid, DWELL, method=method, **rank)
    options = {key: value or CODES["AUTOMATIC_RANK"] for key, value in rank.items()}
    hz, damping, amplitude = np.zeros(80), np.zeros(80), np.zeros(80, complex)
    status, result = run(
        "decompose",
        {"method": CODES[f"DECOMPOSE_{method.upper()}"], **options},
        fid,
        capacity=80,
        frequency_hz=hz,
        damping_per_s=damping,
        amplitude=amplitude,
    )
    assert (status, result.count, result.noise_sd) == (0, wanted.count, wanted.noise)
    for found, own in (
        (hz, wanted.frequency),
        (damping, wanted.damping),
        (amplitude, wanted.amplitude),
    ):
        same(found[: wanted.count], own[: wanted.count])
        assert np.isnan(found[wanted.count :]).all()


@pytest.mark.parametrize(
    ("c", "python"),
    [({}, {}), ({"band_hz": (-250, 30), "rank": 12}, {"band": (-250, 30), "rank": 12})],
)
def test_remove_water(run, fid, c, python):
    clean = np.zeros_like(fid)
    assert run("water", c, fid, clean=clean)[0] == 0
    same(clean, nwsmrs.remove_water(fid, DWELL, **python))


@pytest.mark.parametrize("band", [None, (-400, -250)])
def test_voigt(run, fid, band):
    fid = nwsmrs.remove_water(fid, DWELL) + 9 * np.exp(-20 * T)
    wanted = nwsmrs.fit_voigt(fid, DWELL, band=band)
    status, result = run("voigt", {"band_hz": band} if band else {}, fid)
    assert (status, result.noise_sd) == (0, wanted.noise)
    for field in ("amplitude", "frequency_hz", "phase_rad", "lorentz_hz", "gauss_hz", "width_hz"):
        found, name = getattr(result, field), field.split("_")[0]
        same((found.value, found.sd), (getattr(wanted, name), getattr(wanted.sd, name)))


def test_sgsd(run):
    matrices = noise(1, 7, 7) @ np.triu(noise(2, 4, 7, 7)) @ noise(3, 7, 7) + noise(4, 4, 7, 7) / 99
    wanted = nwsmrs.linalg.sgsd(matrices)
    arrays = {name: np.zeros_like(getattr(wanted, name)) for name in ("q", "z", "triangles")}
    for names in (list(arrays), ["q"], ["z"]):
        chosen = {name: arrays[name] * 0 for name in names}
        status, result = run("sgsd", {"order": 7, "count": 4}, matrices, **chosen)
        assert (status, result.residual, result.sweeps) == (0, wanted.residual, wanted.sweeps)
        for name, found in chosen.items():
            same(found, getattr(wanted, name))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("defaults", [True, False])
def test_sidebands(run, fid, method, defaults):
    c, python = {"method": CODES[f"SIDEBANDS_{method.upper()}"]}, {"method": method}
    if not defaults:
        c |= {"mhz": 300, "delta": 0.8, "paper_rule": 1}
        python |= {"mhz": 300, "delta": 0.8, "rule": "paper"}
    if method == "lin2013" and not defaults:
        c["qz_alone"], python["solver"] = 1, "qz"
    if method == "li2018":
        c["truncation"] = python["truncation"] = 100
    if method in ("reference", "li2018") or not defaults:
        reference = nwsmrs.learn_reference(fid, DWELL, sine=method == "li2018")
        python["reference"] = reference
        c["reference_count"] = len(reference.damping)
        c["reference_signals"] = reference.signals(DWELL, LENGTH)
        c["reference_damping_per_s"] = reference.damping
    wanted = nwsmrs.find_sidebands(fid, DWELL, **python)
    clean, ringing, phase = np.zeros_like(fid), np.zeros(LENGTH), np.zeros(LENGTH)
    status, result = run(
        "sidebands", c, fid, clean=clean, ringing_rad=ringing, water_phase_rad=phase
    )
    assert status == 0
    same(clean, wanted.clean)
    same(ringing, wanted.ringing)
    same(phase, wanted.water_phase)
    assert result.water_frequency_hz == pytest.approx(12 / (2 * np.pi), abs=1)


def fit(run, options, data):
    count = options["signal_count"]
    arrays = {
        "amplitude": np.zeros(count),
        "amplitude_sd": np.zeros(count),
        "covariance": np.zeros((count, count)),
        "fitted": np.zeros(LENGTH, complex),
    }
    status, result = run("fit", {"mhz": MHZ, **options}, data, **arrays)
    assert status == 0
    return result, *arrays.values()


def test_a_bare_basis_gets_pythons_defaults(run):
    fids = np.exp(2j * np.pi * np.outer([-325, -200, -178], T))
    fid = [4, 3, 2] @ fids * np.exp(1j + 40j * T - 20 * T) + 0.1 * noise(5, LENGTH)
    basis = nwsmrs.Basis(("a", "b", "c"), fids, DWELL, MHZ)
    model = nwsmrs.SpectrumModel(basis, ppm_range=(1, 3.7))
    wanted = model.fit(fid)
    options = {"signal_count": 3, "basis": fids, "range_ppm": (1, 3.7)}
    result, amplitude, sd, _, fitted = fit(run, options, {"fid": fid})
    close(fitted, sum(model.traces(wanted).values()), SINGLE)
    close(amplitude, wanted.amplitude)
    close(sd, wanted.sd)
    close(result.baseline_per_ppm, wanted.baseline_per_ppm)
    assert amplitude == pytest.approx([4, 3, 2], rel=0.03)


@pytest.mark.parametrize("signed_first", [False, True])
@pytest.mark.parametrize("defaults", [True, False])
def test_the_brain_model(run, signed_first, defaults):
    names = ["NAA", "NAAG", "Cr", "PCr", "GPC", "Glu", "Gln", "Lac", "sI"]
    basis = nwsmrs.simulate_basis(
        "fid", mhz=MHZ, dwell=DWELL, length=LENGTH, te=0, metabolites=names
    )
    shape = np.exp(-12 * T - (5 * T) ** 2 + 0j)
    fid = sum(
        a * basis[name] for a, name in zip([10, 2, 4, 4, 2, 9, 3, 1, 1], names, strict=True)
    ) * shape + noise(6, LENGTH)
    # Below the baseline beside the water, so that a signed amplitude comes out negative.
    fid -= 20 * np.exp(-2j * np.pi * 30 * T - (100 * T) ** 2)
    c, python, extras = {}, {}, {}
    if not defaults:
        python = {"ppm_range": (0.5, 4.1), "water_ppm": 4.7, "max_shift_ppm": 0.2, "baseline": 2}
        c = {"range_ppm": (0.5, 4.1), "water_ppm": 4.7, "max_shift_ppm": 0.2}
        c["baseline_per_ppm"] = (2, 2)
        extras = {"lineshape": shape, "noise_shape": 1 + np.exp(-20 * T)}
    model = nwsmrs.SpectrumModel(basis, **python)
    # In the C struct, each group's width is on its own.
    setup = model._design.setup
    untied = replace(setup.groups, contrast_hz=np.zeros(len(setup.groups.contrast_hz)))
    model._setup = packed(replace(setup, groups=untied))
    wanted = model.fit(fid, **extras)

    fids, group_of, expected, signed = (
        setup.basis,
        setup.group_of,
        setup.expected,
        setup.signed_signals,
    )
    groups = np.transpose(list(vars(setup.groups).values())[:4]).copy()
    count = len(fids)
    order = np.roll(np.arange(count), signed if signed_first else 0)
    is_signed = order >= count - signed
    rows, scales = np.array([setup.prior_rows, setup.prior_scales])[..., order].copy()
    c |= {
        "signal_count": count,
        "basis": fids[order],
        "expected": np.array(expected)[order],
        "is_signed": is_signed.astype(np.int32),
        "group_count": len(groups),
        "groups": np.array(groups, float),
        "group_of": np.array(group_of, np.int32)[order],
        "prior_count": len(rows),
        "prior_rows": rows,
        "prior_scales": scales,
    }
    result, amplitude, sd, covariance, fitted = fit(run, c, {"fid": fid, **extras})
    assert amplitude[is_signed].min() < 0 <= amplitude[~is_signed].min()
    same(amplitude, wanted._parameters[order])
    same(
        (result.phase_rad, result.shift_hz, result.noise_sd, result.baseline_per_ppm),
        (wanted.phase, wanted.shift, wanted.noise, wanted.baseline_per_ppm),
    )
    sums = model._design.rows[:, order]
    close(sums @ amplitude, wanted.amplitude)
    close(sums @ covariance @ sums.T, wanted.covariance)
    close(sd**2, np.diag(covariance))
    close(fitted, sum(model._trace(wanted, k) for k in range(count)), SINGLE)


def test_a_bad_fid_gets_pythons_status(run):
    for bad in (np.zeros(LENGTH, complex), np.full(LENGTH, np.nan, complex)):
        status, result = run("voigt", {}, bad)
        assert status == nwsmrs.fit_voigt(bad, DWELL).status > 0
        assert np.isnan(result.amplitude.value)


@pytest.mark.parametrize(
    ("job", "options", "cause"),
    [
        ("water", {"dwell_s": 0}, "dwell"),
        ("water", {"band_hz": (5, -5)}, "band_hz"),
        ("decompose", {"length": 20, "rank": 11}, "rank"),
        ("decompose", {"method": 9}, "method"),
        ("sgsd", {"order": 129, "count": 3}, "order"),
        ("sidebands", {"method": CODES["SIDEBANDS_REFERENCE"]}, "reference_signals"),
        ("fit", {"signal_count": 1, "mhz": MHZ}, "basis"),
    ],
)
def test_a_wrong_option_is_named(run, fid, job, options, cause):
    with pytest.raises(ValueError, match=cause):
        run(job, options, fid)
