import pytest

from tailcast.models.study.data import Data
from tailcast.storage.inputs.prices.reading import read


@pytest.fixture
def reading(tmp_path):
    """Reads text or bytes as the file p.csv."""

    def from_content(content, **keys):
        path = tmp_path / "p.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(Data(prices=path, **keys))

    return from_content
