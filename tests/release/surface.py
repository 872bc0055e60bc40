"""What a release offers its users, read through public routes alone.

`record.py` stores this for a release, and `test_release.py` holds later code to it.
"""

import contextlib
import gc
import inspect
import io
import os
import re
import runpy
import shlex
import sys
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from unittest import mock

import mne
import numpy as np

import quietbeam as qb
from quietbeam import clinical, simulate

RIGHT, LEFT = np.array([0.0431, 0.0112, 0.0713]), np.array([-0.0472, -0.0083, 0.0641])
EVOKED = dict(active=(0.05, 0.15), control=(-0.3, 0))
BETA = dict(active=(0, 0.5), control=(-0.5, 0), band=(15, 30))
ONSETS = np.arange(2.0, 29, 1.7)


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def interface():
    """Each public name with its parameters, and for a class its fields and members."""
    found = {}
    for prefix, module in (("", qb), ("clinical.", clinical), ("simulate.", simulate)):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isfunction(value):
                found[prefix + name] = {"parameters": parameters(value)}
            elif inspect.isclass(value):
                found[prefix + name] = _class(value)
    return found


def _class(kind):
    if issubclass(kind, BaseException):
        return {"bases": [base.__name__ for base in kind.__mro__]}
    members = {name: getattr(kind, name) for name in dir(kind) if not name.startswith("_")}
    return {
        "parameters": parameters(kind),
        "fields": [field.name for field in fields(kind)] if is_dataclass(kind) else [],
        "members": {
            name: parameters(member) if inspect.isroutine(member) else None
            for name, member in members.items()
        },
    }


def run(line):
    """The exit code and the output of ``python -m quietbeam``, run in this process."""
    said, thresholds = io.StringIO(), gc.get_threshold()
    with (
        mock.patch.object(sys, "argv", ["quietbeam", *shlex.split(line)]),
        mock.patch.dict(os.environ, COLUMNS="200", TERMINAL_WIDTH="200"),
        contextlib.redirect_stdout(said),
        contextlib.redirect_stderr(said),
    ):
        try:
            runpy.run_module("quietbeam", run_name="__main__")
        except SystemExit as ending:
            return ending.code or 0, said.getvalue()
        finally:
            gc.set_threshold(*thresholds)


def flags(command):
    """The flags that a command's help lists."""
    rows = re.findall(
        r"^\W{0,8}?(--[a-z-]+)(?:[, /]+(--[a-z-]+))?", run(f"{command} --help")[1], re.M
    )
    return sorted({flag for row in rows for flag in row if flag})


def dipole(position, nam, waveform):
    across = np.cross(position - (0, 0, 0.04), (0, 0, 1))
    return simulate.Dipole(position, across / np.linalg.norm(across), nam * 1e-9, waveform)


@cache
def helmet(name, spacing=0.01):
    info = simulate.helmet(name, 200)
    return info, qb.make_forward(info, spacing=spacing)


@cache
def evoked(name, n_sources=1):
    sources = [dipole(RIGHT, 60, simulate.Pulse(0.1)), dipole(LEFT, 40, simulate.Pulse(0.12))]
    return simulate.epochs(helmet(name)[0], sources[:n_sources], n_trials=40, seed=1)


@cache
def induced(name, inside, outside):
    source = dipole(LEFT, 25, simulate.Oscillation((15, 30), (0, 1), inside, outside))
    return simulate.epochs(helmet(name)[0], [source], n_trials=60, tmin=-0.5, tmax=0.5, seed=2)


@cache
def spiking(name):
    def train(times):
        return sum(np.exp(-0.5 * ((times - onset) / 0.0106) ** 2) for onset in ONSETS)

    raw = simulate.raw(helmet(name)[0], [dipole(RIGHT, 600, train)], duration=30, seed=3)
    return raw.set_annotations(mne.Annotations(ONSETS, 0, "spike"))


@cache
def driven(name):
    """A source that a channel named EMG follows with a delay, and another with an alpha rhythm."""
    rng = np.random.default_rng(4)
    beta, alpha = (
        mne.filter.filter_data(rng.normal(size=6000), 200, *band, verbose="error")
        for band in ((15, 30), (8, 12))
    )
    sources = [dipole(LEFT, 40, beta / beta.std()), dipole(RIGHT, 80, alpha / alpha.std())]
    raw = simulate.raw(helmet(name)[0], sources, duration=30, seed=5)
    muscle = 1e-4 * (np.roll(beta, 3) + rng.normal(size=6000))
    emg = mne.io.RawArray(muscle[None], mne.create_info(["EMG"], 200, "emg"), verbose="error")
    return raw.add_channels([emg], force_update_info=True)


def _on(analyse, data, name, *more, **options):
    return lambda: analyse(data(name, *more), helmet(name)[1], **options)


def _average(name):
    return evoked(name).average()


ANALYSES = {
    "two evoked sources": _on(qb.localize, evoked, "vectorview", 2, **EVOKED),
    "evoked in a band": _on(qb.localize, evoked, "ctf151", **EVOKED, band=(None, 30)),
    "evoked EEG": _on(qb.localize, evoked, "eeg64", **EVOKED),
    "an average": _on(qb.localize, _average, "mag148", **EVOKED),
    "increase": _on(qb.localize, induced, "ctf151", 1, 0, **BETA, response="increase"),
    "decrease": _on(qb.localize, induced, "ctf151", 0.4, 1, **BETA, response="decrease"),
    **{
        method: _on(qb.localize, evoked, "mag148", **EVOKED, method=method, n_sources=1)
        for method in ("sam", "lcmv", "eigenspace", "prewhitening", "whitened", "pfa")
    },
    "differential": _on(clinical.differential, induced, "ctf151", 0.4, 1, **BETA),
    "event-related": _on(clinical.event_related, evoked, "ctf151", **EVOKED),
    "spikes": _on(clinical.spikes, spiking, "ctf151"),
    "marked spikes": _on(clinical.marked_spikes, spiking, "ctf151", times=ONSETS),
    "coherence": _on(qb.coherence, driven, "ctf151", reference="EMG", band=(15, 30)),
    "champagne": _on(qb.localize, evoked, "mag148", **EVOKED, method="champagne", n_sources=1),
}
REAL = {
    "audvis 3": "audvis/audvis_raw.fif --events 3 --active 0.05 0.15 --control -0.2 0",
    "audvis 4": "audvis/audvis_raw.fif --events 4 --active 0.05 0.15 --control -0.2 0",
    "audvis 1,2": "audvis/audvis_raw.fif --events 1,2 --active 0.05 0.15 --control -0.2 0",
    "magnes248": "somatosensory/magnes248-ave.fif --active 0.035 0.07 --control start -0.005",
    "somMDYO": "somatosensory/somMDYO-18av.ds --active 0.02 0.07 --control start -0.005",
}


def real(name, data, out):
    code, said = run(f"localize {shlex.quote(str(data))}/{REAL[name]} --no-report --out {out}")
    assert code == 0, said
    return qb.load(out)


def peaks(result):
    """Rows of x, y and z in mm, and the moment in nAm."""
    return [[*(1e3 * p.position).round(2).tolist(), round(1e9 * p.moment, 2)] for p in result.peaks]


_EVOKED = "evoked-epo.fif --active 0.05 0.15 --control -0.3 0"
_BETA = "fall-epo.fif --active 0 0.5 --control -0.5 0"
COMMANDS = {
    "localize": f"localize {_EVOKED}",
    "erb": f"erb {_EVOKED}",
    "virtual": f"virtual {_BETA} --band 15 30 --response decrease --at -47 -8 64",
    "regions": f"regions {_EVOKED} --regions a=43,11,71:20 --regions b=-47,-8,64:20",
    "differential": f"differential {_BETA} --band 15 30",
    "sliding": f"differential {_BETA} --bands 8-13,15-30 --step 0.2",
    "laterality": f"laterality {_BETA} --band 15 30",
    "spikes": "spikes spikes_raw.fif",
    "marked": "spikes spikes_raw.fif --events spike",
    "coherence": "coherence driven_raw.fif --reference EMG --band 15 30",
    "rest": "rest driven_raw.fif --bands alpha,beta --regions a=43,11,71 --regions b=-47,-8,64",
}


def write_recordings(folder):
    evoked("ctf151").save(folder / "evoked-epo.fif")
    induced("ctf151", 0.4, 1).save(folder / "fall-epo.fif")
    spiking("ctf151").save(folder / "spikes_raw.fif")
    driven("ctf151").save(folder / "driven_raw.fif")


def outputs(folder):
    """The files below a folder, each with its header if it is a table."""
    return {
        path.relative_to(folder).as_posix(): (
            path.read_text("utf-8").splitlines()[0].split("\t") if path.suffix == ".tsv" else None
        )
        for path in sorted(Path(folder).rglob("*"))
        if path.is_file()
    }


def command_outputs(name):
    """What a command writes. The recordings are in the current folder."""
    code, said = run(f"{COMMANDS[name]} --spacing 15 --out {name}")
    assert code == 0, said
    return outputs(Path(name))


def study_outputs():
    entries = "".join(
        f'[[recordings]]\npath = "evoked-epo.fif"\nparticipant = "{k}"\n' for k in range(6)
    )
    Path("study.toml").write_text(
        'out = "study"\nreport = false\nmni_spacing = 12\n'
        "[analyses.a]\nactive = [0.05, 0.15]\ncontrol = [-0.3, 0]\nspacing = 20\n"
        f'[tests.t]\nkind = "one-sample"\nanalyses = ["a"]\n{entries}'
    )
    code, said = run("batch study.toml --serial")
    assert code == 0, said
    return {k: v for k, v in outputs(Path("study")).items() if not re.match(r"sub-[1-5]", k)}
