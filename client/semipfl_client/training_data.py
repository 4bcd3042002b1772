"""From a device's recordings to the examples that it trains on and scores itself on."""

import logging
from dataclasses import dataclass

import numpy as np

from semipfl.data.conform import read_for_task, usable_windows
from semipfl.data.options import ReadOptions
from semipfl.data.source import source_files
from semipfl.data.windows import Windows
from semipfl.methods.seam import AnyMethod, Examples
from semipfl_client.holdout import can_score, hold_out
from semipfl_client.settings import ClientSettings
from semipfl_client.store import LocalStore
from semipfl_client.view_cache import CachedViews, ViewCache

log = logging.getLogger(__name__)

_BLOCK = 32  # unlabelled windows are thinned in blocks, so that neighbours stay neighbours
_HELD_OUT_SHARE_OF_MEMORY = 0.25


@dataclass(frozen=True)
class TrainingData:
    training: Examples
    held_out: Examples | None


def load_training_data(
    settings: ClientSettings, options: ReadOptions, method: AnyMethod, store: LocalStore
) -> TrainingData:
    cache = ViewCache(store.cache_folder, method)
    views = _views(cache, settings.data, options, method)
    scored = _views(cache, settings.evaluation, options, method) if settings.evaluation else views
    cache.drop_unused()
    if settings.evaluation:
        training, held = np.ones(len(views.labels), dtype=bool), scored.labels >= 0
    else:
        training, held = hold_out(views.labels, views.follows, settings.holdout)

    room = max(_BLOCK, int(settings.max_training_mb * 2**20) // views.row.itemsize)
    rows = _fit_in(room, training, views.labels)
    if len(rows) < training.sum():
        log.info("--max-training-mb holds %d of the %d windows", len(rows), training.sum())
    held_rows = _evenly(np.flatnonzero(held), int(room * _HELD_OUT_SHARE_OF_MEMORY))
    held_out = _examples(scored, held_rows) if can_score(scored.labels[held_rows]) else None
    return TrainingData(_examples(views, rows), held_out)


def _views(cache: ViewCache, source: str, options: ReadOptions, method: AnyMethod) -> CachedViews:
    def read() -> Windows:
        dataset = read_for_task(source, options, method.task)
        for warning in dataset.warnings:
            log.warning("warning: %s", warning)
        return usable_windows(dataset, method.task)

    return cache.get(source_files(source), options.model_dump_json(), read)


def _fit_in(room: int, wanted: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """At most `room` rows: the labelled ones first, then the rest evenly through time."""
    if wanted.sum() <= room:
        return np.flatnonzero(wanted)
    labelled = _evenly(np.flatnonzero(wanted & (labels >= 0)), room * 3 // 4)
    others = np.flatnonzero(wanted & (labels < 0))
    blocks = np.arange(len(others)) // _BLOCK
    kept = _evenly(np.unique(blocks), (room - len(labelled)) // _BLOCK)
    return np.union1d(labelled, others[np.isin(blocks, kept)])


def _evenly(rows: np.ndarray, count: int) -> np.ndarray:
    return rows if len(rows) <= count else rows[np.linspace(0, len(rows) - 1, count).astype(int)]


def _examples(views: CachedViews, rows: np.ndarray) -> Examples:
    follows = views.follows[rows] & (np.diff(rows, prepend=-2) == 1)
    return Examples(views.read(rows), views.labels[rows], follows)
