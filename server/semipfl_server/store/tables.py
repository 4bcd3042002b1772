"""The schema as it is today. Every change needs a migration. Times are Unix seconds."""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
)

metadata = MetaData()


def _counter(name: str) -> Column[Any]:
    return Column(name, BigInteger, nullable=False, server_default="0")


def _flag(name: str) -> Column[Any]:
    return Column(name, Boolean, nullable=False, server_default="0")


# One row. Updating it first in a transaction is what orders writers across replicas.
run = Table(
    "run",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("run_id", Text, nullable=False),
    Column("method", Text, nullable=False),
    Column("settings_json", Text, nullable=False),
    Column("task_json", Text, nullable=False),
    Column("subjects_json", Text, nullable=False),
    Column("seed", BigInteger, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("ca_certificate", Text, nullable=False),
    Column("ca_key", Text, nullable=False),
    _flag("paused"),
    Column("round_budget", BigInteger),
    _counter("rounds_completed"),
    _counter("cohorts_opened"),
    _counter("journal_head"),
    _counter("bytes_in"),
    _counter("bytes_out"),
    Column("leader", Text),
    Column("leader_until", Double),
    Column("revision", Integer, nullable=False, server_default="1"),
    # New whenever a revision is made or restored.
    Column("revision_id", Text, nullable=False, server_default=""),
    # After a restore: the revision whose recordings --reference still holds.
    Column("set_aside", Integer),
)

# The revision in force, and the few before it that can be restored.
revisions = Table(
    "revisions",
    metadata,
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("created_at", Double, nullable=False),
    Column("task_json", Text, nullable=False),
    Column("subjects_json", Text, nullable=False),
    Column("named_json", Text, nullable=False),  # the classes that were added by name
    # Its state was made by a release that kept no reference, so perhaps from other labels.
    _flag("unverified"),
)


def _of_revision() -> Column[Any]:
    owner = ForeignKey("revisions.number", ondelete="CASCADE")
    return Column("revision", Integer, owner, primary_key=True)


# A revision's reference recordings, in pieces.
reference_pieces = Table(
    "reference_pieces",
    metadata,
    _of_revision(),
    Column("position", Integer, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

# What the method had learnt when a revision was left.
revision_states = Table(
    "revision_states",
    metadata,
    _of_revision(),
    Column("position", Integer, primary_key=True),
    Column("kind", Text, nullable=False),  # "checkpoint", "device" or "journal"
    Column("device", Text),
    Column("content", LargeBinary, nullable=False),
)

invites = Table(
    "invites",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("secret_hash", Text, nullable=False, unique=True),
    Column("created_at", Double, nullable=False),
    Column("expires_at", Double),
    Column("max_uses", Integer),
    _counter("uses"),
    _flag("revoked"),
)

devices = Table(
    "devices",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    Column("credential_hash", Text, nullable=False, unique=True),
    Column("enrolled_at", Double, nullable=False),
    _flag("revoked"),
    _counter("rounds_completed"),
    _counter("bytes_in"),
    _counter("bytes_out"),
    Column("last_work_id", Text),
    # Presence, written in batches a moment after the fact.
    Column("last_seen", Double),
    Column("online_until", Double, index=True),
    Column("working_since", Double),
    Column("model_version", BigInteger),
    _flag("cohort_ready"),
    Column("problem", Text),
    # The device's latest report.
    Column("round_seconds", Double),
    Column("loss", Double),
    Column("macro_f1", Double),
    Column("kappa", Double),
    Column("details_json", Text),
    # What the device ran when it last called.
    Column("version", Text, nullable=False, server_default="0.1.0"),
    Column("protocol", Integer, nullable=False, server_default="1"),
    # The most that a private device has said it spent, in rho-zCDP.
    Column("privacy_rho", Double, nullable=False, server_default="0"),
    _counter("privacy_releases"),
    Column("fit", Double),
    # The earliest of each, set once a later report has come.
    Column("first_macro_f1", Double),
    Column("first_fit", Double),
    # The device's latest health. The seconds are of the 24 hours up to its last sample.
    Column("health_at", Double),
    Column("last_sample_at", Double),
    Column("worn_seconds", Double),
    Column("not_worn_seconds", Double),
    Column("fault_seconds", Double),
    Column("faults_json", Text),
    _flag("model_outdated"),  # it has had no model of the revision in force
    # A digest of the task that it enrolled with; null if no revision has come since.
    Column("enrolled_task", Text),
    Column("missing_channels_json", Text),  # null if it has every sensor, or does not say
    # A deleted device's id must never come to mean another device.
    sqlite_autoincrement=True,
)

rounds = Table(
    "rounds",
    metadata,
    Column("number", BigInteger, primary_key=True, autoincrement=False),
    Column("kind", Text, nullable=False),  # "solo" or "cohort"
    Column("finished_at", Double, nullable=False),
    Column("seconds", Double, nullable=False),
    Column("participants", Integer, nullable=False),
)

metrics = Table(
    "metrics",
    metadata,
    Column("round_number", BigInteger, primary_key=True),
    Column(
        "device_id",
        Integer,
        ForeignKey("devices.id", ondelete="CASCADE"),
        primary_key=True,
        index=True,
    ),
    _counter("bytes_in"),
    _counter("bytes_out"),
    Column("loss", Double),
    Column("macro_f1", Double),
    Column("kappa", Double),
    Column("fit", Double),
)

# What a wearer did on a day of their own calendar, if the device's owner shares that.
daily_totals = Table(
    "daily_totals",
    metadata,
    Column("device_id", Integer, ForeignKey("devices.id", ondelete="CASCADE"), primary_key=True),
    Column("date", Text, primary_key=True, index=True),  # YYYY-MM-DD
    Column("minutes_json", Text, nullable=False),
    Column("checksum", BigInteger, nullable=False),
)

journal = Table(
    "journal",
    metadata,
    Column("sequence", BigInteger, primary_key=True, autoincrement=False),
    Column("device", Text),  # null for a cohort's update
    Column("content", LargeBinary),  # null: forget the device
)

# The shared state (hypernetwork and optimiser) after the journal entry `sequence`.
checkpoints = Table(
    "checkpoints",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("sequence", BigInteger, nullable=False),
    Column("content", LargeBinary, nullable=False),
)

# A device's embedding, written only with the checkpoints before which it changed.
device_states = Table(
    "device_states",
    metadata,
    Column("device", Text, primary_key=True),
    Column("sequence", BigInteger, primary_key=True, index=True),
    Column("content", LargeBinary),  # null: forgotten
)

cohorts = Table(
    "cohorts",
    metadata,
    Column("number", BigInteger, primary_key=True, autoincrement=False),
    Column("state", Text, nullable=False),  # "open", "completed" or "aborted"
    Column("reason", Text),
    Column("opened_at", Double, nullable=False),
    Column("size", Integer, nullable=False),
    Column("phase", Integer, nullable=False),
    Column("phase_name", Text, nullable=False),
    Column("phase_seconds", Double, nullable=False),
    Column("deadline", Double, nullable=False),
    Column("memo", LargeBinary),
)

# The devices in the open cohort's current phase. Bytes add up over the phases.
cohort_work = Table(
    "cohort_work",
    metadata,
    Column("device_id", Integer, ForeignKey("devices.id", ondelete="CASCADE"), primary_key=True),
    Column("work_id", Text, nullable=False, unique=True),
    Column("seed", BigInteger, nullable=False),
    _counter("bytes_in"),
    _counter("bytes_out"),
    Column("work", LargeBinary, nullable=False),
    Column("reply", LargeBinary),
)
