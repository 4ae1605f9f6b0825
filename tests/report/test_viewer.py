"""The viewer of a grid, driven as a user would, and judged by what is on the screen."""

from dataclasses import replace
from itertools import combinations

import nibabel as nib
import numpy as np
import pytest

import nwsmrs
from heads import CENTRE, centres, placed, save_maps
from nwsmrs.core.records import Maps
from nwsmrs.report import mrsi

GRID = (10, 8, 3)
# Stored with y first and reversed, and tilted about all axes.
AFFINE = placed((12, -14, 10), (12, -8, 100), GRID)
MARKED = (6, 2, 2)
# Records the letters that each canvas was last given.
SPY = """const {fillText} = CanvasRenderingContext2D.prototype;
CanvasRenderingContext2D.prototype.fillText = function (text, x, y, ...more) {
  (this.canvas.letters ??= {})[text] = [x, y];
  fillText.call(this, text, x, y, ...more);
};"""
WHERE = """(canvas, test) => {
  const {data, width} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const passes = new Function("r", "g", "b", `return ${test}`), found = [];
  for (let i = 0; i < data.length / 4; i++) {
    if (!passes(data[4 * i], data[4 * i + 1], data[4 * i + 2])) continue;
    found.push([i % width + 0.5, Math.floor(i / width) + 0.5]);
  }
  const middle = [0, 1].map((k) => found.reduce((sum, own) => sum + own[k], 0) / found.length);
  return [middle, found.length];
}"""
YELLOW = "r > 240 && g > 220 && b < 60"


def middle(canvas, test):
    return canvas.evaluate(WHERE, test)[0]


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """Its anatomy, on yet another grid, has a bright ball in the marked voxel."""
    shape, affine = (70, 70, 70), placed((-2, 2, 2), (100, 20, -75), (70, 70, 70))
    apart = centres(affine, shape) - nib.affines.apply_affine(AFFINE, MARKED)
    image = 1 + np.exp(-(apart**2).sum(axis=-1) / 150)
    (path,) = save_maps(tmp_path_factory.mktemp("t1"), [image.astype("f4")], affine, ["t1"])
    scan = replace(nwsmrs.simulate.mrsi_scan(grid=GRID, lipid=0).scan, affine=AFFINE)
    return nwsmrs.mrsi(scan, anatomy=path, model="singlets", threads=1)


def with_maps(result, **changed):
    voxels = np.flatnonzero(result.maps["status"].ravel("F") != nwsmrs.Status.OUTSIDE_MASK)
    maps = {name: own.ravel("F")[voxels] for name, own in (dict(result.maps) | changed).items()}
    return replace(result, maps=Maps(GRID, voxels, maps))


def marked(result):
    values = np.ones(GRID)
    values[MARKED] = 9
    return with_maps(result, tNAA_mm=values)


def bare(result, **changes):
    views = result.internal.views | {"backdrop": None}
    return replace(result, internal=replace(result.internal, views=views), **changes)


def show(page, result, folder):
    (folder / "report.html").write_text(mrsi.page(result), encoding="utf-8")
    page.goto((folder / "report.html").as_uri())
    page.wait_for_selector("#viewer[aria-busy=false]")


def test_a_marker_lies_under_its_letters_and_on_its_anatomy(result, page, tmp_path):
    right, front, _ = nib.affines.apply_affine(AFFINE, MARKED) - CENTRE
    assert right < -15 and front > 10
    page.add_init_script(SPY)
    show(page, marked(result), tmp_path)
    axial = page.locator("[data-plane=Axial] canvas")
    page.fill("#high", "9")
    page.fill("#opacity", "100")
    page.uncheck("#crosshairs")
    for _ in range(2):
        axial.press("PageUp")

    def nearest_letters(canvas):
        spot, letters = middle(canvas, YELLOW), canvas.evaluate("own => own.letters")
        pairs = [pair for pair in ("LR", "AP", "SI") if pair[0] in letters]
        return {min(own, key=lambda k: np.hypot(*np.subtract(letters[k], spot))) for own in pairs}

    assert nearest_letters(axial) == {"L", "A"}
    before = middle(axial, YELLOW)
    page.check("#mirrored")
    x, y = middle(axial, YELLOW)
    assert nearest_letters(axial) == {"L", "A"} and x > before[0] + 40
    axial.click(position={"x": x, "y": y})
    assert page.inner_text("#readout").startswith("Voxel 6, 2, 2 (L ")
    assert nearest_letters(page.locator("[data-plane=Coronal] canvas")) >= {"L"}

    planes = page.locator("#planes canvas").all()
    spots = [middle(own, YELLOW) for own in planes]
    # The letters are as white as the ball.
    page.evaluate("CanvasRenderingContext2D.prototype.fillText = () => {}")
    page.fill("#opacity", "0")
    balls = [middle(own, "r == g && r > 230") for own in planes]
    assert len(planes) == 3 and abs(np.subtract(balls, spots)).max() < 3  # about a millimetre


def test_the_threshold_hides_the_right_voxels(result, page, tmp_path):
    status = result.maps["status"]
    status[4, 3, 1], status[5, 4, 1] = nwsmrs.Status.UNRELIABLE, nwsmrs.Status.OUTSIDE_VOLUME
    result = with_maps(bare(result, affine=np.diag([-10.0, 10, 10, 1])), status=status)
    show(page, result, tmp_path)
    page.uncheck("#crosshairs")
    maps, axial = result.maps, page.locator("[data-plane=Axial] canvas")
    page.locator("[data-plane=Axial] input").fill("1")

    def check(passing):
        assert page.inner_text("#passing").startswith(f"{passing.sum()} of ")
        (coloured, area), (grey, _) = (
            axial.evaluate(WHERE, test)
            for test in ("Math.max(r, g, b) - Math.min(r, g, b) > 20", "r == 58 && b == 68")
        )
        hidden = ~passing & (status != nwsmrs.Status.OUTSIDE_MASK)
        if hidden[..., 1].any():
            # The file's x runs to the left, and y up the screen.
            apart = np.argwhere(hidden[..., 1]).mean(0) - np.argwhere(passing[..., 1]).mean(0)
            side = (area / passing[..., 1].sum()) ** 0.5
            np.testing.assert_allclose(np.subtract(coloured, grey) / side, apart, atol=0.03)

    check(status == 0)
    page.select_option("#least-status", "6")
    check(np.isin(status, (0, 6)))
    page.select_option("#least-status", "7")
    passing = np.isin(status, (0, 6, 7))
    check(passing)
    with np.errstate(invalid="ignore"):
        percent = 100 * maps["tCho_sd"].astype(float) / maps["tCho"]
    page.click("#maps button[title='tCho (mM)']")
    for field, values, sign, digits in (
        ("#most-sd", percent, 1, 0),
        ("#least-snr", maps["snr"], -1, 2),
        ("#most-width", maps["linewidth"], 1, 2),
    ):
        limit = round(float(np.quantile(values[passing], 0.5 + 0.2 * sign)), digits)
        page.fill(field, str(limit))
        fewer = passing & (sign * values.astype(float) <= sign * limit)
        assert 0 < fewer.sum() < passing.sum()
        check(passing := fewer)


def test_nothing_overlaps_and_the_keyboard_chooses_a_spectrum(result, page, tmp_path):
    show(page, result, tmp_path)
    parts = "#viewer :is(canvas, label, #readout, #ramp, #passing)"
    for width in (1280, 380):
        page.set_viewport_size({"width": width, "height": 900})
        boxes = page.eval_on_selector_all(parts, "all => all.map(e => e.getBoundingClientRect())")
        for a, b in combinations(boxes, 2):
            across = min(a["right"], b["right"]) - max(a["left"], b["left"])
            assert min(across, min(a["bottom"], b["bottom"]) - max(a["top"], b["top"])) < 0.5
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert width < 1280 or page.locator("#viewer").bounding_box()["height"] < 880

    def voxel():
        words = page.inner_text("#readout").replace(",", "").split()
        return tuple(map(int, words[1:4])), words

    axial, (start, _) = page.locator("[data-plane=Axial] canvas"), voxel()
    before = page.evaluate("spectrum.toDataURL()")
    axial.press("ArrowRight")
    now, words = voxel()
    assert AFFINE[0, :3] @ np.subtract(now, start) > 12
    assert page.evaluate("spectrum.toDataURL()") != before
    value = float(words[words.index("tNAA") + 1])
    assert value == pytest.approx(result.maps["tNAA_mm"][now], rel=0.01)
    for _ in range(8):
        axial.press("ArrowUp")
    assert "outside mask" in page.inner_text("#readout")

    # A name from the user's basis, in a grid with no place.
    name = "</script><img src=x onerror=alert(1)>"
    named = with_maps(result, **{name + end: result.maps["tCr"] for end in ("", "_sd", "_mm")})
    estimates = result.estimates | {name: replace(result.estimates["tCr"], name=name)}
    show(page, bare(named, estimates=estimates, affine=np.diag([1e4, 1e4, 1e4, 1])), tmp_path)
    page.select_option("#layer", label=f"{name} (mM)")
    assert name in page.inner_text("#readout") and not page.locator("img").count()
    assert "left and right are unknown" in page.inner_text("#place")


@pytest.mark.parametrize(
    ("degrees", "hand"), [((0, 0, 0), -1), ((15, 10, 100), 1), ((0, 90, 0), 1), ((80, 0, 190), -1)]
)
def test_the_plot_puts_a_voxel_on_the_side_of_its_letters(result, degrees, hand):
    affine = placed((hand * 12, 14, 10), degrees, GRID)
    values = np.ones(GRID)
    values[6, 2] = 9
    axes = with_maps(bare(result, affine=affine), tNAA_mm=values).plot().axes[0]
    shown = axes.images[0].get_array()
    up, right = np.argwhere(shown == 9)[0] - (np.array(shown.shape) - 1) / 2
    letters = {own.xy: own.get_text() for own in axes.texts}
    from_centre = nib.affines.apply_affine(affine, (6, 2, 1)) - CENTRE
    for letter in (letters[int(right > 0), 0.5], letters[0.5, int(up > 0)]):
        k = "RASLPI".index(letter)
        assert from_centre[k % 3] * (1 if k < 3 else -1) > 10
    assert letters[0, 0.5] in "LP" and letters[0.5, 1] in "AS"


def test_the_plot_of_a_grid_with_no_place_has_no_sides(result):
    made = bare(result, affine=np.diag([1e4, 1e4, 1e4, 1])).plot()
    assert "unknown" in made.texts[0].get_text()
    assert not {own.get_text() for own in made.axes[0].texts} & set("LRAP")
