import pytest

from tests.support import picture, saved


@pytest.fixture
def source(tmp_path):
    """Two classes of images, with labels beside them."""
    for i in range(12):
        folder = tmp_path / "source" / ("cats", "dogs")[i % 2]
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"v1.{i}.png").write_bytes(saved(picture(40 + i, 50, seed=i), "PNG"))
        (folder / f"v1.{i}.cls").write_text(str(i))
    return tmp_path / "source"


@pytest.fixture(params=[{}, {"shards": True, "shard_size": 12_000}], ids=["folder", "shards"])
def layout(request):
    return request.param
