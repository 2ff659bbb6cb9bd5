import numpy as np
import pytest
from dense import assert_close, noise

from recon.operators import Fourier, apply


def assert_matches_numpy(shape, dtype):
    x = noise(shape, dtype)
    centred = np.fft.ifftshift(x.astype(complex))
    fourier = Fourier(np.ones(shape, bool))
    for adjoint, transform in (False, np.fft.fftn), (True, np.fft.ifftn):
        found = apply(fourier, x, adjoint=adjoint)
        assert found.dtype == dtype
        assert_close(found, np.fft.fftshift(transform(centred, norm="ortho")), 10)


@pytest.mark.parametrize("first", range(1, 701, 100))
def test_every_size(first):
    for size in range(first, first + 100):
        assert_matches_numpy((3, size), np.complex64)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize(
    "size", [*range(1, 18), 32, 49, 121, 143, 180, 230, 256, 625, 691, 1111, 2048]
)
def test_whole_and_partial_tiles_along_every_axis(size, dtype):
    for shape in (size,), (size, 32), (35, size), (size, 2, 9), (2, size, 17), (3, 7, size):
        assert_matches_numpy(shape, dtype)


def test_two_large_primes():
    assert_matches_numpy((101 * 103,), np.complex128)
