"""A made-up study for the dashboard: 20 mostly unlabelled wearers, with weeks of history."""

import json
import time
from datetime import date, timedelta

import numpy as np
from sqlalchemy import insert, update

from semipfl_server.scheduling.copies import copied_folder
from semipfl_server.store import tables

DAY = 86_400
LAST_DATE = date(2025, 4, 6)
ACTIVITIES = ("lying", "sitting", "standing", "walking", "stairs", "cycling")
_USUAL_MINUTES = np.array([180, 420, 170, 95, 15, 25])
_ROUNDS_EACH = 24


def healthy(now):
    """The columns of a device that needs no attention."""
    wear = {"worn_seconds": 54_000.0, "not_worn_seconds": 32_400.0, "fault_seconds": 0.0}
    return {"health_at": now - 600, "last_sample_at": now - 660, "faults_json": "{}", **wear}


def add_days(admin, device_id, minutes_by_date):
    rows = [
        {"device_id": device_id, "date": day, "minutes_json": json.dumps(minutes), "checksum": 0}
        for day, minutes in minutes_by_date.items()
    ]
    with admin.database.transaction() as connection:
        connection.execute(insert(tables.daily_totals), rows)


def add_study(admin, days=42):
    """Returns the devices' ids by name. The first three have labels."""
    rng = np.random.default_rng(0)
    now = time.time()
    faults = {"stuck_channel": 17_000, "frozen": 3_000}
    troubles = {
        5: {"online_until": None, "last_seen": now - 6 * DAY, "health_at": now - 6 * DAY}
        | {"last_sample_at": now - 6 * DAY},
        8: {"last_sample_at": now - 3 * DAY},
        11: {"worn_seconds": 4_000, "not_worn_seconds": 82_400},
        13: {"worn_seconds": 34_000, "fault_seconds": 20_000, "faults_json": json.dumps(faults)},
        16: {"fit": 0.41},
        18: {"problem": copied_folder("wearer-18", "the later one")},
        20: dict.fromkeys([*healthy(now), "fit"]) | {"protocol": 1, "version": "0.1.0"},
    }
    ids = {}
    reports = []
    for number in range(1, 21):
        name = f"wearer-{number:02}"
        columns = {**healthy(now), "protocol": 2, "fit": rng.uniform(0.76, 0.92)}
        columns |= {"enrolled_at": now - days * DAY, **troubles.get(number, {})}
        labels = dict.fromkeys(ACTIVITIES, 12) if number <= 3 else {}
        ids[name] = admin.add_device(name, details={"windows": 9000, "label_counts": labels})
        latest = {"fit": columns["fit"], "macro_f1": rng.uniform(0.85, 0.95) if labels else None}
        history = _history(rng, latest)
        columns |= {**latest, **{f"first_{key}": history[0][key] for key in latest}}
        columns["kappa"] = latest["macro_f1"] and latest["macro_f1"] - 0.02
        columns |= {"rounds_completed": _ROUNDS_EACH, "round_seconds": 0.5}
        columns |= {"bytes_in": 1000 * _ROUNDS_EACH, "bytes_out": 3000 * _ROUNDS_EACH}
        with admin.database.transaction() as connection:
            this_device = tables.devices.c.id == ids[name]
            connection.execute(update(tables.devices).where(this_device).values(columns))
        reports += [{"device_id": ids[name], **report} for report in history]
        if number <= 17:
            add_days(admin, ids[name], _diary(rng, days, missing={5: 6, 8: 3}.get(number, 0)))
    reports.sort(key=lambda report: report["progress"])
    admin.add_rounds(reports)
    with admin.database.transaction() as connection:
        left = 1 - tables.rounds.c.number * (1 / len(reports))
        connection.execute(update(tables.rounds).values(finished_at=now - 900 - left * days * DAY))
        connection.execute(update(tables.run).values(created_at=now - days * DAY))
    admin.give_embeddings({name: rng.normal(0, 1, 400) for name in ids})
    return ids


def _history(rng, latest):
    reports = []
    for step in range(_ROUNDS_EACH):
        lack = 0.12 * 0.85**step + rng.normal(0, 0.01)
        figures = {key: value and value - lack for key, value in latest.items()}
        reports.append({"progress": step + rng.random(), "loss": 0.3 + 2 * lack, **figures})
    return reports


def _diary(rng, days, missing):
    habits = _USUAL_MINUTES * rng.uniform(0.6, 1.2, len(ACTIVITIES))
    diary = {}
    for back in range(missing, days):
        worn = habits * rng.uniform(0.7, 1.2, len(ACTIVITIES)) * (1 if rng.random() > 0.06 else 0.2)
        minutes = dict(zip(ACTIVITIES, worn.round(1).tolist(), strict=True))
        minutes["not_worn"] = round(1440 - sum(minutes.values()), 1)
        diary[(LAST_DATE - timedelta(days=back)).isoformat()] = minutes
    return diary
