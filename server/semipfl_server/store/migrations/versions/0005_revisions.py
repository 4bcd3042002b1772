"""Revisions of the reference and the task, and the sensors that a device lacks."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("run", sa.Column("revision", sa.Integer(), nullable=False, server_default="1"))
    op.add_column("run", sa.Column("revision_id", sa.Text(), nullable=False, server_default=""))
    op.add_column("run", sa.Column("set_aside", sa.Integer()))
    op.add_column("devices", _flag("model_outdated"))
    op.add_column("devices", sa.Column("enrolled_task", sa.Text()))
    op.add_column("devices", sa.Column("missing_channels_json", sa.Text()))
    op.create_table(
        "revisions",
        sa.Column("number", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("task_json", sa.Text(), nullable=False),
        sa.Column("subjects_json", sa.Text(), nullable=False),
        sa.Column("named_json", sa.Text(), nullable=False),
        _flag("unverified"),
    )
    op.create_table("reference_pieces", *_rows_of_a_revision())
    op.create_table(
        "revision_states",
        *_rows_of_a_revision(),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("device", sa.Text()),
    )


def _flag(name: str) -> sa.Column[Any]:
    return sa.Column(name, sa.Boolean(), nullable=False, server_default="0")


def _rows_of_a_revision() -> list[sa.Column[Any]]:
    owner = sa.ForeignKey("revisions.number", ondelete="CASCADE")
    return [
        sa.Column("revision", sa.Integer(), owner, primary_key=True),
        sa.Column("position", sa.Integer(), primary_key=True),
        sa.Column("content", sa.LargeBinary(), nullable=False),
    ]
