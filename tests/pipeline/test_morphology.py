import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from nwsmrs.pipeline import morphology


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.tuples(*[st.integers(1, 12)] * 3), st.floats(0, 1), st.integers(0, 99))
def test_against_scipy(shape, share, seed):
    image = np.random.default_rng(seed).random(shape)
    mask = image < share
    patches = ndimage.label(mask)[0]
    assert np.array_equal(morphology.patch_sizes(mask), np.bincount(patches.flat)[patches] * mask)
    assert np.array_equal(morphology.eroded(mask), ndimage.binary_erosion(mask, border_value=1))
    assert np.array_equal(morphology.largest_within(image, 2), ndimage.maximum_filter(image, 5))
