import pytest

from experiments.paper.published import load


@pytest.fixture(scope="session")
def published(shared_data):
    """The paper's reads, and the couplers of their inferred layout."""
    return load(shared_data / "published" / "dwave_samples.zip")
