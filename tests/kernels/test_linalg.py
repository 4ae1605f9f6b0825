import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from nwsmrs import linalg
from signals import noise


def adjoint(m):
    return m.conj().swapaxes(-1, -2)


def backward_error(a, b, form):
    aa, bb, q, z = form
    return np.hypot(
        np.linalg.norm(q @ aa @ adjoint(z) - a), np.linalg.norm(q @ bb @ adjoint(z) - b)
    )


def assert_unitary(*factors):
    for factor in factors:
        assert abs(adjoint(factor) @ factor - np.eye(factor.shape[-1])).max() < 1e-11


def test_qz_is_as_accurate_as_lapack():
    pencils = noise(0, 2, 10, 32, 32)
    forms = linalg.qz(*pencils)
    for a, b, *form in zip(*pencils, *forms, strict=True):
        peer = scipy.linalg.qz(a, b, output="complex")
        assert backward_error(a, b, form) <= 2 * backward_error(a, b, peer)
        ours, theirs = (np.sort_complex(np.diag(f[0]) / np.diag(f[1])) for f in (form, peer))
        np.testing.assert_allclose(ours, theirs, rtol=1e-9)


@given(
    st.integers(1, 12), st.integers(0, 12), st.integers(0, 12), st.integers(0, 99), st.booleans()
)
def test_singular_and_defective_pencils(n, rank_a, rank_b, seed, defective):
    a, b = (
        noise(seed + k, n, rank) @ noise(seed + k + 2, rank, n)
        for k, rank in enumerate((rank_a, rank_b))
    )
    if defective:
        a, b = np.eye(n, k=-1), np.diag(np.arange(n) < rank_b) * 1.0
    aa, bb, q, z = form = linalg.qz(a, b)
    assert backward_error(a, b, form) < 1e-12 * (1 + np.linalg.norm([a, b]))
    assert not np.tril([aa, bb], -1).any()
    assert_unitary(q, z)
    joint = linalg.sgsd([a, b, a - 2 * b])
    assert joint.status == 0 and joint.residual < 1e-6


@pytest.mark.parametrize("count", [1, 2, 3, 6])
@pytest.mark.parametrize("n", [1, 5, 16, 32])
def test_sgsd_finds_an_exact_form(count, n):
    q, z = np.linalg.qr(noise(1, 2, 3, 1, n, n))[0]
    matrices = q @ np.triu(noise(2, 3, count, n, n)) @ adjoint(z)
    form = linalg.sgsd(matrices)
    assert not form.status.any() and form.residual.max() < 1e-8
    assert_unitary(form.q, form.z)
    rebuilt = form.q[:, None] @ np.triu(form.triangles) @ adjoint(form.z[:, None])
    np.testing.assert_allclose(rebuilt, matrices, atol=1e-8)


@pytest.mark.parametrize("count", [3, 4, 5])
def test_sgsd_of_noisy_triangles_leaves_no_more_than_the_noise(count):
    q, z = np.linalg.qr(noise(4, 2, 8, 1, 15, 15))[0]
    triangles = np.triu(noise(5, 8, count, 15, 15)) + 1e-6 * noise(6, 8, count, 15, 15)
    planted = np.sqrt(
        (abs(np.tril(triangles, -1)) ** 2).sum((1, 2, 3)) / (abs(triangles) ** 2).sum((1, 2, 3))
    )
    assert (linalg.sgsd(q @ triangles @ adjoint(z)).residual < planted).all()


@pytest.mark.parametrize(("size_a", "size_b"), [(1e-200, 1e200), (1e150, 1), (1, 0)])
def test_qz_at_any_scale(size_a, size_b):
    a, b = noise(7, 2, 9, 9)
    aa, bb, q, z = linalg.qz(size_a * a, size_b * b)
    assert backward_error(a, b * (size_b > 0), (aa / size_a, bb / (size_b or 1), q, z)) < 1e-13


def test_sgsd_reports_what_it_cannot_remove():
    matrices = noise(3, 2, 4, 8, 8)
    matrices[1, 0, 0, 0] = np.nan
    form = linalg.sgsd(matrices)
    left = np.tril(adjoint(form.q[0]) @ matrices[0] @ form.z[0], -1)
    assert form.residual[0] == pytest.approx(np.linalg.norm(left) / np.linalg.norm(matrices[0]))
    assert form.status.tolist() == [0, 1] and np.isnan(form.q[1]).all()
    with pytest.raises(ValueError, match="square"):
        linalg.sgsd(np.ones((3, 4, 5)))
