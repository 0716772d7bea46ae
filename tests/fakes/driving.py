"""Drives a queued device by hand, as the daemon does, and reads what it measured."""

import json
import re
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import yaml

from ddotd.monitors.core.recording import Recording
from ddotd.monitors.devices.protocol import Job
from ddotd.monitors.devices.registry import load_provider
from ddotd.monitors.tomography.design import make_design


def connect(fake, monkeypatch, **keys):
    for name, value in fake.environment.items():
        monkeypatch.setenv(name, value)
    settings = fake.device | keys
    return load_provider(settings.pop("provider")).model_validate(settings).connect()


def documented_device(provider, name):
    """The keys of the example device of this name in the provider's guide."""
    page = (Path(__file__).parents[2] / "docs" / f"{provider}.md").read_text(encoding="utf-8")
    examples = map(yaml.safe_load, re.findall(r"```yaml\n(.+?)```", page, re.S))
    (device,) = (d for example in examples for d in example["devices"] if d["name"] == name)
    return device


def plan(device, token="token", **design_keys):
    """One run's jobs, not yet submitted."""
    info = device.describe()
    info = replace(info, settings=json.loads(json.dumps(dict(info.settings))))
    design = make_design(info.qubits, **design_keys)
    return [
        Job(
            token=f"{token}-{index}",
            design=replace(design, prepared=design.prepared[part.circuits]),
            info=info,
            created_at=datetime.now(UTC),
            reserved=part.cost,
        )
        for index, part in enumerate(device.split(design, info))
    ]


def submit(device, job):
    return replace(job, id=device.submit(job))


def collect(device, job):
    return device.parse(job, device.download(job))


def run(device, jobs):
    """The recording and the settled cost of jobs that the fake runs at once."""
    jobs = [submit(device, job) for job in jobs]
    statuses = [device.poll(job) for job in jobs]
    assert {status.state for status in statuses} == {"done"}
    recording = Recording.concatenate([collect(device, job) for job in jobs])
    return recording, sum(status.cost for status in statuses)


def ones(recording):
    """The share of shots that read 1: circuits × qubits."""
    counts = recording.marginal_counts([[qubit] for qubit in recording.qubits])
    return np.stack([count[:, 1] / recording.shots for count in counts], axis=1)


def crosstalk(recording, floor):
    """(source, target) → how much more often the target is misread when the source is 1."""
    errors = abs(ones(recording) - recording.prepared)
    source = recording.prepared.astype(float)
    effect = (source / source.sum(0) - (1 - source) / (1 - source).sum(0)).T @ errors
    np.fill_diagonal(effect, 0)
    labels = recording.qubits
    return {(labels[s], labels[t]): effect[s, t] for s, t in np.argwhere(abs(effect) > floor)}
