"""Draws the manual's pictures: `python docs/pictures/make.py FOLDER`.

FOLDER holds `unsuppressed.nii.gz` and `suppressed.nii.gz`, the semi-LASER scans of Bacon, Jezzard
and Clarke 2026 (doi:10.5281/zenodo.18262880). The viewer's picture needs a Chromium.
"""

import io
import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright

import nwsmrs

HERE = Path(__file__).parent
SHOWN_PPM = (4.2, 0.5)
PEAKS_PPM = {"NAA": 2.01, "Cr": 3.03, "Cho": 3.21, "mI": 3.56, "Glx": 2.35}
BLUE, RED, GREY = "#1f5fa8", "#b8432f", "#8a8a8a"


def save(png: bytes, name: str, colours: int = 32) -> None:
    image = Image.open(io.BytesIO(png)).convert("RGB")
    few = image.quantize(colours, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    few.save(HERE / name, optimize=True)


def png_of(figure: Figure) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=110)
    return buffer.getvalue()


def spectrum(scan: nwsmrs.Scan) -> tuple[np.ndarray, np.ndarray]:
    """The real part, with 1 Hz of broadening."""
    fid = scan.fid.ravel() * np.exp(-np.pi * scan.dwell * np.arange(scan.length))
    fid[0] /= 2
    ppm = 4.65 + np.fft.fftshift(np.fft.fftfreq(2 * scan.length, scan.dwell)) / scan.mhz
    shown = (ppm < SHOWN_PPM[0]) & (ppm > SHOWN_PPM[1])
    return ppm[shown], np.fft.fftshift(np.fft.fft(fid, 2 * scan.length)).real[shown]


def before_and_after(folder: Path) -> Figure:
    scan = folder / "unsuppressed.nii.gz"
    ppm, before = spectrum(nwsmrs.svs(scan, sidebands="none").metabolites)
    _, after = spectrum(nwsmrs.svs(scan).metabolites)
    _, suppressed = spectrum(nwsmrs.svs(folder / "suppressed.nii.gz", water=scan).metabolites)
    naa = after.max()
    figure = Figure((8, 2.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(ppm, before / naa, color=RED, lw=0.9)
    left.set_title("Before: only the water removed", loc="left")
    left.text(2.85, before.min() / naa + 0.3, "a sideband of the water", size=8)
    left.text(1.9, before[abs(ppm - PEAKS_PPM["NAA"]) < 0.04].max() / naa - 0.1, "NAA", size=8)
    right.plot(ppm, after / naa, color=BLUE, lw=0.9)
    right.plot(ppm, suppressed / naa - 0.5, color=GREY, lw=0.7)
    right.text(0.55, -0.3, "suppressed scan", color=GREY, ha="right", size=8)
    right.set_title("After: nwsmrs svs", loc="left")
    for name, at in PEAKS_PPM.items():
        top = after[abs(ppm - at) < 0.04].max() / naa
        right.text(at, top + 0.04, name, ha="center", size=8)
    right.set_ylim(top=1.17)
    for axes in (left, right):
        axes.set(xlim=SHOWN_PPM, xlabel="ppm", ylabel="Height over NAA's")
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def fit(folder: Path) -> Figure:
    figure = nwsmrs.svs(folder / "unsuppressed.nii.gz").plot()
    figure.set_size_inches(7, 3.4)
    return figure


def viewer() -> bytes:
    with tempfile.TemporaryDirectory() as out, sync_playwright() as playwright:
        head = nwsmrs.simulate.mrsi_scan(grid=(32, 32, 8), noise=1).scan
        centred = head.affine.copy()
        centred[:3, 3] = -centred[:3, :3] @ head.grid / 2
        nwsmrs.mrsi(replace(head, affine=centred)).save(out)
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--no-sandbox"]
        )
        page = browser.new_page(viewport={"width": 860, "height": 900})
        page.goto(Path(out, "report.html").as_uri())
        return page.locator("#viewer:not([aria-busy=true])").screenshot()


if __name__ == "__main__":
    scans = Path(sys.argv[1])
    save(png_of(before_and_after(scans)), "before-after.png")
    save(png_of(fit(scans)), "fit.png")
    save(viewer(), "viewer.png", 128)
