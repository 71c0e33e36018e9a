import pytest

from tests.adapters.page import SETUP, snippets


@pytest.fixture(scope="session")
def with_pymc_model():
    """What the page's first two snippets define."""
    names = {}
    exec("".join(snippets(SETUP)), names)
    return names
