import pytest

from tests.support.bundles import copy_bundle


@pytest.fixture
def bundle(tmp_path):
    """Makes a real model whose answer is fixed by its threshold."""

    def make(label, *, positive, use="referral", population=None):
        return copy_bundle(
            tmp_path / f"model-{label}",
            name=label,
            label=label,
            use=use,
            population=population,
            threshold=0.0 if positive else 1.0,
        )

    return make
