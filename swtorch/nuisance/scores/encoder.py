"""A frozen pretrained text encoder, from the Hugging Face hub or a folder. It loads safetensors, and never code."""

from __future__ import annotations

import functools
import hashlib
import json
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from swtorch._utils.deferred import torch
from swtorch._utils.devices import training_device
from swtorch._utils.environment import same_environment
from swtorch._utils.files import atomic
from swtorch._utils.fingerprint import fingerprint
from swtorch._utils.progress import Advance, part_of, progress_bar
from swtorch.trial.reading.unstructured import Distinct, Unstructured

MOST_TOKENS = 512  # of a text; the rest is cut off
TOKENS_AT_ONCE = {"cpu": 2**11, "cuda": 2**16, "mps": 2**14}
TEXTS_IN_A_FILE = 5000  # of the cache, so that a run that was killed can go on

_FILES = ("*.json", "*.txt", "*.model", "model*.safetensors")
# Each text's vector is kept while its trial lives, by the encoder's digest.
_VECTORS: WeakKeyDictionary[Distinct, dict[str, Distinct]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class TextEncoder:
    """A transformer, whose last layer is averaged over a text's tokens."""

    tokenizer: Any
    model: Any
    digest: str  # SHA-256 of its files
    lock: threading.Lock = field(default_factory=threading.Lock)  # the model is on one device at a time

    def encode(self, texts: np.ndarray, device: torch.device, advance: Advance) -> np.ndarray:
        """(texts, length) Vectors of unit length, and NaN for an empty text."""
        positions = getattr(self.model.config, "max_position_embeddings", None) or MOST_TOKENS
        most = min(MOST_TOKENS, self.tokenizer.model_max_length, positions)
        vectors = np.full((len(texts), self.model.config.hidden_size), np.nan, dtype=np.float32)
        with self.lock, torch.no_grad():
            whole = [text.encode(errors="replace").decode() for text in texts]
            tokens = self.tokenizer(whole, truncation=True, max_length=most)["input_ids"]
            lengths = np.array([len(own) if text else 0 for own, text in zip(tokens, texts, strict=True)])
            model = self.model.to(device)
            for batch in _batches(lengths, TOKENS_AT_ONCE[device.type]):  # of one length, so that none is padded
                ids = torch.tensor([tokens[place] for place in batch], device=device)
                hidden = model(input_ids=ids, attention_mask=torch.ones_like(ids)).last_hidden_state
                vectors[batch] = torch.nn.functional.normalize(hidden.float().mean(1)).cpu().numpy()
                advance(lengths[batch].sum() / lengths.sum())
        return vectors


def _batches(lengths: np.ndarray, tokens: int) -> Iterator[np.ndarray]:
    for length in np.unique(lengths[lengths > 0]):
        places, size = np.flatnonzero(lengths == length), max(1, tokens // length)
        yield from (places[first : first + size] for first in range(0, len(places), size))


def encoded(
    column: Unstructured,
    name: str,
    device: str,
    cache: str | PathLike[str] | None = None,
    progress: bool | None = False,
) -> Unstructured:
    """A column of texts as one of vectors. Each distinct text is encoded once."""
    encoder, known = load_encoder(name), _VECTORS.setdefault(column.distinct, {})
    texts, parts = column.distinct.values, []
    if encoder.digest in known and cache is None:
        return replace(column, distinct=known[encoder.digest])
    with progress_bar(f"Encoding {column.name}", progress) as advance:
        for first in range(0, len(texts), TEXTS_IN_A_FILE):
            part = slice(first, first + TEXTS_IN_A_FILE)
            key = fingerprint([encoder.digest, MOST_TOKENS, Distinct(texts[part]).digest])[:32]
            path = None if cache is None else Path(cache, f"text-{key}.npy")
            report = part_of(advance, len(texts[part]) / len(texts))
            if (vectors := _recall(path)) is not None:
                report(1)
            else:
                made = known.get(encoder.digest)
                vectors = made.values[part] if made else encoder.encode(texts[part], training_device(device), report)
                _keep(path, vectors)
            parts.append(vectors)
    known[encoder.digest] = Distinct(np.concatenate(parts))
    return replace(column, distinct=known[encoder.digest])


def _recall(path: Path | None) -> np.ndarray | None:
    with suppress(OSError, ValueError, EOFError):
        return None if path is None else np.load(path, allow_pickle=False)
    return None


def _keep(path: Path | None, vectors: np.ndarray) -> None:
    if path is not None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic(path) as scratch, scratch.open("wb") as file:
            np.save(file, vectors)


@same_environment()
def load_encoder(name: str) -> TextEncoder:
    """The encoder in this folder, or else of this name on the hub."""
    try:
        import transformers  # noqa: F401
    except ImportError as error:
        raise ValueError("encoder= needs the transformers package: install swtorch with [text].") from error
    folder = Path(name).expanduser() if Path(name).expanduser().is_dir() else _download(name)
    files = sorted({file for pattern in _FILES for file in folder.glob(pattern)})
    return _load(name, folder, tuple((file, file.stat().st_mtime_ns, file.stat().st_size) for file in files))


@functools.cache
def _download(name: str) -> Path:
    from huggingface_hub import snapshot_download

    try:
        with _quiet():
            return Path(snapshot_download(name, allow_patterns=list(_FILES), ignore_patterns="*/*"))
    except Exception as error:  # the hub's client has many of its own
        cause = str(error).strip().splitlines()[0]
        raise ValueError(f"The encoder {name!r} is no folder, and could not be had from the hub: {cause}") from error


@functools.lru_cache(maxsize=1)
def _load(name: str, folder: Path, files: tuple[tuple[Path, int, int], ...]) -> TextEncoder:
    """The times and sizes of the `files` make a changed folder load again."""
    from transformers import AutoModel, AutoTokenizer

    safely: dict[str, Any] = {"trust_remote_code": False, "local_files_only": True}
    try:
        _require_safetensors(folder)
        with _quiet(), torch.random.fork_rng([]):
            tokenizer = AutoTokenizer.from_pretrained(folder, **safely)
            # A configuration may otherwise name an attention kernel to download.
            model = AutoModel.from_pretrained(folder, use_safetensors=True, attn_implementation="eager", **safely)
    except Exception as error:  # each kind of model and of file has its own
        cause = "It needs code of its own, which swtorch never runs." if "custom code" in str(error) else error
        raise ValueError(f"The encoder {name!r} could not be loaded. {cause}") from error
    digest = hashlib.sha256()
    for file, _, _ in files:
        with file.open("rb") as content:
            digest.update(hashlib.file_digest(content, "sha256").digest())
    model = model.get_encoder() if model.config.is_encoder_decoder else model
    return TextEncoder(tokenizer, model.float().eval(), digest.hexdigest())


def _require_safetensors(folder: Path) -> None:
    """Every file of weights that the folder names must be one."""
    index = folder / "model.safetensors.index.json"
    names = set(json.loads(index.read_bytes())["weight_map"].values()) if index.exists() else {"model.safetensors"}
    if (folder / "config.json").exists():
        names |= {json.loads((folder / "config.json").read_bytes()).get("transformers_weights")} - {None}
    if not all(name.endswith(".safetensors") and (folder / name).is_file() for name in names):
        raise ValueError("Its weights must be safetensors files, since a pickle can run code when it is opened.")


@contextmanager
def _quiet() -> Iterator[None]:
    """Without the libraries' bars, and its report of the unused layers."""
    from transformers.utils import logging

    with ExitStack() as stack:
        stack.callback(logging.set_verbosity, logging.get_verbosity())
        logging.set_verbosity_error()
        if logging.is_progress_bar_enabled():
            stack.callback(logging.enable_progress_bar)
            logging.disable_progress_bar()
        yield
