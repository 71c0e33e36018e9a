import numba


def from_python(kernel):
    """Give an inner kernel, which only kernels may call, a way in for a test."""
    return numba.njit(lambda *arguments: kernel(*arguments))
