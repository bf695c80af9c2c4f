import random
from pathlib import Path

import pytest

import gpucodec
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


def test_there_are_findings_for_each_target():
    assert {path.name.partition("-")[0] for path in FINDINGS} == set(targets.TARGETS)


@pytest.mark.parametrize("path", FINDINGS, ids=lambda path: path.name)
def test_what_mutation_found(path):
    """A name gives the target, and then the error that is due, or the kind of fault it once was.

    The former are the shortest inputs found for each message with which a parser refuses.
    """
    target, outcome, _ = path.name.split("-", 2)
    if outcome.endswith("Error"):
        with pytest.raises(getattr(gpucodec, outcome)):
            targets.TARGETS[target][0](path.read_bytes())
    else:
        targets.run(target, path.read_bytes())
