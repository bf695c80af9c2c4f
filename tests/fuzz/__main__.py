"""Coverage-guided fuzzing of one target, over Python and C++. `make fuzz` sets it up.

python -m tests.fuzz TARGET CORPUS [libFuzzer's options]
"""

import functools
import sys
from pathlib import Path

import atheris

from tests import support

support.use_other_build()
# Under the loader of an editable install, Python's lines report no coverage.
sys.meta_path[:] = [own for own in sys.meta_path if "ScikitBuild" not in type(own).__name__]
with atheris.instrument_imports(include=["gpucodec"]):
    from tests.fuzz import targets

name, corpus = sys.argv[1], Path(sys.argv[2])
corpus.mkdir(parents=True, exist_ok=True)
for number, seed in enumerate(targets.TARGETS[name][1]()):
    (corpus / f"seed-{number}").write_bytes(seed)
atheris.Setup([sys.argv[0], *sys.argv[2:]], functools.partial(targets.run, name))
atheris.Fuzz()
