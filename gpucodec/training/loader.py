"""Batches for training, made ahead of the step that needs them."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from gpucodec import api, backends, storage, validate
from gpucodec.api import fused
from gpucodec.api.resizing import Normalisation
from gpucodec.backends.threads import ahead, thread_count
from gpucodec.errors import OptionError
from gpucodec.training.batches import BatchMaker
from gpucodec.training.coefficients import Options, block_form
from gpucodec.training.dataset import Dataset
from gpucodec.training.sampling import Draws
from gpucodec.training.streaming import Blocks, DiskCache
from gpucodec.typing import PathLike

_AHEAD = 2  # Batches that are made, or being made, and not yet taken.
_FORM_OPTIONS = ("dequantize", "subsampling", "frequencies", "quality")


class Loader:
    """Yields (images, labels) for an epoch, from threads that read and decode with no GIL.

    Order, crops and flips depend on the seed, the epoch and the sample alone. Images are upright,
    and an animation gives its first frame. A pass that comes to its end moves on to the next epoch.

    Parameters
    ----------
    dataset : Dataset, path or URL
        Its `transform` is not applied.
    batch_size : int
        For each rank.
    size : int or (height, width), optional
        With None, the images must have one size already, and `crop` must be None.
    crop : {"random", "center", None}
        From 8% to all of the area, at an aspect from 3/4 to 4/3; 87.5% of the short side; or all.
    flip : bool
        Mirror half of the images, at random.
    shuffle : bool
        Take another order in each epoch. Remote shards are taken a few at a time, and mixed.
    seed : int
        The same on every rank.
    rank, world_size : int
        Ranks get equal numbers of batches. To that end the first few samples may come twice.
    drop_last : bool
        Leave out the last batch of every rank, unless it is full.
    layout : {"CHW", "HWC"}
        Of each image. There is always an axis of channels.
    device : {"auto", "cpu", "cuda", "cuda:N"}
        Batches are CuPy arrays for "cuda", and otherwise NumPy arrays.
    threads : int, optional
        The default is every core that the process may use.
    mode : {"auto", None, "RGB", "L", "P"}
        As for `decode`, in the stored type. "auto" is the data set's mode; if it has none, RGB,
        with 16 bits cut to their top 8.
    mean, std : float or sequence of float, optional
        Give float32, less the mean and divided by the std. Eight-bit samples count from 0 to 1, as
        in torchvision; or up to 255, if a mean or a std is above 1.
    reduce : int or "auto", optional
        As for `decode`. The default is the data set's.
    coefficients : bool or dict, optional
        Yield `Coefficients`. A dict may hold "dequantize", "subsampling", "frequencies" and
        "quality". The default is the data set's.
    on_error : {"raise", "skip"}
        A damaged sample is named in an error; or in a warning, and its batch is then shorter.
    storage_options : dict, optional
        For fsspec, if `dataset` is a URL.
    cache : path, optional
        A local folder for what is read from a URL, so that later epochs need not ask again.
    cache_size : int
        The most bytes that it holds.

    Attributes
    ----------
    epoch : int
        That of the present pass, or of the next.
    skipped : dict
        The cause, for the name of each sample that has been skipped.
    """

    def __init__(
        self,
        dataset: Dataset | PathLike,
        batch_size: int = 256,
        size: int | Sequence[int] | None = 224,
        crop: Literal["random", "center"] | None = "random",
        flip: bool = True,
        shuffle: bool = True,
        seed: int = 0,
        rank: int = 0,
        world_size: int = 1,
        drop_last: bool = False,
        layout: str = "CHW",
        device: str = "auto",
        threads: int | None = None,
        *,
        mode: str | None = "auto",
        mean: float | Sequence[float] | None = None,
        std: float | Sequence[float] | None = None,
        reduce: int | Literal["auto"] | None = None,
        coefficients: bool | Options | None = None,
        on_error: Literal["raise", "skip"] = "raise",
        storage_options: storage.Options = None,
        cache: PathLike | None = None,
        cache_size: int = 10_000_000_000,
    ) -> None:
        if not isinstance(dataset, Dataset):
            dataset = Dataset(dataset, storage_options=storage_options)
        self.dataset = own = dataset
        self._blocks, room = None, validate.integer("cache_size", cache_size, 0)
        if own._locator.store.is_remote and len(own):
            places = np.arange(len(own)) if own._chosen is None else own._chosen
            self._blocks = Blocks(
                own._locator, places, None if cache is None else DiskCache(cache, room)
            )
        self._batch_size = validate.integer("batch_size", batch_size, 1)
        self._world_size = validate.integer("world_size", world_size, 1)
        self._rank = validate.integer("rank", rank, 0, self._world_size - 1)
        self._seed = validate.integer("seed", seed, -(2**63), 2**64 - 1)
        self._shuffle, self._drop_last = bool(shuffle), bool(drop_last)
        self._device = backends.check_name(device)
        channels = (own._mode or "RGB") if mode == "auto" else mode
        edit = fused.Edit.of(
            own._reduce if reduce is None else reduce, None, size, False, channels, layout, 0
        )
        validate.pixel_limit(edit.size or (), own._max_pixels)
        edit = edit._replace(eight_bits=mode == "auto" and not own._mode)
        if mean is not None or std is not None:
            edit = edit._replace(
                normalisation=Normalisation.of(
                    0 if mean is None else mean, 1 if std is None else std
                )
            )
        form = self._form(coefficients)
        if form and edit.normalisation:
            raise OptionError("mean and std are for pixels, and not for coefficients")
        if (validate.choice("crop", crop, ("random", "center", None)) or form) and not edit.size:
            raise OptionError("a crop, and coefficients, need a size; or give crop=None")
        skips = validate.choice("on_error", on_error, ("raise", "skip")) == "skip"
        self._maker = BatchMaker(own, edit, crop, bool(flip), form, skips, thread_count(threads))
        self.epoch, self.skipped = 0, dict[str, str]()
        self._taken = 0  # Samples of this epoch, by all ranks together.
        self._resumes = False

    def _form(self, asked: bool | Options | None) -> Any:
        options: Any = asked
        if asked is None and (own := self.dataset._coefficients) is not None:
            options = {key: value for key, value in own.items() if key in _FORM_OPTIONS} or True
        if not isinstance(options, Mapping):
            return block_form() if options else None
        if unknown := options.keys() - set(_FORM_OPTIONS):
            raise OptionError(
                f"coefficients takes {', '.join(_FORM_OPTIONS)}, and not {min(unknown)}"
            )
        return block_form(**options)

    def __len__(self) -> int:
        """The batches of one rank in a whole epoch."""
        step = self._batch_size * self._world_size
        return len(self.dataset) // step if self._drop_last else -(-len(self.dataset) // step)

    def set_epoch(self, epoch: int) -> None:
        """Choose the epoch of the next pass. A state that was loaded for that epoch still holds.

        Parameters
        ----------
        epoch : int
            From 0.
        """
        if validate.integer("epoch", epoch, 0, 2**63) != self.epoch:
            self.epoch, self._taken = int(epoch), 0

    def state_dict(self) -> dict[str, int]:
        """Where the pass has got to, by the batches that were taken. It is the same on every rank.

        Returns
        -------
        dict
            Of whole numbers, for `load_state_dict`.
        """
        return {
            "seed": self._seed,
            "shuffle": int(self._shuffle),
            "samples": len(self.dataset),
            "epoch": self.epoch,
            "taken": self._taken,
        } | ({"ranks": self._world_size} if self._streams else {})

    @property
    def _streams(self) -> bool:
        """Whether the order is by shards, and so depends on the number of ranks."""
        return bool(self._shuffle and self._blocks and self._blocks.are_shared)

    def load_state_dict(self, state: Mapping[str, int]) -> None:
        """Make the next pass go on from a state, under its seed. Batch and world size may differ.

        Parameters
        ----------
        state : dict
            From `state_dict`.
        """
        if not isinstance(state, Mapping) or self.state_dict().keys() - {*state, "ranks"}:
            raise OptionError("the state is not from a Loader's state_dict()")
        for key in ("samples", "shuffle"):
            if state[key] != (own := self.state_dict()[key]):
                raise OptionError(f"the state was saved with {key}={state[key]}, and not {own}")
        if state["taken"] and state.get("ranks") != self.state_dict().get("ranks"):
            raise OptionError(
                "over remote shards, an epoch goes on only from a URL, and with as many ranks"
            )
        self._seed, self.epoch, self._taken = (
            validate.integer("seed", state["seed"], -(2**63), 2**64 - 1),
            validate.integer("epoch", state["epoch"], 0, 2**63),
            validate.integer("taken", state["taken"], 0, len(self.dataset)),
        )
        self._resumes = True

    def __iter__(self) -> Iterator[tuple[Any, Any]]:
        if not self._resumes:
            self._taken = 0
        self._resumes = False
        return self._pass(Draws(self._seed, self.epoch), self._taken)

    def _batches(self, draws: Draws, start: int) -> Iterator[NDArray[np.int64]]:
        count, step = len(self.dataset), self._batch_size * self._world_size
        if self._streams and self._blocks:
            order = self._blocks.order(draws, self._world_size)
        else:
            order = draws.order(count) if self._shuffle else np.arange(count)
        for first in range(start, count - (step - 1) * self._drop_last, step):
            each = min(self._batch_size, -(-(count - first) // self._world_size))
            yield order[(first + self._rank + self._world_size * np.arange(each)) % count]

    def _pass(self, draws: Draws, taken: int) -> Iterator[tuple[Any, Any]]:
        maker, step = self._maker, self._batch_size * self._world_size
        backend = api.select(self._device, 0)
        plain = self._batches(draws, taken)
        fed = self._blocks.fetching(list(plain)) if self._blocks else ((own, None) for own in plain)
        # While one batch is at its Python, another keeps the cores busy.
        with (
            ThreadPoolExecutor(min(maker.threads, 2), "gpucodec-loader") as pool,
            closing(
                ahead(
                    lambda own: pool.submit(maker.make, backend.for_this_thread(), draws, *own),
                    fed,
                    _AHEAD,
                )
            ) as batches,
        ):
            for images, labels, skipped in batches:
                for name, cause in skipped.items():
                    if name not in self.skipped:
                        warnings.warn(f"skipped {cause}", stacklevel=2)
                self.skipped |= skipped
                taken = min(taken + step, len(self.dataset))
                if self.epoch == draws.epoch:
                    self._taken = taken
                if len(labels) or self._world_size > 1:
                    yield images, labels
        if self.epoch == draws.epoch:
            self.set_epoch(draws.epoch + 1)
