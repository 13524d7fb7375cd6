import warnings

import numpy as np
import pytest


@pytest.fixture(autouse=True)
def _any_warning_fails():
    with warnings.catch_warnings(), np.errstate(all="raise"):
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("error", UserWarning)
        yield
