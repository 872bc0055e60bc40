"""Matching channels by name, however a file spells them."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..base.types import Array

_CTF_SYSTEM_NUMBER = re.compile(r"(?<=[A-Za-z0-9]{2})-\d{3,4}$")


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """The key under which ``MEG 0113`` equals ``MEG0113``, and ``MLC11-2908`` equals ``MLC11``."""
    name = name.strip()
    if any(character.isdigit() for character in name.rpartition("-")[0]):  # but not EEG-001
        name = _CTF_SYSTEM_NUMBER.sub("", name)
    return name.replace(" ", "").casefold()


def locate(names: Sequence[str], among: Sequence[str]) -> Array:
    """Each name's index among others, or -1. An exact match wins, and an ambiguous key is none."""
    exact = {name: index for index, name in enumerate(among)}
    if all(name in exact for name in names):
        return np.array([exact[name] for name in names], dtype=int)
    keys, asked = list(map(name_key, among)), list(map(name_key, names))
    loose = dict(zip(keys, range(len(keys)), strict=True))
    for spelled in (keys, asked):
        if len(set(spelled)) < len(spelled):
            loose.update({key: -1 for key, count in Counter(spelled).items() if count > 1})
    pairs = zip(names, asked, strict=True)
    return np.array([exact.get(name, loose.get(key, -1)) for name, key in pairs], dtype=int)
