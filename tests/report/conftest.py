import sys

import pytest

from support import ROOT


@pytest.fixture(scope="session")
def claims():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "path", [*sys.path, str(ROOT)])
        from benchmarks import claims
    return claims
