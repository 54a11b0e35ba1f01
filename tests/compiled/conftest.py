import pytest

from parks.compiled import kronecker, pairs, patches, products, splines, tables
from parks.compiled.loading import KERNELS, STATUS, VECTORS


@pytest.fixture(scope="module", params=[*VECTORS, "NumPy"])
def kernels(request):
    """Every width of vector that this processor has, and the NumPy forms."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "NumPy":
            for module in kronecker, pairs, patches, products, splines, tables:
                patch.setattr(module, "KERNELS", None)
        elif KERNELS is None or KERNELS.use_vectors(size := VECTORS[request.param]) != size:
            pytest.skip("these vectors are not to be had here")
        yield
    if KERNELS is not None:
        KERNELS.use_vectors(VECTORS[STATUS])
