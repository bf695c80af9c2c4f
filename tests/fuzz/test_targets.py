import random
from pathlib import Path

import pytest

from tests.fuzz import targets

FINDINGS = sorted(Path(__file__).with_name("findings").glob("*"))


@pytest.mark.parametrize("name", targets.TARGETS)
def test_changed_inputs_raise_only_codec_errors(name):
    function, seeds = targets.TARGETS[name]
    rng, seeds = random.Random(0), list(seeds())
    for seed in seeds:
        function(seed)
    for _ in range(600):
        data = bytearray(rng.choice(seeds))
        for _ in range(rng.choice([1, 1, 2, 5])):
            data[min(rng.randrange(len(data)), rng.randrange(len(data)))] = rng.choice(
                [0, 1, 49, 127, 255, rng.randrange(256)]
            )
        targets.run(name, bytes(data))


@pytest.mark.parametrize("path", FINDINGS, ids=lambda path: path.name)
def test_what_the_fuzzer_found(path):
    targets.run(path.name.partition("-")[0], path.read_bytes())
