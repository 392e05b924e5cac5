import pytest


def mostly_slow(values, *quick):
    """Parameters of which only the `quick` ones run in `make test`."""
    return [
        pytest.param(*each if isinstance(each, tuple) else [each], marks=() if each in quick else pytest.mark.slow)
        for each in values
    ]
